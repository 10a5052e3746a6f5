"""The windows of each triad of a simulation, against which its truth is measured.

They take the data to have no gaps. `estimate.windows.sums` gives the window of any average.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from triadspec.cosmology import Distances
from triadspec.estimate.results.tables import Spectra
from triadspec.estimate.windows.grid import (
    WindowGrid,
    at_delays,
    closure_response,
    lags_of,
    onto_nodes,
    taper_lags,
)
from triadspec.instrument.triads import Triad
from triadspec.visibilities.arrays import Visibilities


@dataclass(frozen=True)
class Windows:
    """The windows of G triads' mean spectra at D delays.

    ``lags`` (G, D, 3, n_channels) are those of the mean `closure_response`;
    ``totals`` (G, D) are the sums of the weights behind those means. Wavenumbers are in h/Mpc.
    """

    triads: list[Triad]
    delays: NDArray
    lags: NDArray
    totals: NDArray
    geometry: WindowGrid

    @classmethod
    def of(
        cls, spectra: Spectra, model: Visibilities, *, closure: bool = True, joint: bool = True
    ) -> "Windows":
        """The windows of the closure or visibility estimates, for the same samples and weights.

        With ``joint`` they belong to the average over triads, otherwise to each triad's own.
        """
        samples, setup = spectra.samples, spectra.setup
        weights = samples.joint_weight
        if not joint:
            weights = np.broadcast_to(samples.weight[..., None], weights.shape)
        totals = weights.sum(axis=0)
        lags = np.empty((*totals.shape, 3, setup.band.n_channels))
        lags[:] = taper_lags(setup.taper) / 3
        for g, triad in enumerate(setup.triads if closure else []):
            used = ~samples.flagged[:, g]
            each = closure_response(model.baselines(triad.legs)[used], triad, setup)
            shares = weights[used, g] / np.where(totals[g] > 0, totals[g], 1)
            lags[g] = lags_of(np.tensordot(shares, each, axes=(0, 0)), setup.taper)
        # A mean over neighbouring delays has the mean of their windows.
        offsets = np.arange(setup.options.delay_bin) - setup.options.delay_bin // 2
        lags *= at_delays(offsets / setup.band.bandwidth, setup.band).mean(axis=0)
        return cls(setup.triads, setup.delays, lags, totals, WindowGrid.of(setup))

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
        return self.geometry.transverse(self._vectors, k_perp)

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

    def sample(self, k_perp: NDArray, k_parallel: NDArray, power: NDArray) -> NDArray:
        """The same power at each delay's own k_∥, with no smoothing along the line of sight."""
        order = np.argsort(k_parallel)
        to_delays = onto_nodes(self.distances.k_parallel(self.delays), k_parallel[order])
        seen = self.transverse(k_perp) @ (to_delays @ power[:, order].T).T
        return np.einsum("gdj,gjd->gd", self.lags[..., 0], seen)

    def combine(self, values: NDArray) -> NDArray:
        """Average values (G, D, ...) over triads, at the delays that have any weight."""
        totals = self.totals.sum(axis=0)
        shares = self.totals[:, totals > 0] / totals[totals > 0]
        return np.einsum("gd,gd...->d...", shares, values[:, totals > 0])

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
