"""How noise correlates triads that share baselines.

Thermal noise of variance σ² gives a visibility's phase the variance σ² / (2 |V|²). Two triads
that share the baseline share that phase noise, so their delay spectra are correlated:

    c⁺ = ⟨Ψ̃_g(τ) Ψ̃_h*(τ)⟩ and c⁻ = ⟨Ψ̃_g(τ) Ψ̃_h(−τ)⟩,

both independent of τ. The cross-powers of halves 1 and 2, averaged over ±τ, then have the
covariance Re(c⁺₁ c⁺₂* + c⁻₁ c⁻₂*) / 4.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core import closure
from triadspec.estimate.core.delay import Taper, squared
from triadspec.estimate.measure.chunk import Chunk
from triadspec.instrument.array import Pair
from triadspec.instrument.redundancy import TriadGroup


@dataclass(frozen=True)
class NoiseCovariance:
    """c⁺ and c⁻, each (n_halves, T, G, G), on the scale of the visibilities' ``weights``."""

    plus: NDArray
    minus: NDArray

    @property
    def level(self) -> NDArray:
        """The noise power (T, G) of the mean half."""
        return np.einsum("htgg->tg", self.plus).real / len(self.plus)

    def of_powers(self) -> NDArray:
        """The covariance (T, G, G) of the cross-powers."""
        return _paired(self.plus[0], self.plus[-1], self.minus[0], self.minus[-1]) / 4

    def with_signal(self, probe: NDArray) -> NDArray:
        """The covariance (T, G, G) of signal × noise, for a `probe_spectra` of unit power."""
        up, down = (probe[:, :, :, sign].reshape(*probe.shape[:2], -1) for sign in (0, 1))
        plus = (up @ up.conj().mT + down @ down.conj().mT) / (2 * up.shape[-1])
        minus = (up @ down.mT + down @ up.mT) / (2 * up.shape[-1])
        return _paired(plus, self.plus.mean(axis=0), minus, self.minus.mean(axis=0)) / 2


def _paired(plus: NDArray, other_plus: NDArray, minus: NDArray, other_minus: NDArray) -> NDArray:
    return (plus * other_plus.conj() + minus * other_minus.conj()).real


def noise_covariance(
    chunk: Chunk,
    groups: Sequence[TriadGroup],
    shares: Sequence[NDArray],
    models: Sequence[NDArray],
    carriers: Sequence[NDArray],
    taper: Taper,
) -> NoiseCovariance:
    """The covariance, from each group's rows' shares, foregrounds and exp(i φ) in each bin."""
    n_times, window = chunk.bin.size, taper.weights / np.linalg.norm(taper.weights)
    # For each baseline and each group that uses it: how much of each integration's noise the
    # group takes, and through which spectrum.
    taken: dict[Pair, dict[int, NDArray]] = defaultdict(dict)
    through: dict[Pair, dict[int, NDArray]] = defaultdict(dict)
    for index, (group, model) in enumerate(zip(groups, models, strict=True)):
        v_eff = closure.effective_visibility(closure.leg_weights(model, group.triad, taper))
        common = v_eff[:, None] * window * carriers[index]
        spectra = common[:, None].astype(np.complex64) * squared(model).astype(np.float32) ** -0.5
        share = shares[index].reshape(n_times, -1)
        for number, member in enumerate(group.members):
            for leg, (i, j) in enumerate(member):
                # Going along a baseline the other way reverses its phase.
                pair, sign = ((i, j), 1) if i < j else ((j, i), -1)
                taken[pair][index] = taken[pair].get(index, 0) + sign * share[:, number]
                through[pair][index] = spectra[:, leg]

    n_bins, n_halves = chunk.starts.size, int(chunk.half.max()) + 1
    segments = np.unique(chunk.bin * n_halves + chunk.half, return_index=True)[1]
    weights = chunk.data.weights
    columns = dict(zip(taken, chunk.data.locate(list(taken))[0], strict=True))
    plus = np.zeros((n_halves, n_bins, len(groups), len(groups)), dtype=complex)
    minus = np.zeros_like(plus)
    for pair, users in taken.items():
        parts = np.stack(list(users.values()), axis=1)
        if weights is not None:
            parts = parts / np.sqrt(weights[:, columns[pair], None])
        overlap = np.add.reduceat(parts[:, :, None] * parts[:, None], segments)
        overlap = overlap.reshape(n_bins, n_halves, *overlap.shape[1:]).swapaxes(0, 1)
        x = np.stack(list(through[pair].values()), axis=1)
        block: Any = (slice(None), slice(None), *np.ix_(list(users), list(users)))
        plus[block] += overlap * (x @ x.conj().mT)
        minus[block] += overlap * (x @ x.mT)
    return NoiseCovariance(plus, minus)
