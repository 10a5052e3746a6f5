"""Coherent averages over any number of nights, in bounded memory.

Closure phases are filled as they are read, a few nights at a time, and are kept only as sums over
*cells*: one fold of one night in one half of a bin.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from triadspec.estimate.core import closure
from triadspec.estimate.core.delay import folded_power, squared
from triadspec.estimate.core.robust import geometric_median_weights
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.core.smooth import smooth_modes, smoothed
from triadspec.estimate.measure.chunk import combine, summing
from triadspec.estimate.measure.filling import FilledAverages, Kernels
from triadspec.estimate.measure.foregrounds import LOST_IN_NOISE, BinForegrounds
from triadspec.estimate.measure.group import GroupResult, same_modes
from triadspec.estimate.measure.opening import Job
from triadspec.estimate.measure.phases import (
    FilledPhases,
    MeanPhases,
    Reason,
    flag_and_fill,
    phase_gaps,
    rows_to_average,
)
from triadspec.estimate.measure.spectra import BinPowers, bin_powers
from triadspec.estimate.observables.base import Accumulator, RowObservable
from triadspec.estimate.observables.visibilities import VisibilitySums
from triadspec.estimate.select.design import Piece

# With a smaller `BinForegrounds.alignment`, the mean's direction magnifies signal and leaks.
_ALIGNED = 0.8

# The variance (n_rows,) of the filled rows of a group, whose index it is given.
RowVariance = Callable[[FilledPhases, int, Setup], NDArray]


class RowAverages(Accumulator):
    """Averages the observable's own values, with each row's foregrounds from the flux scale."""

    def __init__(
        self,
        job: Job,
        observable: RowObservable,
        indices: list[int],
        variance: RowVariance | None = None,
    ) -> None:
        self.job = job
        self.means: dict[int, MeanPhases] = {}
        self._observable = observable
        self._sums = {index: GroupSums(job, observable, index, variance) for index in indices}

    def add(self, some: slice, piece: Piece) -> None:
        for sums in self._sums.values():
            sums.add(some, piece)

    def results(self) -> dict[int, GroupResult]:
        return {index: self._result(index) for index in self._sums}

    def _powers(self, means: NDArray, model: NDArray, kernels: Kernels, index: int) -> BinPowers:
        setup = self.job.setup
        series = self._observable.series(means, setup.triads[index], setup.taper)
        scale = self._observable.scale(model, setup.triads[index], setup.taper)
        return bin_powers(series, model, kernels, scale, index, setup)

    def _result(self, index: int) -> GroupResult:
        setup = self.job.setup
        observable = self._observable
        sums = self._sums[index]
        rows = sums.rows
        mean, to_halves = sums.means()
        self.means[index] = mean
        foregrounds = sums.model.averaged(rows, mean.share)
        model = foregrounds.legs
        kernels = FilledAverages(
            taper=setup.taper,
            step=setup.step,
            n_bins=rows.n_bins,
            gaps=phase_gaps(sums.flags, setup.triads[index], setup),
            rows=rows,
            share=mean.share,
        )
        spectra = self._powers(mean.phasor, model, kernels, index)
        phasors = observable.as_phasor(mean.phasor)
        if rows.n_halves == 2:
            likeness = _likeness(phasors, mean.observed, model, index, setup)
            coherence = observable.coherence(spectra.coherence, likeness)
            spectra = replace(spectra, likeness=likeness, coherence=coherence)

        carrier = smooth_carrier = observable.observed_carrier(mean.phasor)
        if not observable.is_real:
            modes = smooth_modes(setup.band, setup.wedge_edges[index])
            smooth_carrier = closure.direction(smoothed(carrier, modes))
        steady = same_modes(self.job.chunk, rows, mean.share, index, setup)
        transformed = self.job.kept(index)
        used = mean.share > 0
        worst = np.full(rows.n_bins, np.nan)
        np.fmin.at(worst, rows.bin[used], sums.model.rows.dynamic_range[sums.model.row_of[used]])
        gap = np.full(rows.n_bins, np.inf)
        np.minimum.at(gap, rows.bin, sums.gap)
        against_model = phasors.mean(axis=0) * observable.phasor_of(model).conj()
        return GroupResult(
            observable=observable,
            model=model,
            spectra=spectra,
            kernels=kernels,
            carrier=carrier,
            smooth_carrier=smooth_carrier,
            share=mean.share,
            count=mean.count,
            weight=mean.weight,
            leg_steadiness=foregrounds.steadiness[:, None] * steady * transformed,
            leg_coherence=np.nan_to_num(spectra.coherence, nan=1)[:, None] * np.ones(steady.shape),
            reason=np.maximum(mean.reason, _bin_reason(foregrounds, spectra, setup)),
            dynamic_range=worst,
            n_inpainted=np.bincount(rows.bin, used * sums.flags.sum(axis=1)).astype(int),
            gap=gap,
            agreement=setup.taper.average(against_model.real),
            vis=sums.vis.powers(to_halves, sums.flags, kernels, steady) if sums.vis else None,
        )

    def residuals(self, index: int, nights: NDArray, members: NDArray) -> NDArray:
        sums = self._sums[index]
        by_night, in_night = sums.by_night(nights.shape[1])
        subsets = np.concatenate([nights @ by_night, members @ sums.by_member], axis=2)
        counts = np.concatenate([in_night @ nights.T, sums.in_member @ members.T], axis=2)
        total = in_night.sum(axis=2, keepdims=True)
        partial = ((counts > 0) & (counts < total)).all(axis=1, keepdims=True)
        share = counts / np.maximum(total, 1e-100)
        whole = by_night.sum(axis=2, keepdims=True)
        return self._observable.across(subsets, whole, share[..., None]) * partial[..., None]

    def subsets(self, index: int, nights: NDArray, *, each_member: bool) -> tuple[NDArray, NDArray]:
        sums, setup = self._sums[index], self.job.setup
        by_night, in_night = sums.by_night(nights.shape[1])
        totals, counts = nights @ by_night, in_night @ nights.T
        if each_member:
            totals = np.concatenate([totals, sums.by_member], axis=2)
            counts = np.concatenate([counts, sums.in_member], axis=2)
        means = np.where(counts[..., None] > 0, totals / np.maximum(counts, 1e-100)[..., None], 1)
        folds = means.swapaxes(0, 1).reshape(2, -1, means.shape[-1])
        series = self._observable.series(folds, setup.triads[index], setup.taper).phase
        return series.reshape(2, len(means), -1, means.shape[-1]).swapaxes(0, 1), counts

    def injected(self, index: int, result: GroupResult, added: NDArray) -> tuple[NDArray, NDArray]:
        setup = self.job.setup
        no_gaps = Kernels(taper=setup.taper, step=setup.step, n_bins=len(added))

        def change(values: NDArray, phase: NDArray) -> NDArray:
            turned = self._observable.turned(values, phase)
            after = self._powers(turned, result.model, no_gaps, index)
            return after.amplitude - self._powers(values, result.model, no_gaps, index).amplitude

        ideal = change(result.smooth_carrier[None], added)[:, 0]
        left = self._observable.left_of_injected(result.spectra.coherence)
        return folded_power(ideal, ideal) * left[:, None], -change(self.means[index].phasor, -added)


def _likeness(
    phasors: NDArray, observed: NDArray, model: NDArray, index: int, setup: Setup
) -> NDArray:
    """Re⟨exp(i φ₁ − i φ₂)⟩ over the channels, each weighted by the signal that it carries."""
    weight = observed * (setup.triads[index].multiplicity @ (1 / squared(model)))
    product = (phasors[0] * phasors[1].conj()).real
    return setup.taper.average(product * weight) / np.maximum(setup.taper.average(weight), 1e-300)


def _bin_reason(foregrounds: BinForegrounds, spectra: BinPowers, setup: Setup) -> NDArray:
    """The flags that only a whole bin can settle."""
    v_eff = closure.effective_visibility(spectra.weights)
    too_faint = (v_eff < setup.options.min_veff) | spectra.doubtful
    if setup.options.min_veff > 0:
        too_faint |= foregrounds.uncertainty > LOST_IN_NOISE
    conditions = [too_faint, foregrounds.alignment < _ALIGNED]
    return np.select(conditions, [Reason.LOW_V_EFF, Reason.UNSTEADY], Reason.NONE)


class GroupSums:
    """The sums of one group in one job.

    Attributes
    ----------
    flags, gap : as in `FilledPhases`
    by_member, in_member : (n_bins, 2 folds, n_members, n_channels) weighted sums of the unflagged
        rows, and their weights; empty without folds
    vis : None for raw data, and beside an injected signal
    """

    def __init__(
        self, job: Job, observable: RowObservable, index: int, variance: RowVariance | None
    ) -> None:
        self._observable = observable
        self._index = index
        self._variance = variance
        self._setup = job.setup
        self._cells = job.cells
        self._median = job.plan.design.method.average == "median"
        self._size = len(job.setup.groups[index].members)
        self.rows = job.chunk.rows(index)
        self.model = job.model.of_group(index, observable)
        wanted = job.plan.design.feeds[job.run.feed].calibrated and job.cuts is job.plan.cuts
        self.vis = VisibilitySums(job, index) if wanted else None

        n_channels = job.setup.band.n_channels
        n_cells = job.cells.n_folds * job.cells.starts.size
        # A cell holds its least badly flagged rows, and this is their `Reason`.
        self._least = np.full(n_cells, int(Reason.NO_DATA))
        self._by_cell = np.empty((n_cells, n_channels), dtype=complex)
        self._in_cell = np.zeros(n_cells)
        self._filled = np.zeros((n_cells, n_channels))
        self._scatter = np.full(n_cells, np.nan)
        n_bins = 0 if job.cells.fold is None else self.rows.n_bins
        self.by_member = np.zeros((n_bins, 2, self._size, n_channels), np.complex64)
        self.in_member = np.zeros(self.by_member.shape[:3])
        self.flags = np.empty((self.rows.bin.size, n_channels), dtype=bool)
        self.gap = np.empty(self.rows.bin.size)
        self._reason = np.empty(self.rows.bin.size, dtype=int)

    def add(self, some: slice, piece: Piece) -> None:
        """Add the next of `Cells.pieces`."""
        setup = self._setup
        cells = self._cells
        part = slice(some.start * self._size, some.stop * self._size)
        values = piece.phasors[:, piece.members.groups[self._index]]
        values = values.reshape(-1, values.shape[-1])
        triad = setup.triads[self._index]
        filled = flag_and_fill(values, self.model.rows, self.model.row_of[part], triad, setup)
        self.flags[part] = filled.flags
        self.gap[part] = filled.gap
        self._reason[part] = filled.reason

        cell = np.repeat(cells.cell[some], self._size)
        weight = np.repeat(cells.weight[some], self._size)
        np.minimum.at(self._least, cell, filled.reason)
        kept = (filled.reason == self._least[cell]) & (filled.reason < Reason.WIDE_GAP)
        first, last = cells.block[[some.start, some.stop - 1]]
        ours = slice(cells.n_folds * first, cells.n_folds * (last + 1))
        matrix = summing(cell - ours.start, ours.stop - ours.start, kept * weight)
        self._by_cell[ours] = combine(matrix, filled.phasor)
        self._in_cell[ours] = matrix.sum(axis=1)
        if (gappy := np.flatnonzero(filled.flags.any(axis=1) & kept)).size:
            self._filled[ours] = matrix[:, gappy] @ filled.flags[gappy]
        if self._variance is not None:
            self._scatter[ours] = matrix @ self._variance(filled, self._index, setup)

        if cells.fold is not None:
            slot = (self.rows.bin[part] * 2 + cell % 2) * self._size + self.rows.member[part]
            by_member = summing(slot, self.in_member.size, (filled.reason == Reason.NONE) * weight)
            self.by_member += combine(by_member, filled.phasor).reshape(self.by_member.shape)
            self.in_member += by_member.sum(axis=1).reshape(self.in_member.shape)
        if self.vis is not None:
            self.vis.add(piece, part, filled.flags, matrix)

    def means(self) -> tuple[MeanPhases, sparse.csr_array]:
        """The mean or median over each half's nights, and the matrix that takes the cells to it."""
        rows = self.rows
        cells = self._cells
        n_slots = rows.n_halves * rows.n_bins
        reason, used = rows_to_average(self._reason, rows)
        cell_of_row = np.repeat(cells.cell, self._size)
        in_use = np.bincount(cell_of_row[used], minlength=self._least.size) > 0
        in_block = (self._in_cell * in_use).reshape(-1, cells.n_folds).sum(axis=1)
        slot = (cells.half * rows.n_bins + cells.bin)[cells.starts]
        weight = np.bincount(slot, in_block, n_slots)

        # The share in its average of a spectrum of unit weight, in each block.
        share = 1 / np.where(weight > 0, weight, 1)[slot]
        if self._median:
            sums = (self._by_cell * in_use[:, None]).reshape(in_block.size, cells.n_folds, -1)
            share = self._median_shares(sums.sum(axis=1), in_block, slot)
        share = np.repeat(share, cells.n_folds) * in_use
        matrix = summing(np.repeat(slot, cells.n_folds), n_slots, share)

        def mean(sums: NDArray) -> NDArray:
            return combine(matrix, sums).reshape(rows.n_halves, rows.n_bins, *sums.shape[1:])

        count = np.bincount(rows.slot[used], minlength=n_slots).reshape(rows.n_halves, -1)
        found = MeanPhases(
            phasor=self._observable.averaged(mean(self._by_cell), count),
            share=share[cell_of_row] * np.repeat(cells.weight, self._size) * used,
            count=count,
            weight=weight.reshape(count.shape),
            reason=reason,
            observed=((count > 0)[..., None] - mean(self._filled)).mean(axis=0),
            scatter=mean(self._scatter).mean(axis=0),
        )
        return found, matrix

    def by_night(self, n_nights: int) -> tuple[NDArray, NDArray]:
        """The unflagged sums (T, 2 folds, n_nights, n_channels), and their weights."""
        cells = self._cells
        sound = np.flatnonzero(self._least == Reason.NONE)
        first = cells.starts[sound // 2]
        place = (cells.bin[first], sound % 2, cells.night[first])
        counts = np.zeros((self.rows.n_bins, 2, n_nights))
        sums = np.zeros((*counts.shape, self._by_cell.shape[1]), dtype=complex)
        np.add.at(sums, place, self._by_cell[sound])
        np.add.at(counts, place, self._in_cell[sound])
        return sums, counts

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
