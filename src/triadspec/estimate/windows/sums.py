"""The window of the averaged spectrum, with the filling of gaps, summed up a chunk at a time.

Gaps are filled after the foregrounds have multiplied the signal, so a sample's window is that of
its foregrounds convolved with that of its gaps, and their lags multiply. That is exact without
gaps, and with them it neglects only how the foregrounds' brightness varies from gap to gap.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core.inpaint import plain_kernel
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.measure.filling import Kernels
from triadspec.estimate.measure.group import GroupResult
from triadspec.estimate.windows.grid import (
    WindowGrid,
    at_delays,
    closure_response,
    lags_of,
    taper_lags,
)
from triadspec.physics.cosmology import SPEED_OF_LIGHT

# The taper's own lags are lost in round-off below this.
_SMALLEST_LAG = 1e-14
_BINS_AT_A_TIME = 48
# The fit's modes reach 4 / bandwidth beyond a horizon, and are nearly complete up to 3 / bandwidth.
_FITTED_BEYOND = 3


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


@dataclass(frozen=True, kw_only=True)
class WindowSums:
    """Weighted sums over samples, at D delays.

    Attributes
    ----------
    closure, vis : (D, n_lengths, n_channels) of the lags, for each length of baseline
    kernel, total : (n_channels, D) of the kernels, and (D,) of the weights
    """

    closure: NDArray
    vis: NDArray
    kernel: NDArray
    total: NDArray

    def __add__(self, other: Self) -> Self:
        return type(self)(**{name: own + vars(other)[name] for name, own in vars(self).items()})


class AverageWindows:
    """Makes `WindowSums`, for lengths of baseline to the nearest metre, and the window of those."""

    def __init__(self, setup: Setup) -> None:
        self._neighbours = setup.neighbours
        setup = setup.measured
        vectors = np.concatenate([triad.vectors for triad in setup.triads])
        lengths = np.rint(np.hypot(vectors[:, 0], vectors[:, 1]))
        _, first, which = np.unique(lengths, return_index=True, return_inverse=True)
        self._vectors = vectors[first]
        self._length_of = setup.by_group(which)
        self._setup = setup
        self._taper_lags = taper_lags(setup.taper)
        self._centring = at_delays(setup.delays, setup.band)

    def sums_of(
        self,
        groups: Sequence[GroupResult],
        joint_weight: NDArray,
        leg_weights: list[NDArray] | None = None,
    ) -> WindowSums:
        """Of a job's samples, with their weights (T, G, D) and any of `gather_samples`."""
        setup = self._setup
        closure, of_vis = np.zeros((2, setup.kept.size, len(self._vectors), setup.band.n_channels))
        total = joint_weight.sum(axis=(0, 1))
        kernel = plain_kernel(setup.taper, setup.step) * total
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
            response = group.spectra.response
            self._add(closure, index, closure_lags, weight, response, group.kernels, kernel)
            if (vis := group.vis) is not None:
                vis_lags = partial(self._vis_lags, group.shares.shape[1])
                self._add(of_vis, index, vis_lags, weight, vis.response, vis.kernels)
        return WindowSums(closure=closure, vis=of_vis, kernel=kernel, total=total)

    def _closure_lags(
        self, model: NDArray, index: int, factor: NDArray | None, weight: NDArray, bins: NDArray
    ) -> NDArray:
        """The sum (D, n_legs, n_channels) over some bins of a group's lags times their weights."""
        setup = self._setup
        total = np.zeros(())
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
        kernels: Kernels,
        kernel_sum: NDArray | None = None,
    ) -> None:
        setup = self._setup
        raised = weight / np.minimum(response, 1)
        whole = np.asarray(weight.any(axis=1))
        added = np.zeros((weight.shape[1], len(self._length_of[index]), setup.band.n_channels))
        for bins, own_lags, kernel in kernels.in_sets(weight, raised):
            whole[bins] = False
            gaps = own_lags / (self._taper_lags + _SMALLEST_LAG)
            added += lags(raised, np.array(bins)) * gaps[:, None]
            if kernel_sum is not None:
                change = kernel - plain_kernel(setup.taper, setup.step)
                kernel_sum += change * weight[bins].sum(axis=0)
        if whole.any():
            added += lags(raised, np.flatnonzero(whole)) * self._centring[:, None]
        for leg, length in enumerate(self._length_of[index]):
            sums[:, length] += added[:, leg]

    def window(self, found: WindowSums) -> AverageWindow:
        """The window of the mean, at the delays that have any weight."""
        setup = self._setup
        bins = self._neighbours[found.total[self._neighbours[:, 0]] > 0]
        sums = [found.closure, found.vis] if found.vis.any() else [found.closure]
        lags = np.array([part[bins].sum(axis=1) for part in sums])
        lags /= found.total[bins].sum(axis=1)[:, None, None]
        vectors = np.array([self._vectors] * len(sums))
        unseen = np.zeros(vectors.shape[:2])
        if setup.fitted:
            # Such a signal is as smooth as a foreground, and the fit takes all of it. The product
            # of the lags cannot know that, and would scatter some of it to high delays.
            horizons = np.linalg.norm(self._vectors, axis=1) / SPEED_OF_LIGHT
            unseen[0] = horizons + _FITTED_BEYOND / setup.band.bandwidth
        k_true, matrices = WindowGrid.of(setup).spherical(vectors, lags, setup.channels, unseen)
        k_perp = setup.distances.k_perpendicular(np.linalg.norm(self._vectors, axis=1).mean())
        return AverageWindow(
            k_true=k_true,
            closure=matrices[0],
            vis=matrices[1] if len(sums) == 2 else np.full_like(matrices[0], np.nan),
            kernel=setup.channels.smoothed(found.kernel[:, bins] / found.total[bins]),
            k_modes=np.hypot(k_perp, setup.distances.k_parallel(setup.band.delays)),
        )
