"""A power beam, as a spline over the sky times a polynomial in frequency.

Every beam takes this one form. The polynomial makes it smooth in frequency, which the flags
need: piecewise interpolation puts power at high delay, and ruins the dynamic range of 1e10.
The spline lives on the stereographic plane (x, y) = (l, m) / (1 + n), which resolves the zenith
and the horizon alike and needs no trigonometry.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, Self

import numba
import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from triadspec.errors import InputError
from triadspec.instrument.band import Band
from triadspec.physics.cosmology import SPEED_OF_LIGHT

# Grid nodes beyond the horizon, so that the spline's end conditions stay out of the sky.
_MARGIN = 8

# Maps (azimuth from east through north, zenith angle), in rad, to power (n_frequencies, n_points).
Pattern = Callable[[NDArray, NDArray], NDArray]
Normalisation = Literal["peak", "zenith", "file"]
# A beam whose zenith is within this fraction of its peak is taken to point at the zenith.
_NEAR_PEAK = 0.005


@numba.njit(inline="always", fastmath=True)
def _b_spline(t: float) -> tuple[float, float, float, float]:
    s = 1.0 - t
    return s**3 / 6, (4 - 3 * t * t * (1 + s)) / 6, (4 - 3 * s * s * (1 + t)) / 6, t**3 / 6


@numba.njit(cache=True, nogil=True, fastmath=True)
def spline_terms(table: NDArray, east: NDArray, north: NDArray, up: NDArray, out: NDArray) -> None:
    """Evaluate each layer of a table (n, n, n_terms) towards unit vectors, into (n_terms, ...)."""
    middle = (table.shape[0] - 1) // 2
    for s in range(east.size):
        scale = (middle - _MARGIN) / (1.0 + max(up[s], 0.0))
        x, y = middle + east[s] * scale, middle + north[s] * scale
        i, j = int(x), int(y)
        wx, wy = _b_spline(x - i), _b_spline(y - j)
        for term in range(table.shape[2]):
            total = 0.0
            for a in range(4):
                row = numba.uint64(i + a - 1)
                along = 0.0
                for b in range(4):
                    along += wy[b] * table[row, numba.uint64(j + b - 1), term]
                total += wx[a] * along
            out[term, s] = total


@dataclass(frozen=True, eq=False)
class Beam:
    """The power beam A(ŝ, ν) of one polarisation, equal to 1 where the flux scale is defined.

    Attributes
    ----------
    table : cubic B-spline coefficients (n, n, n_terms) of each Chebyshev term in frequency
    band : the band over which the polynomial holds
    description : what the beam was made from
    normalisation : whether A is 1 at the ``zenith``, at its ``peak``, or where its ``file`` has it
    centre : the east, north and up cosines of the peak, at the middle of the band
    diameter : of the aperture in m, or 0 if it is not known
    """

    table: NDArray = field(repr=False)
    band: Band
    description: str
    normalisation: Normalisation = "zenith"
    centre: tuple[float, float, float] = (0.0, 0.0, 1.0)
    diameter: float = 0.0

    @classmethod
    def tabulate(
        cls,
        pattern: Pattern,
        frequencies: NDArray,
        *,
        degree: int,
        band: Band,
        description: str,
        resolution: int = 128,
        normalisation: Normalisation = "zenith",
        diameter: float = 0.0,
    ) -> Self:
        """Fit a pattern known at ``frequencies``, with ``resolution`` nodes out to the horizon."""
        middle = resolution + _MARGIN
        axis = np.arange(-middle, middle + 1) / resolution
        x, y = np.meshgrid(axis, axis, indexing="ij")
        azimuth, zenith_angle = np.arctan2(y, x) % (2 * np.pi), 2 * np.arctan(np.hypot(x, y))
        power = pattern(azimuth.ravel(), zenith_angle.ravel())
        if not np.isfinite(power).all():
            raise InputError(
                f"The beam ({description}) is not finite everywhere. Give one that is."
            )
        at_peak = at_zenith = power[:, middle * axis.size + middle]
        centre, mid_band = (0.0, 0.0, 1.0), len(power) // 2
        in_sky = np.where(zenith_angle.ravel() <= np.pi / 2, power[mid_band], 0)
        if at_zenith[mid_band] < (1 - _NEAR_PEAK) * in_sky.max():
            node = in_sky.argmax()
            at_peak, centre = _peak(pattern, x.flat[node], y.flat[node], 1 / resolution)
        unit = {"peak": at_peak, "zenith": at_zenith, "file": np.ones(len(power))}[normalisation]
        if (unit <= 0).any():
            raise InputError(
                f"The beam ({description}) is zero at its {normalisation}, and cannot be "
                "normalised there. Give another beam, or another [[reading.beam_norm]]."
            )
        terms = chebyshev.chebfit(_scaled(frequencies, band), power / unit[:, None], degree)
        table = terms.T.reshape(axis.size, axis.size, degree + 1)
        for direction in (0, 1):
            table = ndimage.spline_filter1d(table, axis=direction, mode="mirror")
        beam = cls(np.ascontiguousarray(table), band, description, normalisation, centre, diameter)
        beam._lift_above_zero()
        return beam

    def _lift_above_zero(self) -> None:
        """Add a constant, since a fit dips below zero at the nulls and matvis takes square roots.

        Clipping would put a kink in the spectrum.
        """
        east, north = _disc(2 * self.resolution, stereographic=True)
        frequencies = np.linspace(self.band.start, self.band.stop, 17)
        lowest = self.power(east, north, frequencies, clip=False).min()
        floor = 2 * max(-lowest, 0.0)
        self.table[..., 0] += floor
        self.table[...] /= 1 + floor

    def frequency_basis(self, frequencies: ArrayLike) -> NDArray:
        """The value of each Chebyshev term: shape (n_frequencies, n_terms)."""
        scaled = _scaled(np.atleast_1d(frequencies), self.band)
        if np.abs(scaled).max() > 1 + 1e-9:
            raise InputError(f"This beam was loaded for {self.band}. Load it for the band in use.")
        return chebyshev.chebvander(scaled, self.table.shape[2] - 1)

    def power(
        self, east: NDArray, north: NDArray, frequencies: ArrayLike, *, clip: bool = True
    ) -> NDArray:
        """A at direction cosines (l, m), zero beyond l² + m² = 1: shape (n_frequencies, ...)."""
        east, north = np.broadcast_arrays(east, north)
        basis, table = self.frequency_basis(frequencies), self.table
        if len(basis) == 1:
            # For one frequency it is quicker to sum the terms first, and evaluate one spline.
            summed = table.reshape(-1, basis.size) @ basis.T
            basis, table = np.ones((1, 1)), summed.reshape(*table.shape[:2], 1)
        radius_squared = (east**2 + north**2).ravel()
        visible = radius_squared <= 1 + 1e-12
        terms = np.empty((table.shape[2], east.size))
        spline_terms(
            table,
            np.where(visible, east.ravel(), 0.0),
            np.where(visible, north.ravel(), 0.0),
            np.sqrt(np.maximum(1 - radius_squared, 0.0)),
            terms,
        )
        power = basis @ np.where(visible, terms, 0.0)
        return (np.maximum(power, 0) if clip else power).reshape(-1, *east.shape)

    def widened(self, factor: float) -> Self:
        """The same pattern with every zenith angle multiplied by ``factor``."""
        degree = self.table.shape[2] - 1
        frequencies = self.band.centre + self.band.bandwidth / 2 * chebyshev.chebpts1(degree + 2)

        def pattern(azimuth: NDArray, zenith_angle: NDArray) -> NDArray:
            radius = np.sin(np.minimum(zenith_angle / factor, np.pi / 2))
            return self.power(radius * np.cos(azimuth), radius * np.sin(azimuth), frequencies)

        return self.tabulate(
            pattern,
            frequencies,
            degree=degree,
            band=self.band,
            description=f"{self.description}, widened by {factor:.3f}",
            resolution=self.resolution,
            normalisation=self.normalisation,
            diameter=self.diameter,
        )

    @property
    def normalisation_note(self) -> str | None:
        """Where the beam is 1, unless that is both the zenith and its peak."""
        east, north, up = self.centre
        if up == 1 and self.normalisation != "file":
            return None
        where = {"peak": "at that peak", "zenith": "at the zenith", "file": "as in the file"}
        return (
            f"The beam peaks {np.degrees(np.arccos(up)):.1f}° from the zenith, at azimuth "
            f"{np.degrees(np.arctan2(east, north)) % 360:.0f}°. It is normalised "
            f"{where[self.normalisation]}; [[reading.beam_norm]] must match the data's flux scale."
        )

    @property
    def resolution(self) -> int:
        """The spline's nodes from zenith to horizon."""
        return self.table.shape[0] // 2 - _MARGIN

    def _quadrature(self) -> tuple[NDArray, NDArray, float]:
        """Points that cover the sky evenly in (l, m), and the area of each."""
        return *_disc(self.resolution, stereographic=False), 1 / self.resolution**2

    def omega_pp(self, frequencies: ArrayLike | None = None) -> NDArray:
        """Ω_pp = ∫ A² dl dm in sr, at each frequency or, as a scalar, at the band's centre."""
        east, north, area = self._quadrature()
        wanted = self.band.centre if frequencies is None else frequencies
        return ((self.power(east, north, wanted) ** 2).sum(axis=1) * area).reshape(np.shape(wanted))

    def omega_p(self, frequencies: ArrayLike) -> NDArray:
        """Ω_p = ∫ A dΩ over the upper hemisphere, in sr, at each frequency."""
        east, north = _disc(256, stereographic=True)
        up = np.sqrt(np.maximum(1 - east**2 - north**2, 0))
        return self.power(east, north, frequencies) @ ((1 + up) / 256) ** 2

    def aperture_power(self) -> tuple[NDArray, NDArray]:
        """Points u (n, 2) in wavelengths, and |Ã(u)|² d²u in sr at each, at the band's centre."""
        axis = np.arange(-self.resolution, self.resolution) / self.resolution
        pattern = self.power(axis[:, None], axis, self.band.centre)[0]
        size, step = 2 * axis.size, 1 / self.resolution
        power = np.abs(np.fft.fft2(pattern, (size, size)) * step**2) ** 2 / (size * step) ** 2
        u = np.fft.fftfreq(size, step)
        i, j = np.nonzero(power > 1e-13 * power.max())
        return np.column_stack([u[i], u[j]]), power[i, j]

    def overlap(self, separations: NDArray) -> NDArray:
        """ρ(Δb) = ∫ A² exp(2πi Δb·ŝ / λ) dl dm / Ω_pp at the band's centre.

        This is the correlation of a white sky's visibilities on two baselines that differ by
        ``separations`` (..., 3), in m.
        """
        east, north, _ = self._quadrature()
        weight = self.power(east, north, self.band.centre)[0] ** 2
        towards = np.array([east, north, np.sqrt(1 - east**2 - north**2)])
        turns = separations.reshape(-1, 3) * self.band.centre / SPEED_OF_LIGHT
        # The quadrature would alias beyond this, long after ρ has died away.
        resolved = np.linalg.norm(turns, axis=1) < self.resolution / 2
        rho = np.zeros(len(turns), dtype=complex)
        for index in np.flatnonzero(resolved):
            rho[index] = weight @ np.exp(2j * np.pi * (turns[index] @ towards)) / weight.sum()
        return rho.reshape(separations.shape[:-1])


def _peak(
    pattern: Pattern, x: float, y: float, step: float
) -> tuple[NDArray, tuple[float, float, float]]:
    """The power (n_frequencies,) and the direction of the peak within a step of node (x, y)."""
    offsets = np.linspace(-step, step, 21)
    xs, ys = (grid.ravel() for grid in np.meshgrid(x + offsets, y + offsets))
    power = pattern(np.arctan2(ys, xs) % (2 * np.pi), 2 * np.arctan(np.hypot(xs, ys)))
    best = power[len(power) // 2].argmax()
    stretch = 2 / (1 + xs[best] ** 2 + ys[best] ** 2)
    east, north, up = float(xs[best] * stretch), float(ys[best] * stretch), float(stretch - 1)
    return power[:, best], (east, north, up)


def _scaled(frequencies: NDArray, band: Band) -> NDArray:
    return (frequencies - band.centre) / (band.bandwidth / 2)


def _disc(steps: int, *, stereographic: bool) -> tuple[NDArray, NDArray]:
    """Direction cosines of a square grid over the sky, ``steps`` points from zenith to horizon."""
    axis = np.arange(-steps, steps + 1) / steps
    x, y = np.meshgrid(axis, axis, indexing="ij")
    inside = x**2 + y**2 < 1
    x, y = x[inside], y[inside]
    stretch = 2 / (1 + x**2 + y**2) if stereographic else 1.0
    return x * stretch, y * stretch
