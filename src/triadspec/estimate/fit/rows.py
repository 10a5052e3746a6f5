"""Which rows of a group enter its sums, and which of their channels had data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from triadspec.estimate.core.delay import NoTaper
from triadspec.estimate.core.inpaint import Gaps
from triadspec.estimate.fit.modes import reach_of_product
from triadspec.estimate.measure.chunk import summing
from triadspec.estimate.measure.opening import Job
from triadspec.estimate.measure.phases import Reason
from triadspec.estimate.select.design import Piece


@dataclass(frozen=True, kw_only=True)
class RowsOfPiece:
    """The rows of a group that one piece holds, for each of its integrations and members.

    Attributes
    ----------
    part : their place among all the rows of the job
    gaps : how their triple products are filled
    weight : (n_rows,) zero for those that cannot be used
    to_cells : adds them up in the ``cells`` that they belong to
    to_members : adds them up by member, in each of the ``folds`` of halves of bins that they reach
    """

    part: slice
    gaps: Gaps
    weight: NDArray
    cells: slice
    to_cells: sparse.csr_array
    folds: NDArray
    to_members: sparse.csr_array


def folds_of(job: Job) -> NDArray:
    """Each integration's place in a flattened array (n_halves, n_bins, n_folds)."""
    cells = job.cells
    slot = cells.half * job.chunk.starts.size + cells.bin
    return slot if cells.fold is None else 2 * slot + cells.fold


class GroupRows:
    """The account of one group's rows in a job. A *slot* is a half of a bin.

    Attributes
    ----------
    columns, backwards : (n_members, n_legs) each leg's baseline, and whether it runs against it
    flags : (n_rows, n_channels) the channels that had no data
    reason, gap, weight : (n_rows,) a `Reason`, the ``max_gap`` that it needs, and its weight
    in_members : (n_slots, n_folds, n_members) the sums of the weights
    in_cells : (n_cells,) the same
    """

    def __init__(self, job: Job, index: int) -> None:
        self._job = job
        self.index = index
        self.triad = job.setup.triads[index]
        self.labels = job.chunk.rows(index)
        members = job.chunk.members
        self.columns, self.backwards = members.loops.locate(members.columns(index))
        n_rows = self.labels.bin.size
        n_slots = self.labels.n_halves * self.labels.n_bins
        self.flags = np.empty((n_rows, job.setup.band.n_channels), dtype=bool)
        self.reason = np.empty(n_rows, dtype=int)
        self.gap = np.empty(n_rows)
        self.weight = np.empty(n_rows)
        self.in_members = np.zeros((n_slots, job.cells.n_folds, len(self.columns)))
        self.in_cells = np.zeros(job.cells.n_folds * job.cells.starts.size)

    def add(self, some: slice, piece: Piece, lacking: NDArray | None) -> RowsOfPiece:
        """Take in the next of `Cells.pieces`. ``lacking`` flags more of its visibilities."""
        setup = self._job.setup
        cells = self._job.cells
        size = len(self.columns)
        part = slice(some.start * size, some.stop * size)
        flags = np.isnan(piece.phasors[:, piece.members.groups[self.index]].real)
        if lacking is not None:
            flags |= lacking[:, self.columns].any(axis=2)
        flags = self.flags[part] = flags.reshape(-1, flags.shape[-1])
        reach = reach_of_product(self.triad.lengths)
        gaps = Gaps.find(flags, NoTaper(setup.band), reach, setup.options.max_gap)
        conditions = [flags.all(axis=1), ~gaps.usable]
        self.reason[part] = np.select(conditions, [Reason.NO_DATA, Reason.WIDE_GAP], Reason.NONE)
        self.gap[part] = gaps.needed
        weight = self.weight[part] = np.repeat(cells.weight[some], size) * gaps.usable

        first, last = cells.block[[some.start, some.stop - 1]]
        ours = slice(cells.n_folds * first, cells.n_folds * (last + 1))
        cell = np.repeat(cells.cell[some], size) - ours.start
        to_cells = summing(cell, ours.stop - ours.start, weight)
        self.in_cells[ours] = to_cells.sum(axis=1)
        folds, fold = np.unique(folds_of(self._job)[some], return_inverse=True)
        member = np.add.outer(fold * size, np.arange(size)).ravel()
        to_members = summing(member, folds.size * size, weight)
        self.in_members.reshape(-1, size)[folds] += to_members.sum(axis=1).reshape(-1, size)
        return RowsOfPiece(
            part=part,
            gaps=gaps,
            weight=weight,
            cells=ours,
            to_cells=to_cells,
            folds=folds,
            to_members=to_members,
        )

    @cached_property
    def in_slots(self) -> NDArray:
        """The sum (n_slots,) of the weights, once all pieces are in."""
        return self.in_members.sum(axis=(1, 2))

    @cached_property
    def member_shares(self) -> NDArray:
        """Each member's part (n_slots, n_members) in the mean."""
        return self.in_members.sum(axis=1) / np.maximum(self.in_slots, 1e-300)[:, None]

    @cached_property
    def share(self) -> NDArray:
        """Each row's part (n_rows,) in the mean of its slot."""
        return self.weight / np.maximum(self.in_slots, 1e-300)[self.labels.slot]

    @cached_property
    def observed(self) -> NDArray:
        """The share (n_slots, n_channels) of each mean that was not filled."""
        gappy = np.flatnonzero(self.flags.any(axis=1) & (self.weight > 0))
        to_slots = summing(self.labels.slot[gappy], self.in_slots.size, self.share[gappy])
        observed = (self.in_slots > 0)[:, None] - to_slots @ self.flags[gappy]
        return np.where(observed > 1e-9, observed, 0)
