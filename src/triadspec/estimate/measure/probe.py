"""A mock signal, fixed on the sky, whose spectra show which samples see the same modes.

The covariance of every pair of samples would be far too large a matrix. What the errors need of it
are a few traces, and those follow from some draws of a white signal, taken through the same
foregrounds to first order. The draws have a fixed seed, so an estimate can be repeated exactly.
"""

from math import ceil

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from triadspec.estimate.core import closure
from triadspec.estimate.core.delay import at_both_signs
from triadspec.estimate.core.motion import APART
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.measure.chunk import Chunk
from triadspec.physics.cosmology import SPEED_OF_LIGHT
from triadspec.visibilities.fringes import phase_ramps

# A baseline's visibility is a sum of Gaussian bumps in LST with independent heights. In units of
# 1 / `SkyMotion.rates`, bumps exp(−2x²) give the correlation exp(−x²). These are their spacing,
# and how many to each side matter.
_SPACING = 0.5
_REACH = 4
# Baselines that overlap are likewise sums of bumps on a lattice in `SkyMotion.plane`, with this
# spacing. A lattice repeats on the sky, so its bumps also change at this share of the drift's rate.
_LATTICE = 0.6
_RENEWAL = 0.5
# Every third delay is nearly independent under the taper.
_DELAY_STEP = 3


class MockSky:
    """Two sets of ``count`` draws of the signal in the bins of a chunk."""

    def __init__(self, chunk: Chunk, setup: Setup, count: int) -> None:
        self._chunk = chunk
        self._setup = setup
        self._motion = setup.motion
        self._count = count
        n_channels = setup.band.n_channels
        self._delays = np.arange(2, n_channels // 2 - 1, _DELAY_STEP)
        self._spectra = ceil(count / self._delays.size)
        self._path = setup.motion.path(chunk.data.lst[chunk.starts])
        self._centres = setup.motion.centres(chunk.data.pointing, chunk.bin.size)[chunk.starts]
        self._crowded = np.diff(setup.class_overlaps.indptr) > 1
        self._seen: dict[int, NDArray] = {}
        self._nodes: dict[tuple[int, int], NDArray] = {}

    def _bump(self, key: list[int], number: int) -> NDArray:
        rng = np.random.default_rng([*key, number + _REACH])
        size = 2 * self._spectra * self._setup.band.n_channels
        return rng.standard_normal(2 * size, dtype=np.float32).view(np.complex64)

    def _fringe(self, metres: NDArray) -> NDArray:
        return phase_ramps(metres[:, None], self._setup.band).astype(np.complex64)

    def _changing(self, key: list[int], rate: float) -> NDArray:
        """Spectra (T, 2 × spectra, n_channels) that change at this rate. The ``key`` seeds them."""
        x = self._motion.angle(self._chunk.data.lst[self._chunk.starts]) * rate
        nearest = np.rint(x / _SPACING).astype(int)
        numbers = np.unique(nearest[:, None] + np.arange(-_REACH, _REACH + 1))
        heights = np.array([self._bump(key, number) for number in numbers.tolist()])
        bumps = np.exp(-2 * (x[:, None] - _SPACING * numbers) ** 2).astype(np.float32)
        sky = (bumps @ heights.view(np.float32)).view(np.complex64)
        return sky.reshape(x.size, 2 * self._spectra, -1)

    def _node(self, i: int, j: int) -> NDArray:
        """The height of a bump of the lattice, as seen from the beam's centre."""
        if (i, j) < (0, 0):
            return self._node(-i, -j).conj()
        if (i, j) not in self._nodes:
            motion = self._motion
            vector = np.linalg.pinv(motion.plane) @ [i, j] * _LATTICE
            # The bumps' different fringes already do what the beam's drift does.
            squared_rate = motion.rates(vector[None])[0] ** 2 - (1 - _RENEWAL**2) * motion.drift**2
            sky = self._changing([0, i, abs(j), int(j < 0)], np.sqrt(squared_rate))
            self._nodes[i, j] = sky * self._fringe((self._path - self._centres) @ vector)
        return self._nodes[i, j]

    def _from_lattice(self, vector: NDArray) -> NDArray:
        place = self._motion.plane @ vector
        reach = ceil(APART / _LATTICE)
        nodes = np.rint(place / _LATTICE).astype(int) - reach
        nodes = nodes + np.indices((2 * reach + 1,) * 2).reshape(2, -1).T
        distances = np.linalg.norm(nodes * _LATTICE - place, axis=1)
        near = distances < APART
        weights = np.exp(-2 * distances[near] ** 2)
        # This gives it the power of a class that stands alone.
        weights /= np.linalg.norm(weights)
        sky = sum(
            w * self._node(*n) for w, n in zip(weights.tolist(), nodes[near].tolist(), strict=True)
        )
        return sky * self._fringe(self._centres @ vector)

    def _visibility(self, label: int) -> NDArray:
        """δV (T, 2 × spectra, n_channels) on the baselines of one of `Setup.leg_classes`."""
        if label < 0:
            return self._visibility(-label).conj()
        if label not in self._seen:
            vector = self._setup.class_vectors[label - 1]
            if self._crowded[label - 1]:
                self._seen[label] = self._from_lattice(vector)
            else:
                sky = self._changing([label], self._setup.class_rates[label - 1])
                self._seen[label] = sky * self._fringe(self._path @ vector)
        return self._seen[label]

    def _offset_phases(self, index: int) -> NDArray:
        """The phase (T, n_legs, 1) by which a group's legs lead the baselines of their classes."""
        labels = self._setup.leg_classes[index]
        usual = self._setup.class_vectors[np.abs(labels) - 1] * np.sign(labels)[:, None]
        metres = self._centres @ (self._setup.triads[index].vectors - usual).T
        return 2 * np.pi * metres[..., None] * self._setup.band.centre / SPEED_OF_LIGHT

    def _phase_of_a_sky(self, label: int) -> NDArray:
        """exp(i arg V) (T, 1) of mock foregrounds, in place of ones whose phase is not known.

        Baselines that overlap have like phases, which is why their closure quantities share a
        signal. Each would lose that with the phase of a fringe that has turned since the origin.
        """
        return closure.direction(self._visibility(label)[:, 0, :1])

    def probe_spectra(self, index: int, model: NDArray, carrier: NDArray) -> NDArray:
        """The draws' Ψ̃ in group ``index``: shape (T, 2 sets, 2 signs, count).

        ``model`` (T, n_legs, n_channels) is its foregrounds, and ``carrier`` their exp(i φ).
        """
        coefficients = self._setup.triads[index].coefficients[:, None]
        turn = (coefficients * np.exp(1j * self._offset_phases(index))).astype(np.complex64)
        inverse = turn * closure.inverse(model.astype(np.complex64))
        for leg, label in enumerate(self._setup.leg_classes[index].tolist()):
            if self._crowded[abs(label) - 1] and not self._setup.knows_phases:
                mock = self._phase_of_a_sky(label).conj()
                inverse[:, leg] = coefficients[leg] * mock * np.abs(inverse[:, leg])
        phase = sum(
            (self._visibility(int(label)) * inverse[:, leg, None]).imag
            for leg, label in enumerate(self._setup.leg_classes[index])
        )
        tapered = (carrier * self._setup.taper.weights).astype(np.complex64)[:, None] * phase
        spectra = at_both_signs(scipy.fft.ifft(tapered, overwrite_x=True), self._delays)
        spectra = spectra.reshape(len(model), 2, self._spectra, 2, -1).swapaxes(2, 3)
        return spectra.reshape(len(model), 2, 2, -1)[..., : self._count]
