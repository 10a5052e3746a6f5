"""The fit as an observable: from a job's rows to each group's spectra, losses and flags."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core.delay import folded_power
from triadspec.estimate.core.inpaint import plain_kernel
from triadspec.estimate.core.unwrap import PhaseSeries
from triadspec.estimate.fit.powers import PowerFit
from triadspec.estimate.fit.products import ProductFit
from triadspec.estimate.fit.quantities import Fitted
from triadspec.estimate.fit.subsets import subset_changes, subset_offsets
from triadspec.estimate.fit.sums import JobSums
from triadspec.estimate.measure.chunk import FringeStopping
from triadspec.estimate.measure.filling import Kernels, OwnKernels
from triadspec.estimate.measure.group import GroupResult, same_modes
from triadspec.estimate.measure.opening import Job
from triadspec.estimate.measure.phases import Reason, rows_to_average
from triadspec.estimate.measure.spectra import BinPowers, bin_powers
from triadspec.estimate.observables.base import Accumulator, Observable
from triadspec.estimate.select.design import Piece

# A sample that keeps less of a signal is lost in noise, and what it keeps is poorly known.
_LEAST_KEPT = 0.1


class FittedClosure(Observable):
    """A closure phase or amplitude against the fit of its own foregrounds, in Jy."""

    weighs_each_channel = True

    def accumulator(self, job: Job, indices: list[int]) -> Accumulator:
        return _FitAccumulator(job, self, indices)


class _FitAccumulator(Accumulator):
    def __init__(self, job: Job, observable: Observable, indices: list[int]) -> None:
        self._job = job
        self._observable = observable
        # An injected signal is added to the sums, so under the same cuts they are made only once.
        self._shares_sums = job.beside is not None
        if job.beside is None:
            job.shared[observable] = JobSums(job, indices)
        self._sums: JobSums = (job.beside or job).shared[observable]
        self._fits: dict[int, Fitted] = {}
        self._of_folds: dict[int, ProductFit | PowerFit] = {}
        self._units: dict[int, NDArray] = {}

    def add(self, some: slice, piece: Piece) -> None:
        if not self._shares_sums:
            self._sums.add(some, piece)

    def _added(self, index: int) -> NDArray | None:
        """The injected phase in each half of each bin, if this is the job that has it."""
        job = self._job
        if job.plan.signal is None or job.cuts is job.plan.cuts:
            return None
        return np.tile(self._signal[:, job.plan.members.groups[index].start], (self._n_halves, 1))

    @cached_property
    def _signal(self) -> NDArray:
        job = self._job
        assert job.plan.signal is not None
        return job.plan.signal.alone(job.run.feed, job.times[job.chunk.starts], job.plan.members)

    @property
    def _n_halves(self) -> int:
        return int(self._job.chunk.half.max()) + 1

    def _by_half(self, values: NDArray) -> NDArray:
        return values.reshape(self._n_halves, -1, *values.shape[1:])

    def results(self) -> dict[int, GroupResult]:
        groups = self._sums.groups
        self._fits = {index: sums.fitted(self._added(index)) for index, sums in groups.items()}
        scatter = self._scatter_of_classes()
        for index, sums in groups.items():
            if not sums.measures_scatter:
                known = scatter[:, np.abs(self._job.setup.leg_classes[index]) - 1]
                fitted = self._fits[index]
                own = np.where(np.isnan(known), fitted.scatter, known)
                self._fits[index] = replace(fitted, scatter=own)
        return {index: self._result(index) for index in groups}

    def _scatter_of_classes(self) -> NDArray:
        """ε² (n_slots, n_classes), as the groups that measure it do; NaN where none does."""
        setup = self._job.setup
        shape = (len(setup.class_vectors), self._n_halves * self._job.chunk.starts.size)
        total, weight = np.zeros((2, *shape))
        for index, sums in self._sums.groups.items():
            if sums.measures_scatter:
                classes = np.abs(setup.leg_classes[index]) - 1
                np.add.at(total, classes, self._fits[index].scatter.T * sums.rows.in_slots)
                np.add.at(weight, classes, sums.rows.in_slots)
        return (total / np.where(weight > 0, weight, np.nan)).T

    def _kept(self, index: int) -> tuple[NDArray, NDArray]:
        """The share (T, n_legs) of each leg's signal that the sums keep, and |V̄|² over the band."""
        sums, fitted, taper = self._sums.groups[index], self._fits[index], self._job.setup.taper
        parts = self._by_half(fitted.parts)
        whole = sums.coupling(self._by_half(fitted.power))
        steady = np.maximum(self._by_half(fitted.power - fitted.scatter[..., None]), 0)

        def kept_by(power: NDArray) -> NDArray:
            response = parts * sums.coupling(power) / whole
            return taper.average(np.sqrt(response[0] * response[-1])) / taper.average(parts.mean(0))

        kept = kept_by(steady)
        if self._n_halves == 2:
            # A signal also multiplies itself. Of its own power, half counts as foreground for that.
            first, second = self._by_half(fitted.fit.residual)
            overall = (kept * taper.average(parts.mean(axis=0))) @ sums.rows.triad.multiplicity
            signal = 2 * taper.average(first * second) / np.maximum(overall, 0.3)
            kept = kept_by(np.maximum(steady + signal[:, None, None] / 2, 0))
        return kept, taper.average(steady).mean(axis=0)

    def _powers(self, series: NDArray, model: NDArray, kernels: Kernels, index: int) -> BinPowers:
        scaled = PhaseSeries.exact(self._by_half(series) / self._units[index][:, None])
        return bin_powers(scaled, model, kernels, np.ones(len(model)), index, self._job.setup)

    def _foregrounds(self, index: int, steady: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """Legs in Jy by which a signal is divided, a mask of the bins that have them, and the
        agreement of any model with the fit."""
        job, fitted, taper = self._job, self._fits[index], self._job.setup.taper
        filled = self._sums.groups[index].rows.in_slots > 0
        v_eff = np.sqrt(self._by_half(taper.average(fitted.v_eff**2) * filled).mean(axis=0))
        unit = self._units[index] = np.where(v_eff > 0, v_eff, 1)
        legs = unit[:, None, None] / np.sqrt(self._by_half(fitted.parts).mean(axis=0))
        known: NDArray = np.ones(unit.size, dtype=bool)
        agreement = np.ones(unit.size)
        if self._sums.model is not None:
            brightness, phasor = self._sums.model.of_group(self._sums.groups[index].rows)
            known = brightness.min(axis=1) > 0
            scale = np.where(
                known[:, None], brightness / np.maximum(steady, 1e-9 * unit[:, None] ** 2), 1
            )
            legs = legs * np.sqrt(scale)[..., None]
            ours = self._by_half(fitted.phasor).mean(axis=0)
            agreement = taper.average((ours * phasor.conj()).real)
        # Nothing is known of a leg's phase, so it gets that of a source at the beam's centre.
        times = np.arange(job.chunk.bin.size)
        group = job.setup.groups[index]
        fringes = FringeStopping(job.chunk, job.chunk.data, times, group, job.setup.motion)
        return legs * fringes.of_centre(), known, agreement

    def _result(self, index: int) -> GroupResult:
        setup = self._job.setup
        sums, fitted = self._sums.groups[index], self._fits[index]
        rows, labels = sums.rows, sums.rows.labels
        kept, steady = self._kept(index)
        model, known, agreement = self._foregrounds(index, steady)
        plain = plain_kernel(setup.taper, setup.step)
        own = fitted.fit.linearised.kernel(plain)
        own[rows.in_slots == 0] = plain
        kernels = OwnKernels(
            taper=setup.taper, step=setup.step, n_bins=labels.n_bins, each=self._by_half(own)
        )
        spectra = self._powers(fitted.fit.residual, model, kernels, index)
        coherence = np.full(labels.n_bins, np.nan)
        if labels.n_halves == 2:
            coherence = setup.taper.average(sums.coherence(*self._by_half(fitted.phasor)))
        # The residual is linear in the signal, so there is no saturation to allow for.
        floor = np.zeros(labels.n_bins)
        spectra = replace(spectra, coherence=coherence, likeness=coherence, floor=floor)

        same = same_modes(self._job.chunk, labels, rows.share, index, setup)
        transformed = self._job.kept(index)
        leg_coherence = np.nan_to_num(coherence, nan=1)[:, None] * np.ones(kept.shape)
        v_eff = spectra.weights.sum(axis=1) ** -0.5
        overall = (spectra.weights * kept * leg_coherence).sum(axis=1) * v_eff**2
        too_faint = v_eff < setup.options.min_veff
        if setup.options.min_veff > 0:
            too_faint |= overall < _LEAST_KEPT
        reason, used = rows_to_average(rows.reason, labels)
        own_reason = np.select([~known, too_faint], [Reason.NO_DATA, Reason.LOW_V_EFF], Reason.NONE)
        gap = np.full(labels.n_bins, np.inf)
        np.minimum.at(gap, labels.bin, rows.gap)
        carrier = np.ones(model.shape[::2], dtype=complex)
        return GroupResult(
            observable=self._observable,
            model=model,
            spectra=spectra,
            kernels=kernels,
            carrier=carrier,
            smooth_carrier=carrier,
            share=rows.share * used,
            count=labels.total(used, np.ones(used.size)).astype(int),
            weight=self._by_half(rows.in_slots),
            leg_steadiness=kept * same * transformed,
            leg_coherence=leg_coherence,
            reason=np.maximum(reason, own_reason),
            dynamic_range=np.full(labels.n_bins, np.nan),
            n_inpainted=np.bincount(labels.bin, used * rows.flags.sum(axis=1)).astype(int),
            gap=gap,
            agreement=agreement,
            # What multiplies a leg's signal multiplies its noise, and the rest is the group's own.
            leg_common=np.clip(kept * leg_coherence, 0, 1),
            vis=None if self._shares_sums else self._sums.visibility_powers(index, same),
        )

    def _fit_of_folds(self, index: int) -> ProductFit | PowerFit:
        """Against another fold's fit, the gains' ripples would multiply the sky's drift."""
        if self._job.plan.halves != "nights":
            return self._fits[index].fit
        if index not in self._of_folds:
            self._of_folds[index] = self._sums.groups[index].fit_of_folds(self._fits[index])
        return self._of_folds[index]

    def _series_of(self, index: int, changes: NDArray, *, with_whole: bool = False) -> NDArray:
        """What changes (T, 2 folds, S, ...) of the sums give, alone or on top of the whole's."""
        fit = self._fit_of_folds(index)
        changes = np.moveaxis(changes.swapaxes(0, 1), 2, -1)
        found = fit.residuals_of(changes.reshape(-1, *changes.shape[2:]))
        if with_whole:
            found += fit.residual[..., None]
        found = found.reshape(2, -1, *found.shape[1:]) / self._units[index][:, None, None]
        return found.transpose(1, 0, 3, 2)

    def residuals(self, index: int, nights: NDArray, members: NDArray) -> NDArray:
        changes = subset_changes(self._job, self._sums.groups[index], nights, members)
        return self._series_of(index, changes)

    def subsets(self, index: int, nights: NDArray, *, each_member: bool) -> tuple[NDArray, NDArray]:
        sums = self._sums.groups[index]
        offsets, counts = subset_offsets(self._job, sums, nights, each_member=each_member)
        return self._series_of(index, offsets, with_whole=True), counts

    def injected(self, index: int, result: GroupResult, added: NDArray) -> tuple[NDArray, NDArray]:
        setup = self._job.setup
        plain = Kernels(taper=setup.taper, step=setup.step, n_bins=len(added))
        series = self._fits[index].v_eff * np.tile(added, (self._n_halves, 1))
        amplitude = self._powers(series, result.model, plain, index).amplitude
        return folded_power(amplitude[:, 0], amplitude[:, -1]), amplitude
