"""The window of the averaged spectrum, with the filling of gaps, summed up a chunk at a time.

Gaps are filled after the foregrounds have multiplied the signal, so a sample's window is that of
its foregrounds convolved with that of its gaps, and their lags multiply. That is exact without
gaps, and with them it neglects only how the foregrounds' brightness varies from gap to gap.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from triadspec.estimate.core.inpaint import plain_kernel
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.measure.filling import FilledAverages
from triadspec.estimate.measure.group import GroupResult
from triadspec.estimate.windows.grid import (
    WindowGrid,
    at_delays,
    closure_response,
    lags_of,
    taper_lags,
)

# The taper's own lags are lost in round-off below this.
_SMALLEST_LAG = 1e-14
_BINS_AT_A_TIME = 48


@dataclass(frozen=True, kw_only=True)
class AverageWindow:
    """The expected estimates in B bins of k are ``closure`` (B, n_k) @ P(``k_true``).

    ``vis`` is the same for visibilities, and NaN for raw data. ``kernel`` (n_channels, B, m) is
    the samples' mean `Gaps.kernel`, smoothed, at the m delays of each bin, and ``k_modes`` the
    wavenumber of each delay of the band.
    """

    k_true: NDArray
    closure: NDArray
    vis: NDArray
    kernel: NDArray
    k_modes: NDArray


class WindowSums:
    """Weighted sums of the samples' lags, for each length of baseline to the nearest metre."""

    def __init__(self, setup: Setup) -> None:
        self._neighbours, setup = setup.neighbours, setup.measured
        vectors = np.concatenate([triad.vectors for triad in setup.triads])
        lengths = np.rint(np.hypot(vectors[:, 0], vectors[:, 1]))
        _, first, which = np.unique(lengths, return_index=True, return_inverse=True)
        self._vectors, self._length_of = vectors[first], setup.by_group(which)
        n_channels, self._setup = setup.band.n_channels, setup
        self._closure, self._vis = np.zeros((2, setup.kept.size, first.size, n_channels))
        self._kernel = np.zeros((n_channels, setup.kept.size), dtype=complex)
        self._total = np.zeros(setup.kept.size)
        self._taper_lags = taper_lags(setup.taper)
        self._centring = at_delays(setup.delays, setup.band)

    def add(
        self,
        groups: Sequence[GroupResult],
        joint_weight: NDArray,
        leg_weights: list[NDArray] | None = None,
    ) -> None:
        """Add a chunk's samples, with their weights (T, G, D) and any of `gather_samples`."""
        setup = self._setup
        self._total += joint_weight.sum(axis=(0, 1))
        for index, group in enumerate(groups):
            weight = joint_weight[:, index]
            if not weight.any():
                continue
            # In a combination, a leg does not count by its share of the group's own power.
            factor = None
            if leg_weights is not None:
                plain = weight[:, None] * group.shares[..., None]
                factor = leg_weights[index] / np.where(plain > 0, plain, 1)
            closure_lags = partial(self._closure_lags, group.model, index, factor)
            self._add(
                self._closure, index, closure_lags, weight, group.spectra.response, group.filling
            )
            if (vis := group.vis) is not None:
                vis_lags = partial(self._vis_lags, group.shares.shape[1])
                self._add(self._vis, index, vis_lags, weight, vis.response, vis.filling)
            plain = plain_kernel(setup.taper, setup.step)
            self._kernel += plain * weight.sum(axis=0)
            for bins, first, second in group.filling.kernels():
                self._kernel += ((first + second) / 2 - plain) * weight[bins].sum(axis=0)

    def _closure_lags(
        self, model: NDArray, index: int, factor: NDArray | None, weight: NDArray, bins: NDArray
    ) -> NDArray:
        """The sum (D, n_legs, n_channels) over some bins of a group's lags times their weights."""
        setup, total = self._setup, np.zeros(())
        # A few at a time stay in the processor's cache.
        for some in np.array_split(bins, bins.size // _BINS_AT_A_TIME + 1):
            response = closure_response(model[some], setup.triads[index], setup)
            if factor is None:
                total = total + np.tensordot(weight[some], response, axes=(0, 0))
            else:
                total = total + np.einsum("td,tjd,tjn->djn", weight[some], factor[some], response)
        return lags_of(total, setup.taper)

    def _vis_lags(self, n_legs: int, weight: NDArray, bins: NDArray) -> NDArray:
        each = np.tile(self._taper_lags / n_legs, (n_legs, 1))
        return weight[bins].sum(axis=0)[:, None, None] * each

    def _add(
        self,
        sums: NDArray,
        index: int,
        lags: Callable[[NDArray, NDArray], NDArray],
        weight: NDArray,
        response: NDArray,
        filling: FilledAverages,
    ) -> None:
        weight = weight / np.minimum(response, 1)
        whole = weight.any(axis=1)
        added = np.zeros(
            (weight.shape[1], len(self._length_of[index]), self._setup.band.n_channels)
        )
        for bins, first, second in filling.kernels():
            whole[bins] = False
            gaps = _kernel_lags(first, second) / (self._taper_lags + _SMALLEST_LAG)
            added += lags(weight, np.array(bins)) * gaps[:, None]
        added += lags(weight, np.flatnonzero(whole)) * self._centring[:, None]
        for leg, length in enumerate(self._length_of[index]):
            sums[:, length] += added[:, leg]

    def window(self) -> AverageWindow:
        """The window of the mean, at the delays that have any weight."""
        setup, bins = self._setup, self._neighbours[self._total[self._neighbours[:, 0]] > 0]
        sums = [self._closure, self._vis] if self._vis.any() else [self._closure]
        lags = np.array([part[bins].sum(axis=1) for part in sums])
        lags /= self._total[bins].sum(axis=1)[:, None, None]
        vectors = np.array([self._vectors] * len(sums))
        k_true, matrices = WindowGrid.of(setup).spherical(vectors, lags, setup.channels)
        k_perp = setup.distances.k_perpendicular(np.linalg.norm(self._vectors, axis=1).mean())
        return AverageWindow(
            k_true=k_true,
            closure=matrices[0],
            vis=matrices[1] if len(sums) == 2 else np.full_like(matrices[0], np.nan),
            kernel=setup.channels.smoothed(self._kernel[:, bins] / self._total[bins]),
            k_modes=np.hypot(k_perp, setup.distances.k_parallel(setup.band.delays)),
        )


def _kernel_lags(first: NDArray, second: NDArray) -> NDArray:
    """The even part (D, n_channels) of the correlation of two kernels (n_channels, D)."""
    n = len(first)
    ours = scipy.fft.fft(first.T, 2 * n)
    theirs = ours if second is first else scipy.fft.fft(second.T, 2 * n)
    return scipy.fft.rfft((ours * theirs.conj()).real, norm="forward")[:, :n].real
