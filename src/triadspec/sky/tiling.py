"""Covering the beam with a simulation box that is narrower than it.

The beam resolves k_⊥ to about 2π / 1200 Mpc. A periodic or mirrored tiling of a smaller box has
power only at multiples of the box's fundamental, and so none where most baselines look. In a
mosaic each tile is shifted along all three axes and turned at random. The tiles are then
uncorrelated, and the box's power spreads evenly over k_⊥. A light cone can be shifted only a
little along the line of sight, so its tiles get random signs too, which leave its power as it is.
"""

from dataclasses import dataclass
from typing import Self

import numba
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

# The beam resolves k_⊥ to about 2π over this many Mpc, so only a wider box can be mirrored.
MIRROR_FROM = 1200.0
# A light cone's tiles move by up to this many channels. Unmoved, they would add up to one random
# factor at every delay. Moved much further, they would blur the cone's evolution.
CONE_SHIFT = 4


def turn(layers: NDArray, symmetry: int) -> NDArray:
    """One of the eight symmetries of a square, on the last two axes."""
    return np.rot90(layers.mT if symmetry & 4 else layers, symmetry & 3, axes=(1, 2))


@numba.njit(cache=True, nogil=True)
def _lay_strip(tiles: NDArray, order: NDArray, cube: NDArray, first_row: int) -> None:
    """Put tiles (count, n_channels, pixels²) side by side, each with its pixels in ``order``."""
    count, pixels, _ = order.shape
    for channel in range(len(cube)):
        for j in range(count):
            for x in range(pixels):
                for y in range(pixels):
                    cube[channel, first_row + x, j * pixels + y] = tiles[j, channel, order[j, x, y]]


@dataclass(frozen=True)
class Tile:
    """A downsampled box, ``width`` Mpc across.

    ``views`` (n_views, n_los, pixels, pixels) holds the box seen along each axis that can serve as
    the line of sight. Slices are ``cell_size`` Mpc apart. ``power`` (n_los, pixels,
    pixels // 2 + 1) is the full-resolution box's `mode_power`, averaged over views. A ``coeval``
    box is periodic along the line of sight; a light cone is not, and may be ``mirrored``.
    """

    views: NDArray
    power: NDArray
    width: float
    cell_size: float
    coeval: bool
    mirrored: bool

    @classmethod
    def from_box(
        cls,
        box: NDArray,
        width: float,
        pixel_size: float,
        *,
        coeval: bool,
        isotropic: bool = True,
        mirror: bool = True,
    ) -> Self:
        """Downsample a box (n_los, n, n) of cubic cells to pixels of at most ``pixel_size`` Mpc.

        A coeval box that is ``isotropic`` is seen along all three axes. A light cone is to be
        mirrored if ``mirror`` is set, and makes a mosaic otherwise.
        """
        cell_size = width / box.shape[1]
        # An odd count has no Nyquist mode, which could hold only half of its power.
        # A light cone's own modes are its truth, and it takes 7 pixels to give three rings of them.
        wanted = max(int(np.ceil(width / pixel_size - 1e-9)), 1 if coeval else 7)
        pixels = min(wanted | 1, (box.shape[1] - 1) | 1)
        modes = [
            np.array([low_modes(layer, pixels) for layer in np.moveaxis(box, axis, 0)])
            for axis in range(3 if coeval and isotropic else 1)
        ]
        powers = [mode_power(m, width, len(box) * cell_size, periodic=coeval) for m in modes]
        views, power = np.array([images(m) for m in modes]), np.mean(powers, axis=0)
        return cls(views, power, width, cell_size, coeval, mirror and not coeval)

    def count(self, field_width: float) -> int:
        """Tiles a side. The count is odd, so that one tile sits under the beam's peak."""
        return int(np.ceil(field_width / self.width - 1e-9)) | 1

    def _onto_channels(self, n_channels: int, channel_depth: float) -> NDArray:
        """The matrix that takes slices to channels."""
        n_los = self.views.shape[1]
        offsets = (np.arange(n_channels) - (n_channels - 1) / 2) * channel_depth
        positions = offsets + (n_los - 1) / 2 * self.cell_size
        if self.coeval:
            return resampling_matrix(n_los, self.cell_size, positions).astype(np.float32)
        # A light cone's ends do not meet, and the jump would ring. With its reflection they do.
        cone, reflection = np.hsplit(resampling_matrix(2 * n_los, self.cell_size, positions), 2)
        return (cone + reflection[:, ::-1]).astype(np.float32)

    def layers(self, n_channels: int, channel_depth: float) -> NDArray:
        """A light cone at the channels. For a mosaic it loses its mean, which signs would flip."""
        cone = self.views[0] if self.mirrored else self.views[0] - self.views.mean()
        return np.tensordot(self._onto_channels(n_channels, channel_depth), cone, axes=1)

    def sky(
        self, field_width: float, n_channels: int, channel_depth: float, rng: np.random.Generator
    ) -> Cube:
        """A random cube at least ``field_width`` Mpc wide."""
        count, pixels = self.count(field_width), self.views.shape[2]
        arrange = self._mirror if self.mirrored else self._mosaic
        return Cube(arrange(count, n_channels, channel_depth, rng), self.width / pixels)

    def _mirror(
        self, count: int, n_channels: int, channel_depth: float, rng: np.random.Generator
    ) -> NDArray:
        """The light cone turned at random and mirrored, as in the paper."""
        layers = turn(self.layers(n_channels, channel_depth), int(rng.integers(8)))
        margin = (count // 2 * layers.shape[1],) * 2
        return np.pad(layers, ((0, 0), margin, margin), mode="symmetric")

    def _mosaic(
        self, count: int, n_channels: int, channel_depth: float, rng: np.random.Generator
    ) -> NDArray:
        n_views, n_los, pixels, _ = self.views.shape
        choices = rng.integers([n_views, 8, 2, n_los, pixels, pixels], size=(count, count, 6))
        views = self.views.reshape(n_views, n_los, -1).astype(np.float32)
        if not self.coeval:
            cone = self.layers(n_channels + 2 * CONE_SHIFT, channel_depth).reshape(-1, pixels**2)
        # Shifting a tile along the line of sight picks a stretch of the doubled matrix, and
        # turning it or shifting it across only reorders its pixels.
        forwards = np.tile(self._onto_channels(n_channels, channel_depth), 2)
        backwards = forwards[:, ::-1].copy()
        numbers = np.arange(pixels**2, dtype=np.uint32).reshape(1, pixels, pixels)
        turned = [np.tile(turn(numbers, symmetry)[0], (2, 2)) for symmetry in range(8)]
        cube = np.empty((n_channels, count * pixels, count * pixels), dtype=np.float32)
        strip = np.empty((count, n_channels, pixels**2), dtype=np.float32)
        order = np.empty((count, pixels, pixels), dtype=np.uint32)
        for i in range(count):
            for j, (view, symmetry, flip, along, x, y) in enumerate(choices[i].tolist()):
                if not self.coeval:
                    first = along * (2 * CONE_SHIFT + 1) // n_los
                    strip[j] = cone[first : first + n_channels] * (-1 if flip else 1)
                elif flip:
                    matrix = backwards[:, n_los - along : 2 * n_los - along]
                    np.matmul(matrix, views[view], out=strip[j])
                else:
                    np.matmul(forwards[:, along : along + n_los], views[view], out=strip[j])
                order[j] = turned[symmetry][pixels - x :, pixels - y :][:pixels, :pixels]
            _lay_strip(strip, order, cube, i * pixels)
        return cube

    def sky_power(self, field_width: float) -> CylindricalPower:
        """The power spectrum of the skies, from the 3D FFT of the box before downsampling."""
        n_los, pixels = self.power.shape[:2]
        depth = n_los * self.cell_size
        if self.mirrored:
            return CylindricalPower.from_modes(self.power, self.width, depth)
        # A mosaic's power is the box's, smoothed in k_⊥ by the transform of one tile's outline.
        # The weights sum to 1 at every wavenumber.
        count = self.count(field_width)
        offsets = np.fft.fftfreq(count * pixels)[:, None] - np.fft.fftfreq(pixels)
        outline = np.abs(np.exp(2j * np.pi * offsets[..., None] * np.arange(pixels)).mean(-1)) ** 2
        opposite = self.power[-np.arange(n_los)][:, -np.arange(pixels), :0:-1]
        plane = np.concatenate([self.power, opposite], axis=2)
        smoothed = outline @ plane @ outline[: count * pixels // 2 + 1].T
        return CylindricalPower.from_modes(smoothed, count * self.width, depth)
