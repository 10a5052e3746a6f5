"""Model 1: a Gaussian random field whose hot regions are ionised (the paper's section 3.1)."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numba
import numpy as np
from ducc0 import fft
from numpy.typing import NDArray

from triadspec.sky.cube import Cube, CylindricalPower, images, low_modes, mode_power
from triadspec.sky.random_modes import draw_modes

# Rows that lie a multiple of 4 kB apart compete for the same lines of the cache, and are
# transformed three times more slowly. So each row has this many unused elements at its end.
_PADDING = 16


@numba.njit(cache=True, nogil=True, fastmath=True)
def _ionise(field: NDArray, mean: np.float32, threshold: np.float32) -> None:
    for i in range(field.size):
        temperature = field[i] + mean
        field[i] = np.float32(0) if temperature > threshold else temperature


@dataclass(frozen=True, kw_only=True)
class GaussianField:
    """A periodic box of ``cells``² × ``n_channels``, with one layer for each channel.

    T = mean + a Gaussian field with P ∝ k^(−alpha) and ensemble standard deviation ``sigma``, set
    to zero wherever it exceeds ``threshold``. Temperatures are in mK, lengths in Mpc, and
    ``cells`` is even.
    """

    cells: int
    width: float
    n_channels: int
    channel_depth: float
    alpha: float
    sigma: float
    mean: float
    threshold: float

    @property
    def depth(self) -> float:
        return self.n_channels * self.channel_depth

    def shape_function(self, row: int) -> NDArray:
        """k^(−alpha/2) on one row of k_x, for k_∥ ≥ 0 and k_y ≥ 0; zero for the mean."""
        k_y = (2 * np.pi / self.width * np.arange(self.cells // 2 + 1)).astype(np.float32)
        k_z = (2 * np.pi / self.depth * np.arange(self.n_channels // 2 + 1)).astype(np.float32)
        k_squared = (k_z**2 + k_y[row] ** 2)[:, None] + k_y**2
        if row == 0:
            k_squared[0, 0] = 1
        shape = 1 / np.sqrt(k_squared) if self.alpha == 2 else k_squared ** (-self.alpha / 4)
        if row == 0:
            shape[0, 0] = 0
        return shape

    @cached_property
    def normalisation(self) -> float:
        """The factor on `shape_function` that makes the modes' variances sum to sigma²."""
        across, along = mirror_counts(self.cells), mirror_counts(self.n_channels)
        total = sum(
            count * along @ np.square(self.shape_function(row), dtype=float) @ across
            for row, count in enumerate(across)
        )
        return float(self.sigma / np.sqrt(total))

    def allocate(self) -> NDArray:
        """The one large array that `transverse_modes` needs; it can be used again."""
        half = self.cells // 2 + 1
        return np.empty((self.n_channels, self.cells, half + _PADDING), np.complex64)[..., :half]

    def transverse_modes(
        self, seed: int, index: int, pixels: int, *, threads: int = 1, work: NDArray | None = None
    ) -> NDArray:
        """The `low_modes` of each layer of realisation ``index``, thresholded at full resolution.

        The modes are drawn in Fourier space and transformed along the line of sight a row at a
        time. Each layer is then finished, thresholded and cut while it is still in the cache.
        """
        key = np.random.SeedSequence(seed, spawn_key=(1, index)).generate_state(1, np.uint64)[0]
        modes = self.allocate() if work is None else work
        n, half, n_los = self.cells, self.cells // 2 + 1, self.n_channels
        mirrored = mirror_index(n_los)
        # A real transform keeps only the Hermitian half of the first and last columns.
        scale = np.full(half, self.normalisation, dtype=np.float32)
        scale[[0, -1]] *= np.sqrt(2)
        kept = np.empty((n_los, pixels, pixels // 2 + 1), dtype=np.complex64)
        local = threading.local()

        def start_thread() -> None:
            local.row = np.empty((n_los, half), dtype=np.complex64)
            local.layer = np.zeros((n, n + _PADDING), dtype=np.float32)

        def draw_rows(row: int) -> None:
            amplitude = self.shape_function(row)
            amplitude *= scale
            for r in {row, -row % n}:
                draw_modes(key, r * n_los * half, amplitude, mirrored, local.row.view(np.float32))
                modes[:, r] = fft.c2c(local.row, axes=(0,), forward=False, out=local.row)

        def finish_layer(channel: int) -> None:
            spectrum, layer = modes[channel], local.layer[:, :n]
            fft.c2c(spectrum, axes=(0,), forward=False, out=spectrum)
            fft.c2r(spectrum, axes=(1,), lastsize=n, forward=False, out=layer)
            _ionise(local.layer.ravel(), np.float32(self.mean), np.float32(self.threshold))
            kept[channel] = low_modes(layer, pixels, scratch=spectrum)

        passes: list[tuple[Callable[[int], None], int]] = [(draw_rows, half), (finish_layer, n_los)]
        with ThreadPoolExecutor(threads, initializer=start_thread) as pool:
            for step, count in passes:
                list(pool.map(step, range(count)))
        return kept

    def cube(self, modes: NDArray) -> Cube:
        """The downsampled cube of some `transverse_modes`."""
        return Cube(images(modes), self.width / modes.shape[1])

    def power(self, modes: NDArray) -> CylindricalPower:
        """The full-resolution cube's 3D-FFT power, at the k_⊥ of some `transverse_modes`."""
        power = mode_power(modes, self.width, self.depth)
        return CylindricalPower.from_modes(power, self.width, self.depth)


def mirror_index(n: int) -> NDArray:
    """The magnitude of each of n FFT modes' wavenumbers, in units of the fundamental."""
    return np.minimum(np.arange(n), n - np.arange(n))


def mirror_counts(n: int) -> NDArray:
    """How many of n FFT modes share each wavenumber's magnitude, from 0 to n // 2."""
    return np.bincount(mirror_index(n)).astype(float)
