"""How noise correlates triads that share baselines, and the weights that follow.

Thermal noise of variance σ² gives a visibility's phase the variance σ² / (2 |V|²). Two triads
that share the baseline share that phase noise, so their delay spectra are correlated:

    c⁺ = ⟨Ψ̃_g(τ) Ψ̃_h*(τ)⟩ and c⁻ = ⟨Ψ̃_g(τ) Ψ̃_h(−τ)⟩,

both independent of τ. The cross-powers of two halves, averaged over ±τ, then have the covariance
(|c⁺|² + |c⁻|²) / 4. All of this comes from the foreground model and the integration times, and
never from the spectra that it weights.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from triadspec.estimate.closure import carrier
from triadspec.estimate.delay import taper
from triadspec.instrument.array import Pair
from triadspec.instrument.redundancy import TriadGroup
from triadspec.visibilities.arrays import Visibilities


@dataclass(frozen=True)
class PowerCovariance:
    """The noise in T bins and G groups, on the scale of the visibilities' ``weights``.

    ``matrix`` (T, G, G) is the covariance of the powers; ``level`` (T, G) is c⁺ of each group
    with itself, which is the noise power of one half.
    """

    matrix: NDArray
    level: NDArray


class PhaseNoise:
    """Collects how each group responds to the phase noise of each baseline."""

    def __init__(self, halves: Sequence[Visibilities]) -> None:
        self._data = halves[0]
        variances = [
            np.ones(half.data.shape[:2]) if half.weights is None else 1 / half.weights
            for half in halves
        ]
        # The noise of a cross-power depends on the product of the halves' variances.
        self._sigma = np.prod(variances, axis=0) ** (0.5 / len(halves))
        self._responses: dict[Pair, dict[int, NDArray]] = defaultdict(dict)

    def add(
        self, index: int, group: TriadGroup, model: NDArray, share: NDArray, estimator: str
    ) -> None:
        """Record a group, from its rows' model legs and their share in its scaled spectrum."""
        n_channels = model.shape[-1]
        window = taper(n_channels) / np.linalg.norm(taper(n_channels))
        common = (share[:, None] * window * carrier(model, estimator)).astype(np.complex64)
        response = common[:, None] / (np.sqrt(2) * np.abs(model)).astype(np.float32)
        response = response.reshape(len(self._sigma), -1, n_channels)
        legs = [leg for member in group.members for leg in member]
        for position, ((i, j), column) in enumerate(
            zip(legs, self._data.locate(legs)[0], strict=True)
        ):
            # Going along a baseline the other way reverses its phase.
            sigma = (self._sigma[:, column, None] * (1 if i < j else -1)).astype(np.float32)
            users = self._responses[min(i, j), max(i, j)]
            users[index] = users.get(index, 0) + sigma * response[:, position]

    def power_covariance(self, starts: NDArray, n_groups: int) -> PowerCovariance:
        """The covariance in the LST bins that begin at the integrations ``starts``."""
        plus = np.zeros((len(self._sigma), n_groups, n_groups), dtype=np.complex64)
        minus = np.zeros_like(plus)
        for users in self._responses.values():
            x = np.stack(list(users.values()), axis=1)
            block: Any = (slice(None), *np.ix_(list(users), list(users)))
            plus[block] += x @ x.conj().mT
            minus[block] += x @ x.mT
        c_plus, c_minus = (np.abs(np.add.reduceat(c, starts)).astype(float) for c in (plus, minus))
        return PowerCovariance((c_plus**2 + c_minus**2) / 4, np.einsum("tgg->tg", c_plus))


def minimum_variance_weights(covariance: NDArray) -> NDArray:
    """The w ≥ 0 that minimises wᵀCw / 2 − Σw, which is C⁻¹1 wherever that is not negative.

    Weights below zero would give the average a window function that is negative in places.
    """
    sigma = np.sqrt(np.diag(covariance))
    # Triads that are not independent make the matrix singular without the small ridge.
    upper = cholesky(covariance / np.outer(sigma, sigma) + 1e-4 * np.eye(sigma.size))
    target = solve_triangular(upper, sigma.min() / sigma, trans="T")
    return nnls(upper, target, maxiter=30 * sigma.size)[0] / (sigma * sigma.min())


def averaging_weights(
    unflagged: NDArray, in_wedge: NDArray, covariance: PowerCovariance | None
) -> tuple[NDArray, NDArray]:
    """Weights (T, G) for each triad's mean, and (T, G, D) for the mean of all triads.

    They are equal without a covariance, and of least variance with one.
    """
    joint = (unflagged[..., None] & ~in_wedge).astype(float)
    if covariance is None:
        return unflagged.astype(float), joint
    variance = np.einsum("tgg->tg", covariance.matrix)
    weight = np.divide(1, variance, out=np.zeros_like(variance), where=unflagged)
    # Delays at which the same triads are clear of the wedge share their weights.
    selections, which = np.unique(~in_wedge.T, axis=0, return_inverse=True)
    for number, selection in enumerate(selections):
        delays = np.flatnonzero(which == number)
        for t, matrix in enumerate(covariance.matrix):
            used = np.flatnonzero(selection & unflagged[t])
            if used.size:
                best = minimum_variance_weights(matrix[np.ix_(used, used)])
                joint[t, used[:, None], delays] = best[:, None]
    return weight, joint


def noise_variance(
    covariance: PowerCovariance, noise_power: NDArray, joint_weight: NDArray
) -> tuple[NDArray, NDArray]:
    """The variance of each sample (T, G), and of each bin's weighted sum over groups (T, D).

    The model gives the correlations; the measured ``noise_power`` (T, G) gives the level.
    """
    known = (covariance.level > 0) & np.isfinite(noise_power)
    gain = np.divide(noise_power, covariance.level, out=np.zeros(known.shape), where=known)
    scaled = joint_weight * gain[..., None]
    return (
        np.where(known, np.einsum("tgg->tg", covariance.matrix) * gain**2, np.nan),
        (scaled * (covariance.matrix @ scaled)).sum(axis=1),
    )
