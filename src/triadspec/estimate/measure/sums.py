"""Coherent averages over any number of nights, in bounded memory.

Closure phases are filled as they are read, a few nights at a time, and are kept only as sums over
*cells*: one fold of one night in one half of a bin.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from triadspec.estimate.core.robust import geometric_median_weights
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.core.smooth import smooth_modes, smoothed
from triadspec.estimate.measure.chunk import Chunk, combine
from triadspec.estimate.measure.foregrounds import ModelRows
from triadspec.estimate.measure.group import CoherentMeans, data_fringes, visibility_gaps
from triadspec.estimate.measure.phases import (
    MeanPhases,
    Reason,
    at_unit_length,
    flag_and_fill,
    rough_variance,
    rows_to_average,
)


def _summing(labels: NDArray, size: int, weights: NDArray) -> sparse.csr_array:
    """The matrix that adds up the rows that have each label. One of no weight may be NaN."""
    taken = np.flatnonzero(weights)
    taken = taken[np.argsort(labels[taken], kind="stable")]
    starts = np.searchsorted(labels[taken], np.arange(size + 1))
    return sparse.csr_array((weights[taken], taken, starts), shape=(size, labels.size))


@dataclass(frozen=True)
class Cells:
    """The labels of a chunk's integrations, which are sorted by bin, half and night.

    ``weight`` is `Timeline.weight`. ``fold`` is 0 or 1, or None if no null test needs folds.
    """

    bin: NDArray
    half: NDArray
    night: NDArray
    weight: NDArray
    fold: NDArray | None

    @property
    def n_folds(self) -> int:
        return 1 if self.fold is None else 2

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
        return self.block if self.fold is None else 2 * self.block + self.fold

    def pieces(self, most: int) -> Iterator[slice]:
        """Runs of whole blocks, each of about ``most`` integrations."""
        firsts = self.starts[np.unique(self.starts // most, return_index=True)[1]]
        return (slice(start, stop) for start, stop in pairwise([*firsts, self.bin.size]))


class GroupSums:
    """The sums of one group in one chunk.

    Attributes
    ----------
    by_cell, in_cell : (n_cells, n_channels) weighted sums of filled phasors, and (n_cells,) their
        weights. A cell holds its least badly flagged spectra, and ``least`` is their `Reason`.
    by_member, in_member : (n_bins, 2 folds, n_members, ...) the same, of unflagged spectra; empty
        without folds
    """

    def __init__(
        self, chunk: Chunk, cells: Cells, model: ModelRows, index: int, setup: Setup
    ) -> None:
        self._model, self._index, self._setup = model, index, setup
        self.cells, self._rows = cells, chunk.rows(index)
        self._size, n_channels = len(setup.groups[index].members), setup.band.n_channels
        n_cells, n_rows = cells.n_folds * cells.starts.size, self._rows.bin.size
        self.least = np.full(n_cells, int(Reason.NO_DATA))
        self.by_cell = np.empty((n_cells, n_channels), dtype=complex)
        self.in_cell = np.zeros(n_cells)
        n_bins = 0 if cells.fold is None else self._rows.n_bins
        self.by_member = np.zeros((n_bins, 2, self._size, n_channels), np.complex64)
        self.in_member = np.zeros(self.by_member.shape[:3])
        self._filled = np.zeros((n_cells, n_channels))
        self._scatter = np.full(n_cells, np.nan)
        self._legs: list[NDArray] = []
        self._fringes = data_fringes(chunk, index, setup)
        self._flags = np.empty((n_rows, n_channels), dtype=bool)
        self._reason, self._gap = np.empty(n_rows, dtype=int), np.empty(n_rows)

    def add(self, times: slice, phasors: NDArray, legs: NDArray | None) -> None:
        """Add the next of `Cells.pieces`: exp(i φ) (n_times, n_members, n_channels), and legs."""
        part, setup = slice(times.start * self._size, times.stop * self._size), self._setup
        rows, cells, phasors = self._rows[part], self.cells, phasors.reshape(-1, phasors.shape[-1])
        filled = flag_and_fill(phasors, self._model, rows, setup.triads[self._index], setup)
        self._flags[part], self._reason[part] = filled.flags, filled.reason
        self._gap[part] = filled.gap

        cell, weight = (np.repeat(each[times], self._size) for each in (cells.cell, cells.weight))
        np.minimum.at(self.least, cell, filled.reason)
        kept = (filled.reason == self.least[cell]) & (filled.reason < Reason.WIDE_GAP)
        first, last = cells.block[[times.start, times.stop - 1]]
        ours = slice(cells.n_folds * first, cells.n_folds * (last + 1))
        matrix = _summing(cell - ours.start, ours.stop - ours.start, kept * weight)
        self.by_cell[ours], self.in_cell[ours] = combine(matrix, filled.phasor), matrix.sum(axis=1)
        if (gappy := np.flatnonzero(filled.flags.any(axis=1) & kept)).size:
            self._filled[ours] = matrix[:, gappy] @ filled.flags[gappy]
        if setup.is_amplitude[self._index]:
            self._scatter[ours] = matrix @ rough_variance(filled, self._index, setup)

        if cells.fold is not None:
            slot = (rows.bin * 2 + cell % 2) * self._size + rows.member
            by_member = _summing(slot, self.in_member.size, (filled.reason == Reason.NONE) * weight)
            self.by_member += combine(by_member, filled.phasor).reshape(self.by_member.shape)
            self.in_member += by_member.sum(axis=1).reshape(self.in_member.shape)
        if legs is not None:
            legs = visibility_gaps(filled.flags, self._index, setup).fill(legs)
            self._legs.append(combine(matrix, self._fringes.stop(legs, part)))

    def means(self, *, median: bool) -> CoherentMeans:
        """The mean over each half's nights, or the geometric median of their spectra."""
        rows, cells, n_slots = self._rows, self.cells, self._rows.n_halves * self._rows.n_bins
        reason, used = rows_to_average(self._reason, rows)
        cell_of_row = np.repeat(cells.cell, self._size)
        in_use = np.bincount(cell_of_row[used], minlength=self.least.size) > 0
        in_block = (self.in_cell * in_use).reshape(-1, cells.n_folds).sum(axis=1)
        slot = (cells.half * rows.n_bins + cells.bin)[cells.starts]
        weight = np.bincount(slot, in_block, n_slots)

        # The share in its average of a spectrum of unit weight, in each block.
        share = 1 / np.where(weight > 0, weight, 1)[slot]
        if median:
            sums = (self.by_cell * in_use[:, None]).reshape(in_block.size, cells.n_folds, -1)
            share = self._median_shares(sums.sum(axis=1), in_block, slot)
        share = np.repeat(share, cells.n_folds) * in_use
        matrix = _summing(np.repeat(slot, cells.n_folds), n_slots, share)

        def mean(sums: NDArray) -> NDArray:
            return combine(matrix, sums).reshape(rows.n_halves, rows.n_bins, *sums.shape[1:])

        count = np.bincount(rows.slot[used], minlength=n_slots).reshape(rows.n_halves, -1)
        legs, self._legs, phasor = self._legs, [], mean(self.by_cell)
        if not self._setup.is_amplitude[self._index]:
            phasor = at_unit_length(phasor, count)
        return CoherentMeans(
            rows=rows,
            model=self._model,
            mean=MeanPhases(
                phasor=phasor,
                share=share[cell_of_row] * np.repeat(cells.weight, self._size) * used,
                count=count,
                weight=weight.reshape(count.shape),
                reason=reason,
                observed=((count > 0)[..., None] - mean(self._filled)).mean(axis=0),
                scatter=mean(self._scatter).mean(axis=0),
            ),
            flags=self._flags,
            gap=self._gap,
            legs=mean(legs[0] if len(legs) == 1 else np.concatenate(legs)) if legs else None,
        )

    def _median_shares(self, sums: NDArray, counts: NDArray, slot: NDArray) -> NDArray:
        """A night has one weight in all channels, so the median stays a linear average.

        The filling of gaps, the noise and the windows then hold for it as they do for a mean.
        """
        spectra = sums / np.where(counts > 0, counts, 1)[:, None]
        # Within the wedge, nights differ by the sky's drift, which is no fault.
        modes = smooth_modes(self._setup.band, self._setup.wedge_edges[self._index])
        spectra -= smoothed(spectra, modes)
        share = np.zeros(counts.size)
        for number in np.unique(slot[counts > 0]):
            nights = np.flatnonzero((slot == number) & (counts > 0))
            weights = geometric_median_weights(spectra[nights], counts[nights])
            share[nights] = weights / counts[nights]
        return share
