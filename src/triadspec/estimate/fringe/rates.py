"""The fringe rates at which a baseline sees the sky in its beam's main lobe."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from triadspec.estimate.core.delay import Taper
from triadspec.estimate.core.motion import SkyMotion
from triadspec.instrument.site import SIDEREAL_DAY

# The pass band runs from 5% to 95% of the sky's power, as HERA's does. This is its half-width in σ.
PASSED = float(ndtri(0.95))
# Baselines share a filter if their centres agree to so many Hz, and their spreads to this share.
_SAME_CENTRE = 1e-5
_SAME_SPREAD = 0.05
# A mock sky has rates out to so many σ.
_REACH = 3.5


@dataclass(frozen=True, order=True)
class SkyRates:
    """A normal spread of a white sky's power over fringe rate: its mean and its σ, in Hz.

    The beam is the Gaussian of `SkyMotion`. A visibility of the rate f goes as exp(2πi f t).
    """

    centre: float
    spread: float

    @classmethod
    def of_baselines(
        cls, vectors: NDArray, motion: SkyMotion, taper: Taper
    ) -> tuple[list[Self], NDArray]:
        """The different rates of baselines (n, 3) in m, and each baseline's index among them."""
        # Away from the beam's centre the sky moves a little more slowly.
        velocity = np.cross(motion.pointings[0], motion.pole) * (1 - motion.width**2 / 2)
        centre = 2 * np.pi / SIDEREAL_DAY * vectors @ velocity / motion.wavelength
        # One filter serves all channels, so that it adds no structure along frequency.
        band = taper.band
        across_band = taper.average((band.frequencies / band.centre - 1) ** 2) * centre**2
        spread = np.sqrt(2 * (motion.rates(vectors) / SIDEREAL_DAY) ** 2 + across_band)
        steps = np.rint([centre / _SAME_CENTRE, np.log(spread) / _SAME_SPREAD]) + 0.0
        kinds, kind = np.unique(steps.T, axis=0, return_inverse=True)
        found = [cls(_SAME_CENTRE * i, float(np.exp(_SAME_SPREAD * j))) for i, j in kinds.tolist()]
        return found, kind

    @property
    def half_width(self) -> float:
        """Of the pass band, in Hz."""
        return PASSED * self.spread

    def fringe(self, seconds: NDArray) -> NDArray:
        """That of the central rate."""
        return np.exp(2j * np.pi * self.centre * seconds)

    def mock_sky(self, seconds: NDArray) -> NDArray:
        """Series (n_times, m) whose sum with independent weights is a sky of unit power.

        They lack the `fringe`, and repeat after a sidereal day as the sky does.
        """
        most = int(np.ceil(_REACH * self.spread * SIDEREAL_DAY))
        rates = np.arange(-most, most + 1) / SIDEREAL_DAY
        heights = np.exp(-((rates / self.spread) ** 2) / 4)
        return heights / np.linalg.norm(heights) * np.exp(2j * np.pi * np.outer(seconds, rates))
