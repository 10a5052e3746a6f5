"""The windows of each triad of a simulation, against which its truth is measured.

They take the data to have no gaps. `estimate.windows.sums` gives the window of any average.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core.setup import Setup
from triadspec.estimate.observables.table import observable_of
from triadspec.estimate.results.tables import Spectra
from triadspec.estimate.windows.grid import (
    WindowGrid,
    at_delays,
    closure_response,
    lags_of,
    onto_nodes,
    taper_lags,
)
from triadspec.instrument.closures import Closure
from triadspec.instrument.site import beam_axes
from triadspec.physics.cosmology import SPEED_OF_LIGHT, Distances
from triadspec.visibilities.arrays import Visibilities

# So many of a tracked field's pointings give the mean k_⊥ of a baseline.
_POINTINGS = 5


def fringes_towards(vectors: NDArray, pointing: NDArray, frequencies: NDArray) -> NDArray:
    """exp(2πi ν b·p / c) of baselines (n, 3) towards each pointing: shape (T, n, n_frequencies).

    A tracked field's signal has this factor, which moves it in delay. Windows must allow for that.
    """
    return np.exp(2j * np.pi * (pointing @ vectors.T)[..., None] * frequencies / SPEED_OF_LIGHT)


def _phased(model: Visibilities) -> Visibilities:
    """The foregrounds with the fringe of the beam's centre taken off, as it is off δV / V."""
    if model.pointing is None:
        return model
    fringes = fringes_towards(
        model.array.vectors(model.pairs), model.pointing, model.band.frequencies
    )
    return replace(model, data=model.data / fringes)


def _over_neighbours(setup: Setup) -> NDArray:
    """The factor on lags for a mean over neighbouring delays, which has their mean window."""
    offsets = np.arange(setup.options.delay_bin) - setup.options.delay_bin // 2
    return at_delays(offsets / setup.band.bandwidth, setup.band).mean(axis=0)


def combined(totals: NDArray, values: NDArray) -> NDArray:
    """The mean over triads of values (G, D, ...), at the delays that have any of ``totals``."""
    whole = totals.sum(axis=0)
    shares = totals[:, whole > 0] / whole[whole > 0]
    return np.einsum("gd,gd...->d...", shares, values[:, whole > 0])


@dataclass(frozen=True)
class Windows:
    """The windows of G triads' mean spectra at D delays. For closure amplitudes, each 3 is a 4.

    ``lags`` (G, D, 3, n_channels) are those of the mean `closure_response`;
    ``totals`` (G, D) are the sums of the weights behind those means. Wavenumbers are in h/Mpc.
    ``shares`` (T, G, D) are each sample's part of them. Visibilities' windows have no ``model``.
    ``axes`` (T, 3, 3) are the `beam_axes` of a tracked field.
    """

    triads: list[Closure]
    delays: NDArray
    lags: NDArray
    totals: NDArray
    geometry: WindowGrid
    setup: Setup
    shares: NDArray
    model: Visibilities | None
    axes: NDArray | None = None

    @classmethod
    def of(
        cls,
        spectra: Spectra,
        model: Visibilities,
        *,
        closure: bool = True,
        joint: bool = True,
        kind: int | None = None,
    ) -> "Windows":
        """The windows of the closure or visibility estimates, for the same samples and weights.

        With ``joint`` they belong to the average over triads, otherwise to each triad's own. A
        ``kind`` chooses the closure phases or the amplitudes, of spectra that have both.
        """
        samples, setup = spectra.samples, spectra.setup
        weights = samples.joint_weight
        if not joint:
            weights = np.broadcast_to(samples.weight[..., None], weights.shape)
        groups = np.arange(len(setup.triads))
        if kind is not None:
            groups = groups[setup.kinds == kind]
        triads, weights = [setup.triads[g] for g in groups], weights[:, groups]
        totals = weights.sum(axis=0)
        shares = weights / np.where(totals > 0, totals, 1)
        n_legs = len(triads[0].legs)
        lags = np.empty((*totals.shape, n_legs, setup.band.n_channels))
        lags[:] = taper_lags(setup.taper) / n_legs
        foregrounds = _phased(model) if closure else None
        for g, triad in enumerate(triads):
            if foregrounds is not None:
                used = ~samples.flagged[:, groups[g]]
                each = closure_response(foregrounds.baselines(triad.legs)[used], triad, setup)
                lags[g] = lags_of(np.tensordot(shares[used, g], each, axes=(0, 0)), setup.taper)
            elif model.pointing is not None:
                steps = setup.band.frequencies - setup.band.start
                moved = fringes_towards(triad.vectors, model.pointing, steps).real
                lags[g] *= np.tensordot(shares[:, g], moved, axes=(0, 0))
        lags *= _over_neighbours(setup)
        axes = None
        if model.pointing is not None:
            assert model.location is not None
            axes = beam_axes(model.pointing, model.location.lat.rad)
        geometry = WindowGrid.of(setup)
        return cls(triads, setup.delays, lags, totals, geometry, setup, shares, foregrounds, axes)

    @property
    def distances(self) -> Distances:
        return self.geometry.distances

    @property
    def _vectors(self) -> NDArray:
        return np.array([triad.vectors for triad in self.triads])

    def _centred(self, delays: NDArray) -> NDArray:
        return self.lags * at_delays(delays, self.geometry.band)[:, None]

    def transverse(self, k_perp: NDArray) -> NDArray:
        """The share of each leg's |Ã|² at each of the nodes ``k_perp``: shape (G, 3, n_nodes)."""
        if self.axes is None:
            return self.geometry.transverse(self._vectors, k_perp)
        some = self.axes[(2 * np.arange(_POINTINGS) + 1) * len(self.axes) // (2 * _POINTINGS)]
        projected = np.einsum("pab,gjb->pgja", some, self._vectors)
        return self.geometry.transverse(projected, k_perp).mean(axis=0)

    def line_of_sight(self, k_parallel: NDArray, delays: NDArray | None = None) -> NDArray:
        """Each leg's window per unit of signed k_∥: shape (G, D, 3, n_k).

        ``delays`` (D,) or (1,), in s, replaces the estimates' own.
        """
        lags = self._centred(self.delays if delays is None else delays)
        return np.maximum(self.geometry.line_of_sight(lags, k_parallel), 0)

    def convolve(
        self, k_perp: NDArray, k_parallel: NDArray, power: NDArray, legs: NDArray | float = 1.0
    ) -> NDArray:
        """The expected estimates (G, D) for ``power`` (n_k_perp, n_k) on a signed FFT grid.

        ``legs`` (G, 3, 1) is a factor on the power that each leg sees.
        """
        spacing = abs(k_parallel[1] - k_parallel[0])
        seen = legs * (self.transverse(k_perp) @ power)
        return np.einsum("gdjk,gjk->gd", self.line_of_sight(k_parallel), seen) * spacing

    def _kernels(self, g: int) -> tuple[NDArray, NDArray]:
        """What multiplies the signal of a triad's legs, and each sample's share (T, D).

        The kernels (T, 3, m, n_channels) are the real and imaginary parts of those whose
        transforms `closure_response` squares. In each sample their squares sum to 1.
        """
        taper, triad = self.setup.taper, self.triads[g]
        if self.model is None and self.axes is not None:
            moved = fringes_towards(triad.vectors, self.axes[:, 2], taper.band.frequencies)
            kernels, shares = np.stack([moved.real, moved.imag], axis=2), self.shares[:, g]
        elif self.model is None:
            kernels, shares = np.ones((1, len(triad.legs), 1, 1)), np.ones((1, self.delays.size))
        else:
            used = self.shares[:, g].any(axis=1)
            legs, shares = self.model.baselines(triad.legs)[used], self.shares[used, g]
            phasor = observable_of(triad, self.setup.options).carrier(legs)[:, None]
            both = np.stack([phasor / legs, phasor / legs.conj()], axis=2)
            both *= np.sqrt(triad.multiplicity)[:, None, None]
            kernels = np.concatenate([both.real, both.imag], axis=2)
        kernels = kernels * taper.weights
        return kernels / np.sqrt((kernels**2).sum(axis=(1, 2, 3), keepdims=True)), shares

    def weigh(self, covariances: Sequence[Sequence[NDArray]]) -> NDArray:
        """The expected estimates (G, D), given the covariance C(ν, ν′) on each leg of each triad.

        A kernel Ξ gives Σ Ξ(ν) Ξ*(ν′) C(ν, ν′) cos 2πτ(ν − ν′), in the units of C. If C depends
        only on ν − ν′, this is the convolution of its spectrum with the window.
        """
        n = self.setup.band.n_channels
        to_delays = at_delays(self.delays, self.setup.band) * _over_neighbours(self.setup)
        to_delays[:, 1:] *= 2
        expected = np.empty(self.totals.shape)
        for g, legs in enumerate(map(np.array, covariances)):
            kernels, shares = self._kernels(g)
            lags = [
                np.einsum(
                    "tjmn,tjmn,jn->t",
                    kernels[..., lag:],
                    kernels[..., : n - lag],
                    legs.diagonal(lag, 1, 2).copy(),
                )
                for lag in range(n)
            ]
            expected[g] = np.einsum("lt,td,dl->d", lags, shares, to_delays)
        return expected

    def sample(self, k_perp: NDArray, k_parallel: NDArray, power: NDArray) -> NDArray:
        """The same power at each delay's own k_∥, with no smoothing along the line of sight."""
        order = np.argsort(k_parallel)
        to_delays = onto_nodes(self.distances.k_parallel(self.delays), k_parallel[order])
        seen = self.transverse(k_perp) @ (to_delays @ power[:, order].T).T
        return np.einsum("gdj,gjd->gd", self.lags[..., 0], seen)

    def combine(self, values: NDArray) -> NDArray:
        """Average values (G, D, ...) over triads, at the delays that have any weight."""
        return combined(self.totals, values)

    def grid(self) -> tuple[NDArray, NDArray]:
        """Nodes of k_⊥ and of k_∥ ≥ 0 that resolve these windows."""
        return self.geometry.nodes(max(triad.lengths.max() for triad in self.triads))

    def cylindrical(self, delay: float) -> NDArray:
        """Each triad's window at one delay, per unit k_⊥ and k_∥, on `grid`: (G, n_⊥, n_∥)."""
        k_perp, k_parallel = self.grid()
        along = 2 * self.line_of_sight(k_parallel, np.array([delay]))[:, 0]
        return np.einsum("gjp,gjk->gpk", self.transverse(k_perp), along) / k_perp[1]

    def spherical(self) -> tuple[NDArray, NDArray]:
        """Nodes k, and the window matrix M (G, D, n_k): the expected estimate is M @ P(k)."""
        return self.geometry.spherical(self._vectors, self._centred(self.delays))
