"""Covering the beam with a simulation box that is narrower than it.

The beam resolves k_⊥ to about 2π / 1200 Mpc. A periodic or mirrored tiling of a smaller box has
power only at multiples of the box's fundamental, and so none where most baselines look. In a
mosaic each tile is shifted along all three axes and turned at random. The tiles are then
uncorrelated, and the box's power spreads evenly over k_⊥.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from triadspec.sky.cube import (
    Cube,
    CylindricalPower,
    images,
    low_modes,
    mode_power,
    resampling_matrix,
)


def _turn(layers: NDArray, symmetry: int) -> NDArray:
    """One of the eight symmetries of a square, on the last two axes."""
    return np.rot90(layers.mT if symmetry & 4 else layers, symmetry & 3, axes=(1, 2))


@dataclass(frozen=True)
class Tile:
    """A downsampled box, ``width`` Mpc across.

    ``views`` (n_views, n_los, pixels, pixels) holds a coeval box seen along each of its three
    axes, or a light cone seen along its one. Slices are ``cell_size`` Mpc apart. ``power``
    (n_los, pixels, pixels // 2 + 1) is the full-resolution box's `mode_power`, averaged over views.
    """

    views: NDArray
    power: NDArray
    width: float
    cell_size: float

    @classmethod
    def from_box(cls, box: NDArray, width: float, pixel_size: float, *, coeval: bool) -> Self:
        """Downsample a box of cubic cells to pixels of at most ``pixel_size`` Mpc."""
        cell_size = width / box.shape[1]
        # An odd count has no Nyquist mode, which could hold only half of its power.
        # A light cone's own modes are its truth, and it takes 7 pixels to give three rings of them.
        wanted = max(int(np.ceil(width / pixel_size - 1e-9)), 1 if coeval else 7)
        pixels = min(wanted | 1, (box.shape[1] - 1) | 1)
        modes = [
            np.array([low_modes(layer, pixels) for layer in np.moveaxis(box, axis, 0)])
            for axis in range(3 if coeval else 1)
        ]
        powers = [mode_power(m, width, len(box) * cell_size, periodic=coeval) for m in modes]
        return cls(np.array([images(m) for m in modes]), np.mean(powers, axis=0), width, cell_size)

    @property
    def coeval(self) -> bool:
        return len(self.views) == 3

    def _count(self, field_width: float) -> int:
        """Tiles a side. The count is odd, so that one tile sits under the beam's peak."""
        return int(np.ceil(field_width / self.width - 1e-9)) | 1

    def _onto_channels(self, n_channels: int, channel_depth: float) -> NDArray:
        n_los = self.views.shape[1]
        offsets = (np.arange(n_channels) - (n_channels - 1) / 2) * channel_depth
        positions = offsets + (n_los - 1) / 2 * self.cell_size
        return resampling_matrix(n_los, self.cell_size, positions).astype(np.float32)

    def sky(
        self, field_width: float, n_channels: int, channel_depth: float, rng: np.random.Generator
    ) -> Cube:
        """A random cube at least ``field_width`` Mpc wide.

        A coeval box makes a mosaic. A light cone is turned at random and mirrored, as in the paper.
        """
        count, (_, n_los, pixels, _) = self._count(field_width), self.views.shape
        resample = self._onto_channels(n_channels, channel_depth)
        if self.coeval:
            cube = np.empty((n_channels, count, pixels, count, pixels), dtype=np.float32)
            choices = rng.integers([3, 8, 2, n_los, pixels, pixels], size=(count, count, 6))
            for i, j in np.ndindex(count, count):
                view, symmetry, backwards, *shifts = choices[i, j]
                box = _turn(self.views[view], symmetry)[:: -1 if backwards else 1]
                layers = resample @ np.roll(box, shifts, axis=(0, 1, 2)).reshape(n_los, -1)
                cube[:, i, :, j] = layers.reshape(-1, pixels, pixels)
            temperature = cube.reshape(n_channels, count * pixels, count * pixels)
        else:
            layers = np.tensordot(resample, _turn(self.views[0], int(rng.integers(8))), axes=1)
            margin = (count // 2 * pixels,) * 2
            temperature = np.pad(layers, ((0, 0), margin, margin), mode="symmetric")
        return Cube(temperature, self.width / pixels)

    def sky_power(self, field_width: float) -> CylindricalPower:
        """The power spectrum of the skies, from the 3D FFT of the box before downsampling."""
        n_los, pixels = self.power.shape[:2]
        depth = n_los * self.cell_size
        if not self.coeval:
            return CylindricalPower.from_modes(self.power, self.width, depth)
        # A mosaic's power is the box's, smoothed in k_⊥ by the transform of one tile's outline.
        # The weights sum to 1 at every wavenumber.
        count = self._count(field_width)
        offsets = np.fft.fftfreq(count * pixels)[:, None] - np.fft.fftfreq(pixels)
        outline = np.abs(np.exp(2j * np.pi * offsets[..., None] * np.arange(pixels)).mean(-1)) ** 2
        opposite = self.power[-np.arange(n_los)][:, -np.arange(pixels), :0:-1]
        plane = np.concatenate([self.power, opposite], axis=2)
        smoothed = outline @ plane @ outline[: count * pixels // 2 + 1].T
        return CylindricalPower.from_modes(smoothed, count * self.width, depth)
