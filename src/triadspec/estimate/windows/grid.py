"""The two factors of a window function, and the grids of wavenumbers that they are laid on.

A triad's window is a sum over its legs of a line-of-sight factor, |Ξ̃_j|², times a transverse one,
|Ã(b_j − u)|². Windows are folded over the signs of both the estimate's delay and the true k_∥. The
first factor is kept as an autocorrelation over frequency, its *lags*, from which it follows exactly
at any delay.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy import sparse

from triadspec.estimate.core.closure import inverse
from triadspec.estimate.core.delay import Taper, squared
from triadspec.estimate.core.response import ChannelResponse
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.observables.table import observable_of
from triadspec.instrument.band import Band
from triadspec.instrument.closures import Closure
from triadspec.physics.cosmology import SPEED_OF_LIGHT, Distances

# Points of the window matrix for each step of the delay grid.
_OVERSAMPLING = 4
# And its points beyond the Nyquist delay, for channels that take in power from there.
_ALIAS_NODES = 24
_POINTS = ChannelResponse()


def _padded_power(spectra: NDArray, taper: Taper) -> NDArray:
    """|FFT|² of the tapered spectra, with room for every lag."""
    n = taper.band.n_channels
    padded = np.zeros((*spectra.shape[:-1], 2 * scipy.fft.next_fast_len(n, real=True)), complex)
    np.multiply(spectra, taper.weights / np.linalg.norm(taper.weights), out=padded[..., :n])
    return squared(scipy.fft.fft(padded, overwrite_x=True))


def lags_of(power: NDArray, taper: Taper) -> NDArray:
    """The real part of the autocorrelation, for lags from zero, of what has this padded power."""
    return scipy.fft.rfft(power, norm="forward")[..., : taper.band.n_channels].real


def taper_lags(taper: Taper) -> NDArray:
    """Σ_ν W(ν + lag) W(ν) / Σ W², which are the lags of a visibility."""
    return lags_of(_padded_power(np.ones(taper.band.n_channels), taper), taper)


def closure_response(model: NDArray, triad: Closure, setup: Setup) -> NDArray:
    """q_j V_eff² |Ξ̃_j|² of each leg, (..., 3, n_padded). Its sums have lags, by `lags_of`.

    δV_j enters the estimator through exp(i φ) / V_j, and its conjugate through exp(i φ) / V_j*.
    The two carry equal power but differ in shape, so this is their mean.
    """
    taper = setup.taper
    reciprocal = inverse(model)
    total = (taper.average(squared(reciprocal)) @ triad.multiplicity)[..., None]
    reciprocal *= np.sqrt(triad.multiplicity / (2 * total))[..., None]
    phasor = observable_of(triad, setup.options).carrier(model)[..., None, :]
    power = _padded_power(phasor * reciprocal, taper)
    power += _padded_power(phasor * reciprocal.conj(), taper)
    return power


def onto_nodes(values: NDArray, nodes: NDArray) -> sparse.csr_array:
    """The matrix (n_values, n_nodes) that interpolates linearly from ascending nodes to values."""
    position = np.interp(values, nodes, np.arange(nodes.size))
    below = np.minimum(position.astype(int), nodes.size - 2)
    share = position - below
    rows = np.arange(values.size)
    return sparse.csr_array(
        (
            np.concatenate([1 - share, share]),
            (np.tile(rows, 2), np.concatenate([below, below + 1])),
        ),
        shape=(values.size, nodes.size),
    )


def at_delays(delays: NDArray, band: Band) -> NDArray:
    """The factor (n_delays, n_channels) on lags that centres their window on ±``delays``, in s."""
    return np.cos(2 * np.pi * np.outer(delays, band.channel_width * np.arange(band.n_channels)))


@dataclass(frozen=True)
class WindowGrid:
    """Turns baselines and lags into windows. Wavenumbers are in h/Mpc.

    ``offsets`` (n, 2) are points of the aperture plane, in m, and ``power`` is the share of |Ã|²
    at each.
    """

    band: Band
    distances: Distances
    offsets: NDArray
    power: NDArray

    @classmethod
    def of(cls, setup: Setup) -> Self:
        """For the beam of a setup or, if it has none, a Gaussian of the same Ω_pp."""
        if setup.beam is not None:
            u, power = setup.beam.aperture_power()
        else:
            axis = np.linspace(-4, 4, 33)
            points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
            power = np.exp(-(points**2).sum(axis=1) / 2)
            u = points / np.sqrt(8 * np.pi * setup.omega_pp)
        offsets = u * SPEED_OF_LIGHT / setup.band.centre
        return cls(setup.band, setup.distances, offsets, power / power.sum())

    def nodes(self, longest: float) -> tuple[NDArray, NDArray]:
        """Nodes of k_⊥ and of k_∥ ≥ 0 that resolve the windows of baselines up to this many m."""
        band = self.band
        radius = np.sqrt(self.power @ (self.offsets**2).sum(axis=1))
        baselines = np.linspace(0, longest + 8 * radius, 161)
        delays = np.linspace(0, 0.5 / band.channel_width, _OVERSAMPLING * band.n_channels // 2 + 1)
        return self.distances.k_perpendicular(baselines), self.distances.k_parallel(delays)

    def transverse(self, vectors: NDArray, k_perp: NDArray) -> NDArray:
        """The share of |Ã|² of baselines (..., 3) at each of the nodes: shape (..., n_nodes)."""
        flat = vectors[..., :2].reshape(-1, 2).round(3)
        distinct, which = np.unique(flat, axis=0, return_inverse=True)
        shares = []
        for baseline in distinct:
            seen = self.distances.k_perpendicular(np.hypot(*(baseline - self.offsets).T))
            shares.append(self.power @ onto_nodes(seen, k_perp))
        return np.array(shares)[which].reshape(*vectors.shape[:-1], k_perp.size)

    def line_of_sight(self, lags: NDArray, k_parallel: NDArray) -> NDArray:
        """The window (..., n_k) per unit of signed k_∥, of lags that are already `at_delays`."""
        band = self.band
        per_second = float(self.distances.k_parallel(1.0))
        both_signs = np.where(np.arange(band.n_channels) > 0, 2, 1)
        density = (lags * both_signs) @ at_delays(k_parallel / per_second, band).T
        # The channels cannot tell modes beyond their Nyquist delay from those within it.
        sampled = np.abs(k_parallel) <= per_second / (2 * band.channel_width) * (1 + 1e-9)
        return np.where(sampled, density, 0) * band.channel_width / per_second

    def spherical(
        self,
        vectors: NDArray,
        lags: NDArray,
        channels: ChannelResponse = _POINTS,
        unseen: NDArray | None = None,
    ) -> tuple[NDArray, NDArray]:
        """Nodes k, and window matrices M (G, D, n_k): the expected estimate is M @ P(k).

        Each of G estimates has J baselines, ``vectors`` (G, J, 3), with ``lags`` (G, D, J, n).
        Each baseline is blind to the delays below ``unseen`` (G, J), in s.
        """
        k_perp, k_parallel = self.nodes(np.linalg.norm(vectors, axis=-1).max())
        step = k_parallel[1]
        k = step * np.arange(1, int(np.hypot(k_perp[-1], k_parallel[-1]) / step) + 2)
        unit = 2 * k_parallel[-1]
        aliases = channels.aliases(k_parallel / unit)
        true = [np.hypot(k_perp[:, None], unit * delay).ravel() for delay, _ in aliases]
        if len(aliases) > 1:
            k = np.append(k, np.geomspace(k[-1], true[-1].max(), _ALIAS_NODES + 1)[1:])
        to_k = sparse.csr_array((k.size, true[0].size))
        for own, (_, share) in zip(true, aliases, strict=True):
            to_k += onto_nodes(own, k).T * np.tile(share, k_perp.size)
        both_signs = np.concatenate([[1], np.full(k_parallel.size - 2, 2), [1]]) * step
        matrices = []
        least = self.distances.k_parallel(np.zeros(vectors.shape[:2]) if unseen is None else unseen)
        seen = k_parallel >= least[..., None]
        for across, own, mask in zip(self.transverse(vectors, k_perp), lags, seen, strict=True):
            along = self.line_of_sight(own, k_parallel) * both_signs * mask
            matrices.append([to_k @ (across.T @ row).ravel() for row in along])
        return k, np.maximum(matrices, 0)
