"""A mock signal, fixed on the sky, whose spectra show which samples see the same modes.

The covariance of every pair of samples would be far too large a matrix. What the errors need of it
are a few traces, and those follow from some draws of a white signal, taken through the same
foregrounds to first order. The draws have a fixed seed, so an estimate can be repeated exactly.
"""

from math import ceil

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from triadspec.cosmology import SPEED_OF_LIGHT
from triadspec.estimate.core import closure
from triadspec.estimate.core.delay import at_both_signs
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.measure.chunk import Chunk
from triadspec.visibilities.fringes import phase_ramps

# A baseline's visibility is a sum of Gaussian bumps in LST with independent heights. In units of
# 1 / `SkyMotion.rates`, bumps exp(−2x²) give the correlation exp(−x²). These are their spacing,
# and how many to each side matter.
_SPACING, _REACH = 0.5, 4
# Every third delay is nearly independent under the taper.
_DELAY_STEP = 3


class MockSky:
    """Two sets of ``count`` draws of the signal in the bins of a chunk."""

    def __init__(self, chunk: Chunk, setup: Setup, count: int) -> None:
        self._chunk, self._setup, self._motion, self._count = chunk, setup, setup.motion, count
        n_channels = setup.band.n_channels
        self._delays = np.arange(2, n_channels // 2 - 1, _DELAY_STEP)
        self._spectra = ceil(count / self._delays.size)
        self._path = setup.motion.path(chunk.data.lst[chunk.starts])
        self._seen: dict[int, NDArray] = {}

    def _bump(self, baseline_class: int, number: int) -> NDArray:
        rng = np.random.default_rng([baseline_class, number + _REACH])
        size = 2 * self._spectra * self._setup.band.n_channels
        return rng.standard_normal(2 * size, dtype=np.float32).view(np.complex64)

    def _visibility(self, label: int) -> NDArray:
        """δV (T, 2 × spectra, n_channels) on the baselines of one of `Setup.leg_classes`."""
        if label < 0:
            return self._visibility(-label).conj()
        if label not in self._seen:
            data, starts = self._chunk.data, self._chunk.starts
            x = self._motion.angle(data.lst[starts]) * self._setup.class_rates[label - 1]
            nearest = np.rint(x / _SPACING).astype(int)
            numbers = np.unique(nearest[:, None] + np.arange(-_REACH, _REACH + 1))
            heights = np.array([self._bump(label, number) for number in numbers.tolist()])
            bumps = np.exp(-2 * (x[:, None] - _SPACING * numbers) ** 2).astype(np.float32)
            sky = (bumps @ heights.view(np.float32)).view(np.complex64)
            metres = self._path @ self._setup.class_vectors[label - 1]
            fringe = phase_ramps(metres[:, None], data.band).astype(np.complex64)
            self._seen[label] = sky.reshape(starts.size, 2 * self._spectra, -1) * fringe
        return self._seen[label]

    def _offset_phases(self, index: int) -> NDArray:
        """The phase (T, 3, 1) by which a group's legs lead the baselines of their classes."""
        data, labels = self._chunk.data, self._setup.leg_classes[index]
        usual = self._setup.class_vectors[np.abs(labels) - 1] * np.sign(labels)[:, None]
        centres = self._motion.centres(data.pointing, len(data.jd))[self._chunk.starts]
        metres = centres @ (self._setup.triads[index].vectors - usual).T
        return 2 * np.pi * metres[..., None] * self._setup.band.centre / SPEED_OF_LIGHT

    def probe_spectra(self, index: int, model: NDArray, carrier: NDArray) -> NDArray:
        """The draws' Ψ̃ in group ``index``: shape (T, 2 sets, 2 signs, count).

        ``model`` (T, 3, n_channels) is its foregrounds, and ``carrier`` their exp(i φ).
        """
        coefficients = self._setup.triads[index].coefficients[:, None]
        turn = (coefficients * np.exp(1j * self._offset_phases(index))).astype(np.complex64)
        inverse = turn * closure.inverse(model.astype(np.complex64))
        phase = sum(
            (self._visibility(int(label)) * inverse[:, leg, None]).imag
            for leg, label in enumerate(self._setup.leg_classes[index])
        )
        tapered = (carrier * self._setup.taper.weights).astype(np.complex64)[:, None] * phase
        spectra = at_both_signs(scipy.fft.ifft(tapered, overwrite_x=True), self._delays)
        spectra = spectra.reshape(len(model), 2, self._spectra, 2, -1).swapaxes(2, 3)
        return spectra.reshape(len(model), 2, 2, -1)[..., : self._count]
