"""What an estimator should find, given the cubes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from triadspec.instrument.array import Pair, ordered
from triadspec.sky.cube import CylindricalPower
from triadspec.validate.windows import Windows


def _volume(windows: Windows) -> float:
    """A Mpc³ in (Mpc/h)³."""
    return windows.distances.little_h**3


@dataclass(frozen=True)
class Truth:
    """The cubes' power spectrum. ``coverage`` is the share of Ω_pp that the cubes fill.

    An ``exact`` spectrum is what the skies that are drawn from the cubes average to. ``excess``
    is the factor by which tiling them raises the power on each baseline. The power of a light
    cone changes with depth, which no spectrum can tell, so its windowed truth comes from each
    baseline's ``covariance`` between channels instead: see `simulate.cone_view`.
    """

    spectrum: CylindricalPower
    coverage: float = 1.0
    exact: bool = True
    excess: Mapping[Pair, float] | None = None
    covariance: Mapping[Pair, NDArray] | None = None

    def _in_h_units(self, windows: Windows) -> tuple[NDArray, NDArray, NDArray]:
        h, spectrum = windows.distances.little_h, self.spectrum
        return spectrum.k_perp / h, spectrum.k_parallel / h, spectrum.power * _volume(windows)

    def raw(self, windows: Windows) -> NDArray:
        """P (G, D) in mK² (Mpc/h)³, at each delay's k_∥ and the k_⊥ that the baselines probe."""
        return windows.sample(*self._in_h_units(windows))

    def windowed(self, windows: Windows) -> NDArray:
        """The expected estimates (G, D): the same cubes, seen through the windows."""
        if self.covariance is not None:
            seen = [[self.covariance[ordered(leg)] for leg in t.legs] for t in windows.triads]
            return self.coverage * windows.weigh(seen) * _volume(windows)
        legs = np.ones((len(windows.triads), len(windows.triads[0].legs)))
        if self.excess is not None:
            legs[:] = [[self.excess[ordered(leg)] for leg in t.legs] for t in windows.triads]
        return self.coverage * windows.convolve(*self._in_h_units(windows), legs[..., None])
