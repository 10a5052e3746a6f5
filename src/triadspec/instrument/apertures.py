"""Beams that follow from an aperture's shape: dishes, the MWA's tile and a filled station.

Each is steered to the zenith. The tile and the station have ideal dipoles, with no coupling
between them.
"""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import j1

from triadspec.errors import InputError
from triadspec.physics.cosmology import SPEED_OF_LIGHT

# An Airy pattern's full width at half power, in units of λ / D.
_AIRY_WIDTH = 1.02899
# An MWA tile is a square of 4 × 4 dipoles. Their spacing and their height over the mesh, in m.
_MWA_SPACING, _MWA_HEIGHT = 1.1, 0.278
_SKA_LOW_STATION = 38.0
_ROUND = {"airy": "Airy, {:g} m dish", "gaussian": "Gaussian, {:g} m dish"}
_ROUND["station"] = "aperture-array station, as a filled {:g} m disc of ideal dipoles"


@dataclass(frozen=True)
class Aperture:
    """``kind`` is airy, gaussian, station or mwa, and ``diameter`` is its widest extent in m."""

    kind: str
    diameter: float

    @classmethod
    def named(cls, source: str) -> Self | None:
        """The aperture of a beam's name, or None if the name is that of no aperture."""
        kind, colon, diameter = source.lower().partition(":")
        if kind == "mwa" and not colon:
            return cls(kind, 3 * np.sqrt(2) * _MWA_SPACING)
        if kind in ("ska_low", "ska-low") and not colon:
            return cls("station", _SKA_LOW_STATION)
        if kind not in _ROUND:
            return None
        if not re.fullmatch(r"\d+\.?\d*", diameter) or float(diameter) == 0:
            raise InputError(f"Beam '{source}' needs a dish diameter in m, as in {kind}:14.")
        return cls(kind, float(diameter))

    @property
    def description(self) -> str:
        if self.kind == "mwa":
            return "MWA tile, as 4 × 4 ideal dipoles over a ground plane"
        return _ROUND[self.kind].format(self.diameter)

    def power(
        self, azimuth: NDArray, zenith_angle: NDArray, *, frequencies: NDArray, feeds: list[int]
    ) -> NDArray:
        """A `Pattern`, in the mean over ``feeds``: 0 is the east-west dipole, and 1 the other."""
        per_metre = frequencies[:, None] / SPEED_OF_LIGHT
        wavelengths_across = self.diameter * frequencies[:, None] / SPEED_OF_LIGHT
        if self.kind == "gaussian":
            return 0.5 ** ((2 * zenith_angle * wavelengths_across / _AIRY_WIDTH) ** 2)
        if self.kind == "airy":
            return _filled_disc(wavelengths_across, zenith_angle)
        dipole = _short_dipole(azimuth, zenith_angle, feeds)
        if self.kind == "station":
            # A dipole that lies close over a ground plane has the factor cos θ in its field.
            return (
                _filled_disc(wavelengths_across, zenith_angle) * dipole * np.cos(zenith_angle) ** 2
            )
        ground = np.sin(2 * np.pi * _MWA_HEIGHT * per_metre * np.cos(zenith_angle))
        step = np.pi * _MWA_SPACING * per_metre * np.sin(zenith_angle)
        rows = _row_of_four(step * np.cos(azimuth)) * _row_of_four(step * np.sin(azimuth))
        return dipole * (ground * rows) ** 2


def _filled_disc(wavelengths_across: NDArray, zenith_angle: NDArray) -> NDArray:
    x = np.maximum(np.pi * wavelengths_across * np.sin(zenith_angle), 1e-12)
    return (2 * j1(x) / x) ** 2


def _row_of_four(half_step: NDArray) -> NDArray:
    """The mean of four phasors that lie twice ``half_step`` apart in phase."""
    return np.cos(half_step) * np.cos(2 * half_step)


def _short_dipole(azimuth: NDArray, zenith_angle: NDArray, feeds: list[int]) -> NDArray:
    from pyuvdata import ShortDipoleBeam

    power = ShortDipoleBeam(include_cross_pols=False).power_eval(
        az_array=azimuth, za_array=zenith_angle, freq_array=np.array([1e8])
    )
    return power[0, feeds, 0].real.mean(axis=0)
