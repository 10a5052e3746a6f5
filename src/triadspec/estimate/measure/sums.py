"""Coherent averages over any number of nights, in bounded memory.

These are the estimator's stages 3 and 4, on a few nights at a time. Closure phases are filled as
they are read, and are kept only as sums over *cells*: one fold of one night in one half of a bin.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from triadspec.estimate.measure.chunk import Chunk, Rows, combine
from triadspec.estimate.measure.foregrounds import ModelRows
from triadspec.estimate.measure.group import GroupAverages, data_fringes, visibility_gaps
from triadspec.estimate.core.inpaint import smooth_modes, smoothed
from triadspec.estimate.measure.phases import (
    ClosurePhases,
    MeanPhases,
    Reason,
    at_unit_length,
    flag_and_fill,
    rows_to_average,
)
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.core.robust import geometric_median_weights


def _summing(labels: NDArray, size: int, weights: NDArray | None = None) -> sparse.csr_array:
    """The matrix that adds up the rows that have each label."""
    weights = np.ones(labels.size) if weights is None else weights
    return sparse.csr_array((weights, (labels, np.arange(labels.size))), shape=(size, labels.size))


@dataclass(frozen=True)
class Cells:
    """The labels of a chunk's integrations, which are sorted by bin, half and night."""

    bin: NDArray
    half: NDArray
    night: NDArray
    fold: NDArray

    @cached_property
    def block(self) -> NDArray:
        """Each integration's night in its half of its bin, counted from 0."""
        changes = np.diff([self.bin, self.half, self.night]).any(axis=0)
        return np.concatenate([[0], np.cumsum(changes)])

    @cached_property
    def starts(self) -> NDArray:
        """The first integration of each block."""
        return np.unique(self.block, return_index=True)[1]

    @cached_property
    def cell(self) -> NDArray:
        return 2 * self.block + self.fold

    def pieces(self, most: int) -> Iterator[slice]:
        """Runs of whole blocks, each of about ``most`` integrations."""
        firsts = self.starts[np.unique(self.starts // most, return_index=True)[1]]
        return (slice(start, stop) for start, stop in pairwise([*firsts, self.bin.size]))


class GroupSums:
    """The sums of one group in one chunk.

    Attributes
    ----------
    by_cell, in_cell : (n_cells, n_channels) sums of filled phasors, and (n_cells,) their terms. A
        cell holds its least badly flagged spectra, and ``least`` is their `Reason`.
    by_member, in_member : (n_bins, 2 folds, n_members, ...) the same, of unflagged spectra
    """

    def __init__(
        self, chunk: Chunk, cells: Cells, model: ModelRows, index: int, setup: Setup
    ) -> None:
        self._chunk, self._model, self._index, self._setup = chunk, model, index, setup
        self.cells, self._rows = cells, chunk.rows(setup.groups[index])
        self._size = len(setup.groups[index].members)
        n_cells, n_rows, n_channels = (
            2 * cells.starts.size,
            self._rows.bin.size,
            setup.band.n_channels,
        )
        self.least = np.full(n_cells, int(Reason.NO_DATA))
        self.by_cell = np.zeros((n_cells, n_channels), dtype=complex)
        self.in_cell = np.zeros(n_cells)
        self.by_member = np.zeros((self._rows.n_bins, 2, self._size, n_channels), np.complex64)
        self.in_member = np.zeros(self.by_member.shape[:3])
        self._observed = np.zeros((n_cells, n_channels))
        self._legs: NDArray | None = None
        self._fringes = data_fringes(chunk, index, setup)
        self._flags = np.empty((n_rows, n_channels), dtype=bool)
        self._reason, self._gap = np.empty(n_rows, dtype=int), np.empty(n_rows)

    def add(self, times: slice, phasors: NDArray, legs: NDArray | None) -> None:
        """Add one of `Cells.pieces`: exp(i φ) (n_times, n_members, n_channels), and its legs."""
        part, setup = slice(times.start * self._size, times.stop * self._size), self._setup
        whole = self._rows
        rows = Rows(
            bin=whole.bin[part],
            half=whole.half[part],
            member=whole.member[part],
            model=whole.model[part],
        )
        phases = ClosurePhases(phasor=phasors.reshape(-1, phasors.shape[-1]))
        filled = flag_and_fill(phases, self._model, rows, setup.triads[self._index], setup)
        self._flags[part], self._reason[part] = filled.flags, filled.reason
        self._gap[part] = filled.gap

        cell = np.repeat(self.cells.cell[times], self._size)
        np.minimum.at(self.least, cell, filled.reason)
        kept = (filled.reason == self.least[cell]) & (filled.reason < Reason.WIDE_GAP)
        first = 2 * self.cells.block[times.start]
        ours = slice(first, 2 * self.cells.block[times.stop - 1] + 2)
        matrix = _summing(cell - first, ours.stop - first, kept.astype(float))
        self.by_cell[ours], self.in_cell[ours] = matrix @ filled.phasor, matrix.sum(axis=1)
        gappy = np.flatnonzero(filled.flags.any(axis=1) & kept)
        self._observed[ours] = self.in_cell[ours, None] - matrix[:, gappy] @ filled.flags[gappy]

        slot = (rows.bin * 2 + cell % 2) * self._size + rows.member
        sound = (filled.reason == Reason.NONE).astype(np.float32)
        by_member = _summing(slot, self.in_member.size, sound)
        self.by_member += (by_member @ filled.phasor).reshape(self.by_member.shape)
        self.in_member += by_member.sum(axis=1).reshape(self.in_member.shape)
        if legs is not None:
            if self._legs is None:
                self._legs = np.zeros((self.least.size, *legs.shape[1:]), dtype=complex)
            legs = visibility_gaps(filled.flags, self._index, setup).fill(legs)
            self._legs[ours] = combine(matrix, self._fringes.stop(np.nan_to_num(legs), part))

    def averages(self, *, median: bool) -> GroupAverages:
        """The mean over each half's nights, or the geometric median of their spectra."""
        rows, cells = self._rows, self.cells
        reason, used = rows_to_average(self._reason, rows)
        cell_of_row = np.repeat(cells.cell, self._size)
        in_use = np.bincount(cell_of_row[used], minlength=self.least.size) > 0
        counts = (self.in_cell * in_use).reshape(-1, 2).sum(axis=1)
        slot = (cells.half * rows.n_bins + cells.bin)[cells.starts]
        count = np.bincount(slot, counts, rows.n_halves * rows.n_bins).astype(int)

        # The share of each spectrum of a block in its average.
        share = 1 / np.maximum(count, 1)[slot]
        if median:
            sums = (self.by_cell * in_use[:, None]).reshape(counts.size, 2, -1).sum(axis=1)
            share = self._median_shares(sums, counts, slot)
        share = np.repeat(share, 2) * in_use
        matrix = _summing(np.repeat(slot, 2), count.size, share)

        def mean(sums: NDArray) -> NDArray:
            return combine(matrix, sums).reshape(rows.n_halves, rows.n_bins, *sums.shape[1:])

        count = count.reshape(rows.n_halves, -1)
        return GroupAverages(
            rows=rows,
            model=self._model,
            mean=MeanPhases(
                phasor=at_unit_length(mean(self.by_cell), count),
                share=share[cell_of_row] * used,
                count=count,
                reason=reason,
                observed=mean(self._observed).mean(axis=0),
            ),
            flags=self._flags,
            gap=self._gap,
            legs=None if self._legs is None else mean(self._legs),
        )

    def _median_shares(self, sums: NDArray, counts: NDArray, slot: NDArray) -> NDArray:
        """A night has one weight in all channels, so the median stays a linear average.

        The filling of gaps, the noise and the windows then hold for it as they do for a mean.
        """
        spectra = sums / np.maximum(counts, 1)[:, None]
        # Within the wedge, nights differ by the sky's drift, which is no fault.
        modes = smooth_modes(self._setup.band, self._setup.wedge_edges[self._index])
        spectra -= smoothed(spectra, modes)
        share = np.zeros(counts.size)
        for number in np.unique(slot[counts > 0]):
            nights = np.flatnonzero((slot == number) & (counts > 0))
            weights = geometric_median_weights(spectra[nights], counts[nights])
            share[nights] = weights / counts[nights]
        return share
