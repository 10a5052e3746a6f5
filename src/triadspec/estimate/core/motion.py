"""How the sky moves through the beam, and so how long a baseline keeps seeing the same modes.

The beam stands in as a Gaussian, A = exp(−θ² / 2σ²), with the same Ω_pp = πσ². If its centre moves
over the sky by Δs, and the baseline by (Δu, Δw) wavelengths across and along the line of sight, a
white sky's two visibilities have a correlation of magnitude

    ρ = exp(−Δs² / 4σ² − π²σ² Δu² − π²σ⁴ Δw² / 2),

and the phase of the fringe at the beam's centre.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import KDTree

from triadspec.instrument.site import DEFAULT_LATITUDE, SIDEREAL_DAY
from triadspec.physics.cosmology import SPEED_OF_LIGHT
from triadspec.visibilities.arrays import Source
from triadspec.visibilities.pointing import ZENITH

# Baselines further apart than this, in units of 1 / πσ wavelengths, have ρ² below 1%.
APART = 1.5


@dataclass(frozen=True, kw_only=True)
class SkyMotion:
    """Vectors are in east, north and up.

    Attributes
    ----------
    pole : the direction of the north celestial pole
    pointings : (n, 3) a sample of the beam's directions; a single one for a drift scan
    width : σ, in rad
    wavelength : at the band's centre, in m
    origin : an LST, in hours, at which nothing is observed
    angles, paths : (n,) and (n, 3) a table of `path` against `angle`
    """

    pole: NDArray
    pointings: NDArray
    width: float
    wavelength: float
    origin: float
    angles: NDArray
    paths: NDArray

    @classmethod
    def of(cls, data: Source, omega_pp: float) -> Self:
        """The motion in an observation, for a beam of ``omega_pp`` sr."""
        latitude = np.radians(DEFAULT_LATITUDE if data.location is None else data.location.lat.deg)
        pointings = ZENITH[None] if data.pointing is None else data.pointing
        moves = np.ptp(pointings, axis=0).max() > 1e-4
        lst = np.sort(data.lst)
        gaps = np.diff(lst, append=lst[0] + 24)
        origin = float(lst[gaps.argmax()] + gaps.max() / 2)
        pole = np.array([0.0, np.cos(latitude), np.sin(latitude)])
        # Whether the beam follows it, waits or steps, the sky at its centre turns about the pole.
        angles = np.array([0, 2 * np.pi])
        centres = pointings[[0, 0]]
        if moves:
            angles, first = np.unique((data.lst - origin) % 24 * np.pi / 12, return_index=True)
            angles = np.array([0, *angles, 2 * np.pi])
            centres = pointings[first]
            centres = np.concatenate([centres[:1], centres, centres[-1:]])
        steps = np.cross(centres[1:] + centres[:-1], pole) / 2 * np.diff(angles)[:, None]
        return cls(
            pole=pole,
            pointings=pointings[:: max(len(pointings) // 16, 1)] if moves else pointings[:1],
            width=float(np.sqrt(omega_pp / np.pi)),
            wavelength=SPEED_OF_LIGHT / data.band.centre,
            origin=origin,
            angles=angles,
            paths=np.cumsum([np.zeros(3), *steps], axis=0),
        )

    @property
    def tracking(self) -> bool:
        return len(self.pointings) > 1

    def angle(self, lst: NDArray) -> NDArray:
        """The Earth's rotation since ``origin``, in rad, at LSTs in hours."""
        return (lst - self.origin) % 24 * np.pi / 12

    def centres(self, pointing: NDArray | None, n_times: int) -> NDArray:
        """The beam's direction (n_times, 3), given the ``pointing`` of some visibilities."""
        if self.tracking and pointing is not None:
            return pointing
        return np.broadcast_to(self.pointings[0], (n_times, 3))

    def on_the_sky(self, pointing: NDArray | None, lst: NDArray) -> NDArray:
        """The right ascension and declination (n_times, 2) of `centres`, in degrees."""
        centres = self.centres(pointing, lst.size)
        east_of_meridian = np.arctan2(centres[:, 0], centres @ np.cross([1, 0, 0], self.pole))
        ra = (15 * lst + np.degrees(east_of_meridian)) % 360
        return np.column_stack([ra, np.degrees(np.arcsin(centres @ self.pole))])

    def path(self, lst: NDArray) -> NDArray:
        """Vectors p (n_times, 3) such that the sky in the beam has the fringe exp(2πi b·p / λ)."""
        angle = self.angle(lst)
        return np.column_stack([np.interp(angle, self.angles, axis) for axis in self.paths.T])

    def rates(self, baselines: NDArray) -> NDArray:
        """r for baselines (n, 3) in m, such that ρ = exp(−r² Δ²) after a rotation by Δ rad."""
        turning = np.cross(self.pole, baselines) / self.wavelength
        along = ((turning @ self.pointings.T) ** 2).mean(axis=-1)
        across = (turning**2).sum(axis=-1) - along
        squared = (np.pi * self.width) ** 2 * (across + self.width**2 * along / 2)
        return np.sqrt(np.maximum(squared + self.drift**2, 0))

    def left_by_smearing(self, baselines: NDArray, seconds: float) -> NDArray:
        """The share of their power that baselines (n, 3) in m keep in a sum over so many seconds.

        A fringe of rate f keeps sinc² fT, in the signal and in the foregrounds alike. A closure
        quantity therefore stays as it is, but a V_eff from such data falls. A correlator that
        tracks a field has stopped its fringes.
        """
        if self.tracking:
            return np.ones(len(baselines))
        turn = 2 * np.pi * seconds / SIDEREAL_DAY
        cycles_per_metre = turn * np.cross(self.pole, self.pointings[0]) / self.wavelength
        return np.sinc(baselines @ cycles_per_metre) ** 2

    @property
    def drift(self) -> float:
        """The part of `rates` that comes from the beam's moving over the sky."""
        speed = np.linalg.norm(np.cross(self.pole, self.pointings[0]))
        return 0.0 if self.tracking else float(speed / (2 * self.width))

    @property
    def plane(self) -> NDArray:
        """Two axes (2, 3) across the mean line of sight. A baseline's place is ``plane @ b``.

        They are scaled so that two baselines whose places are x apart have ρ = exp(−x²).
        """
        across = np.linalg.svd(self.pointings.mean(axis=0)[None])[2][1:]
        return across * np.pi * self.width / self.wavelength

    def overlaps(self, baselines: NDArray) -> sparse.csr_array:
        """ρ² (n, n) between baselines (n, 3) in m at one time, whichever way round they are."""
        places = baselines @ self.plane.T
        count = len(baselines)
        near = KDTree(places).sparse_distance_matrix(
            KDTree(np.concatenate([places, -places])), APART, output_type="ndarray"
        )
        near = near[near["j"] != near["i"] + count]
        pairs = (near["i"], near["j"] % count)
        return sparse.csr_array((np.exp(-2 * near["v"] ** 2), pairs), shape=(count, count))
