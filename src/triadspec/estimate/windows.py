"""Window functions: how each (k_⊥, k_∥) of the true spectrum enters an estimate.

A triad's window is a sum over its legs of a line-of-sight factor, |Ξ̃_j|², times a transverse one,
|Ã(b_j − u)|². Windows here are normalised to sum to 1, and are folded over the signs of both the
estimate's delay and the true k_∥. The first factor is kept as the autocorrelation of Ξ_j over
frequency, from which it follows exactly at any delay.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy import sparse

from triadspec.cosmology import SPEED_OF_LIGHT, Distances
from triadspec.estimate.closure import carrier, leg_weights
from triadspec.estimate.delay import taper
from triadspec.estimate.tables import Spectra
from triadspec.instrument.beam import Beam
from triadspec.instrument.triads import Triad
from triadspec.visibilities.arrays import Visibilities

# Points of the window matrix for each step of the delay grid.
_OVERSAMPLING = 4


def _autocorrelation(spectra: NDArray) -> NDArray:
    """The real part of Σ_ν f(ν + lag) f*(ν) / Σ W², with f = W × spectra, for lags from zero."""
    n = spectra.shape[-1]
    power = np.abs(scipy.fft.fft(spectra * taper(n), 2 * n)) ** 2
    return scipy.fft.ifft(power)[..., :n].real / (taper(n) ** 2).sum()


def closure_lags(model: NDArray, triad: Triad, estimator: str) -> NDArray:
    """q_j V_eff² × the autocorrelation of each leg's Ξ_j: shape (..., 3, n_channels).

    δV_j enters the estimator through exp(i φ) / V_j, and its conjugate through exp(i φ) / V_j*.
    The two carry equal power but differ in shape, so this is their mean.
    """
    phasor = carrier(model, estimator)[..., None, :]
    lags = (_autocorrelation(phasor / model) + _autocorrelation(phasor / model.conj())) / 2
    return lags * (triad.multiplicity / leg_weights(model, triad).sum(-1, keepdims=True))[..., None]


def onto_nodes(values: NDArray, nodes: NDArray) -> sparse.csr_array:
    """The matrix (n_values, n_nodes) that interpolates linearly from ascending nodes to values."""
    position = np.interp(values, nodes, np.arange(nodes.size))
    below = np.minimum(position.astype(int), nodes.size - 2)
    share, rows = position - below, np.arange(values.size)
    return sparse.csr_array(
        (
            np.concatenate([1 - share, share]),
            (np.tile(rows, 2), np.concatenate([below, below + 1])),
        ),
        shape=(values.size, nodes.size),
    )


@dataclass(frozen=True)
class Windows:
    """The windows of G triads' mean spectra at D delays.

    ``lags`` (G, D, 3, n_channels) are mean `closure_lags`; ``totals`` (G, D) are the sums of the
    weights behind those means. Wavenumbers are in h/Mpc.
    """

    triads: list[Triad]
    delays: NDArray
    lags: NDArray
    totals: NDArray
    beam: Beam
    distances: Distances

    @classmethod
    def of(
        cls, spectra: Spectra, model: Visibilities, *, closure: bool = True, joint: bool = True
    ) -> "Windows":
        """The windows of the closure or visibility estimates, for the same samples and weights.

        With ``joint`` they belong to the average over triads, otherwise to each triad's own.
        """
        samples, setup = spectra.samples, spectra.setup
        assert setup.beam is not None
        weights = samples.joint_weight
        if not joint:
            weights = np.broadcast_to(samples.weight[..., None], weights.shape)
        totals = weights.sum(axis=0)
        lags = np.empty((*totals.shape, 3, setup.band.n_channels))
        lags[:] = _autocorrelation(np.ones(setup.band.n_channels)) / 3
        for g, triad in enumerate(setup.triads if closure else []):
            used = ~samples.flagged[:, g]
            each = closure_lags(model.baselines(triad.legs)[used], triad, setup.options.estimator)
            shares = weights[used, g] / np.where(totals[g] > 0, totals[g], 1)
            lags[g] = np.tensordot(shares, each, axes=(0, 0))
        return cls(setup.triads, setup.delays, lags, totals, setup.beam, setup.distances)

    @cached_property
    def _aperture(self) -> tuple[NDArray, NDArray]:
        return self.beam.aperture_power()

    def transverse(self, k_perp: NDArray) -> NDArray:
        """The share of each leg's |Ã|² at each of the nodes ``k_perp``: shape (G, 3, n_nodes)."""
        u, power = self._aperture
        metres = u * SPEED_OF_LIGHT / self.distances.frequency
        vectors = np.array([triad.vectors[:, :2] for triad in self.triads])
        distinct, which = np.unique(vectors.reshape(-1, 2).round(3), axis=0, return_inverse=True)
        shares = [
            power @ onto_nodes(self.distances.k_perpendicular(np.hypot(*(b - metres).T)), k_perp)
            for b in distinct
        ]
        return np.array(shares)[which].reshape(-1, 3, k_perp.size) / power.sum()

    def line_of_sight(self, k_parallel: NDArray, delays: NDArray | None = None) -> NDArray:
        """Each leg's window per unit of signed k_∥: shape (G, D, 3, n_k).

        ``delays`` (D,) or (1,), in s, replaces the estimates' own.
        """
        band = self.beam.band
        per_second = float(self.distances.k_parallel(1.0))
        steps = 2 * np.pi * band.channel_width * np.arange(band.n_channels)
        delays = self.delays if delays is None else delays
        estimate = np.cos(np.outer(delays, steps)) * np.where(steps > 0, 2, 1)
        density = (self.lags * estimate[:, None]) @ np.cos(np.outer(steps, k_parallel / per_second))
        # The channels cannot tell modes beyond their Nyquist delay from those within it.
        sampled = np.abs(k_parallel) <= per_second / (2 * band.channel_width) * (1 + 1e-9)
        return np.maximum(density, 0) * sampled * band.channel_width / per_second

    def convolve(self, k_perp: NDArray, k_parallel: NDArray, power: NDArray) -> NDArray:
        """The expected estimates (G, D) for ``power`` (n_k_perp, n_k) on a signed FFT grid."""
        spacing = abs(k_parallel[1] - k_parallel[0])
        seen = self.transverse(k_perp) @ power
        return np.einsum("gdjk,gjk->gd", self.line_of_sight(k_parallel), seen) * spacing

    def sample(self, k_perp: NDArray, k_parallel: NDArray, power: NDArray) -> NDArray:
        """The same power at each delay's own k_∥, with no smoothing along the line of sight."""
        order = np.argsort(k_parallel)
        at_delays = onto_nodes(self.distances.k_parallel(self.delays), k_parallel[order])
        seen = self.transverse(k_perp) @ (at_delays @ power[:, order].T).T
        return np.einsum("gdj,gjd->gd", self.lags[..., 0], seen)

    def combine(self, values: NDArray) -> NDArray:
        """Average values (G, D, ...) over triads, at the delays that have any weight."""
        totals = self.totals.sum(axis=0)
        shares = self.totals[:, totals > 0] / totals[totals > 0]
        return np.einsum("gd,gd...->d...", shares, values[:, totals > 0])

    def grid(self) -> tuple[NDArray, NDArray]:
        """Nodes of k_⊥ and of k_∥ ≥ 0 that resolve these windows."""
        band = self.beam.band
        longest = max(triad.lengths.max() for triad in self.triads)
        # The aperture's RMS radius, in m.
        u, power = self._aperture
        radius = np.sqrt(power @ (u**2).sum(axis=1) / power.sum()) * SPEED_OF_LIGHT / band.centre
        baselines = np.linspace(0, longest + 8 * radius, 161)
        delays = np.linspace(0, 0.5 / band.channel_width, _OVERSAMPLING * band.n_channels // 2 + 1)
        return self.distances.k_perpendicular(baselines), self.distances.k_parallel(delays)

    def cylindrical(self, delay: float) -> NDArray:
        """Each triad's window at one delay, per unit k_⊥ and k_∥, on `grid`: (G, n_⊥, n_∥)."""
        k_perp, k_parallel = self.grid()
        along = 2 * self.line_of_sight(k_parallel, np.array([delay]))[:, 0]
        return np.einsum("gjp,gjk->gpk", self.transverse(k_perp), along) / k_perp[1]

    def spherical(self) -> tuple[NDArray, NDArray]:
        """Nodes k, and the window matrix M (G, D, n_k): the expected estimate is M @ P(k)."""
        k_perp, k_parallel = self.grid()
        step = k_parallel[1]
        k = step * np.arange(1, int(np.hypot(k_perp[-1], k_parallel[-1]) / step) + 2)
        to_k = onto_nodes(np.hypot(k_perp[:, None], k_parallel).ravel(), k)
        both_signs = np.concatenate([[1], np.full(k_parallel.size - 2, 2), [1]]) * step
        along = self.line_of_sight(k_parallel) * both_signs
        matrices = [
            np.einsum("jp,djk->dpk", across, los).reshape(self.delays.size, -1) @ to_k
            for across, los in zip(self.transverse(k_perp), along, strict=True)
        ]
        return k, np.array(matrices)
