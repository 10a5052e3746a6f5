"""Visibilities of a temperature cube, by direct Fourier transform (eq. 1)."""

from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from triadspec.instrument.array import AntennaArray, Pair
from triadspec.instrument.beam import Beam
from triadspec.physics.cosmology import SPEED_OF_LIGHT, Distances, jansky_per_millikelvin
from triadspec.sky.cube import Cube


class CubeObserver:
    """Observes cubes at the beam's centre, in the sign convention and flux scale of `Scene`.

    A pixel x Mpc from the centre lies at the direction cosine x / Y, with Y at the band's centre.
    """

    def __init__(self, array: AntennaArray, pairs: Sequence[Pair], beam: Beam) -> None:
        self._beam, self._vectors = beam, array.vectors(pairs)
        self._per_radian = Distances.at(beam.band.centre).per_radian
        self._weights = lru_cache(maxsize=1)(self._jansky_per_millikelvin)
        self._overhead = lru_cache(maxsize=1)(partial(self._phasors, self._vectors))

    def _cosines(self, pixels: int, pixel_size: float) -> NDArray:
        return (np.arange(pixels) - (pixels - 1) / 2) * (pixel_size / self._per_radian)

    def _jansky_per_millikelvin(self, pixels: int, pixel_size: float) -> NDArray:
        """Of each pixel (n_channels, pixels, pixels), through the beam."""
        step, frequencies = pixel_size / self._per_radian, self._beam.band.frequencies
        cosines = self._cosines(pixels, pixel_size)
        weights = self._beam.power(cosines[:, None], cosines, frequencies)
        weights *= jansky_per_millikelvin(frequencies)[:, None, None] * step**2
        return weights.astype(np.float32)

    def _phasors(self, vectors: NDArray, pixels: int, pixel_size: float) -> tuple[NDArray, NDArray]:
        """The fringes along east and along north, of baselines in the beam's own axes."""
        cosines = self._cosines(pixels, pixel_size)
        # n ≈ √(1 − l²) + √(1 − m²) − 1 lets the third component separate too; it errs by l²m²/4.
        height = np.outer(np.sqrt(np.maximum(1 - cosines**2, 0)) - 0.5, vectors[:, 2])
        wavenumbers = 2 * np.pi * self._beam.band.frequencies[:, None, None] / SPEED_OF_LIGHT
        east, north = (
            np.exp(1j * wavenumbers * (np.outer(cosines, vectors[:, axis]) + height))
            for axis in (0, 1)
        )
        return east, north.astype(np.complex64).view(np.float32)

    def __call__(self, cube: Cube, axes: NDArray | None = None) -> NDArray:
        """The visibilities (n_pairs, n_channels) in Jy, with the beam at these `beam_axes`."""
        grid = (cube.temperature.shape[1], cube.pixel_size)
        weights = self._weights(*grid)
        if axes is None:
            east, north = self._overhead(*grid)
        else:
            east, north = self._phasors(self._vectors @ axes.T, *grid)
        rows = np.empty(north.shape, dtype=np.float32)
        # One channel at a time stays in the cache.
        for channel, layer in enumerate(cube.temperature):
            flux = np.multiply(layer, weights[channel], dtype=np.float32)
            np.matmul(flux, north[channel], out=rows[channel])
        return np.einsum("flb,flb->bf", rows.view(np.complex64), east)

    def coverage(self, cube: Cube) -> float:
        """The share of Ω_pp that lies within the cube."""
        pixels, band = cube.temperature.shape[1], self._beam.band
        step = cube.pixel_size / self._per_radian
        cosines = self._cosines(pixels, cube.pixel_size)
        inside = (self._beam.power(cosines[:, None], cosines, band.centre) ** 2).sum() * step**2
        return float(inside / self._beam.omega_pp())
