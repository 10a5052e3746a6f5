"""The sums of |V|² on each baseline of a job, which all of its groups share."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from triadspec.estimate.core.delay import NoTaper, squared
from triadspec.estimate.core.inpaint import Gaps
from triadspec.estimate.fit.modes import reach_of_power
from triadspec.estimate.fit.ripples import flattening
from triadspec.estimate.fit.rows import GroupRows, folds_of
from triadspec.estimate.measure.chunk import combine, summing
from triadspec.estimate.measure.opening import Job


class BaselineSums:
    """Arrays have the axes (n_slots, n_folds, n_pairs, ...), where a slot is a half of a bin."""

    def __init__(self, job: Job) -> None:
        self._job = job
        data = job.chunk.data
        self._lengths = np.linalg.norm(data.array.vectors(data.pairs), axis=1)
        n_slots = (int(job.chunk.half.max()) + 1) * job.chunk.starts.size
        shape = (n_slots, job.cells.n_folds, len(data.pairs))
        self._power = np.zeros((*shape, data.band.n_channels))
        self._square = np.zeros(shape)
        self._weight = np.zeros(shape)

    def add(self, some: slice, visibilities: NDArray, used: NDArray) -> NDArray:
        """Add those of the visibilities that are ``used`` (n_times, n_pairs).

        Returns their |V|² (n_times × n_pairs, n_channels), with its gaps filled. A mean of rows
        that lack different channels would see the sky of a different time in each channel.
        """
        setup = self._job.setup
        power = squared(visibilities)
        used = used.copy()
        flags = np.isnan(power)
        for length in np.unique(np.ceil(self._lengths)) if flags.any() else ():
            own = np.ceil(self._lengths) == length
            rows = power[:, own].reshape(-1, power.shape[-1])
            reach = reach_of_power(length)
            gaps = Gaps.find(np.isnan(rows), NoTaper(setup.band), reach, setup.options.max_gap)
            power[:, own] = gaps.fill(rows).reshape(len(power), -1, power.shape[-1])
            used[:, own] &= gaps.usable.reshape(len(power), -1)

        n_pairs = self._lengths.size
        power = power.reshape(-1, power.shape[-1])
        folds, fold = np.unique(folds_of(self._job)[some], return_inverse=True)
        place = np.add.outer(fold * n_pairs, np.arange(n_pairs)).ravel()
        weight = (self._job.cells.weight[some, None] * used).ravel()
        matrix = summing(place, folds.size * n_pairs, weight)
        for sums, values in (
            (self._power, power),
            (self._square, setup.taper.average(power**2)),
            (self._weight, np.ones(len(power))),
        ):
            flat = sums.reshape(-1, *sums.shape[2:])
            flat[folds] += combine(matrix, values).reshape(folds.size, *sums.shape[2:])
        return power

    def _mean(self, sums: NDArray) -> NDArray:
        weight = np.maximum(self._weight.sum(axis=1), 1e-300)
        return (sums.sum(axis=1).T / weight.T).T

    @cached_property
    def _as_summed(self) -> NDArray:
        return self._mean(self._power)

    @cached_property
    def factors(self) -> NDArray:
        """`flattening` (n_slots, n_pairs, n_channels), once all pieces are in."""
        job = self._job
        # The baselines that stand for redundant averages close no loop of antennas.
        if job.plan.design.selection.averaged:
            return np.ones(self._as_summed.shape)
        power = np.ascontiguousarray(self._as_summed.swapaxes(0, 1))
        seen = self._weight.sum(axis=1).T > 0
        pairs = job.chunk.data.pairs
        return flattening(power, seen, pairs, self._lengths, job.setup.band).swapaxes(0, 1).copy()

    @cached_property
    def _flattened(self) -> NDArray:
        return self._as_summed * self.factors

    def _to_legs(self, rows: GroupRows) -> sparse.csr_array:
        """Takes values for each slot and baseline to their means for each slot and leg."""
        shares = rows.member_shares
        n_slots, n_pairs, n_legs = len(shares), self._lengths.size, rows.columns.shape[1]
        slot = np.arange(n_slots)[:, None, None]
        places = np.broadcast_arrays(
            slot * n_legs + np.arange(n_legs), slot * n_pairs + rows.columns
        )
        values = np.broadcast_to(shares[..., None], places[0].shape)
        coordinates = tuple(each.ravel() for each in places)
        return sparse.csr_array(
            (values.ravel(), coordinates), (n_slots * n_legs, n_slots * n_pairs)
        )

    def of_legs(self, rows: GroupRows) -> tuple[NDArray, NDArray, NDArray]:
        """A group's mean |V|² (n_slots, n_legs, n_channels), with ripples out and as summed.

        The third array (n_slots, n_legs) is the mean over the band of |V|⁴, as summed.
        """
        matrix = self._to_legs(rows)
        shape = (len(self._weight), rows.columns.shape[1], -1)
        flattened, as_summed, square = (
            combine(matrix, each.reshape(matrix.shape[1], -1)).reshape(shape)
            for each in (self._flattened, self._as_summed, self._mean(self._square))
        )
        return flattened, as_summed, square[..., 0]

    def of_members(self, rows: GroupRows) -> NDArray:
        """Each member's sums of |V|² (n_slots, n_folds, n_members, n_legs, n_channels)."""
        weight = np.maximum(self._weight[:, :, rows.columns], 1e-300)
        sums = self._power[:, :, rows.columns] * self.factors[:, None, rows.columns]
        sums *= (rows.in_members[..., None] / weight)[..., None]
        return sums
