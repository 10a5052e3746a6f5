"""From a cleaned field to its limits, its null tests and its loss of signal."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from astropy.table import QTable
from numpy.typing import NDArray

from triadspec.api import calibration_notes
from triadspec.estimate.analysis import conclude
from triadspec.estimate.core.delay import using_taper
from triadspec.estimate.uncertainty.flux_scale import ModelCheck, Origin, brightness_ratio, phase_agreement
from triadspec.estimate.select.matching import same_sky_blocks
from triadspec.estimate.measure.neighbours import average_neighbours
from triadspec.estimate.results.notes import require_samples
from triadspec.estimate.results.estimate import Estimate
from triadspec.estimate.measure.samples import Samples
from triadspec.estimate.results.tables import Spectra
from triadspec.estimate.windows.sums import WindowSums
from triadspec.instrument.array import Pair
from triadspec.estimate.clean.search import cleaning_notes
from triadspec.estimate.clean.cuts import Cuts
from triadspec.estimate.measure.passes import Design, design_estimate
from triadspec.season.field import Field
from triadspec.estimate.checks.injection import SignalLoss, measure_loss
from triadspec.estimate.measure.parts import measured_parts, model_times_in_bins, most_model_times
from triadspec.estimate.checks.null_tests import NullTests, null_test_notes
from triadspec.season.settings import Cleaning, Method, in_settings_terms
from triadspec.season.store import StoredSource
from triadspec.visibilities.arrays import Visibilities

# A measured loss of signal raises the limits if it exceeds this.
SLIGHT_LOSS = 0.01


@dataclass(frozen=True)
class Reduced:
    """The results of one field in one band."""

    estimate: Estimate
    null_tests: QTable


def reduce_field(
    field: Field, cuts: Cuts, method: Method, cleaning: Cleaning, *, progress: bool = False
) -> Reduced:
    """Estimate and test a field, whose ``cuts`` were found with the settings ``cleaning``."""
    design, median = design_estimate(field, cuts, method), method.average == "median"
    notes = field.notes + calibration_notes([design.passes[0].data], design.passes[0].model)
    notes += cleaning_notes(field, cleaning) + design.notes + _thinning_notes(design)
    with using_taper(method.taper):
        windows, tests, parts = WindowSums(design.setup), NullTests(design, cuts), []
        for part in measured_parts(
            design, cuts, field.store.phases, median=median, progress=progress
        ):
            parts.append(part.samples)
            windows.add(part.groups, part.samples.joint_weight)
            tests.add(part)
            # The next part should not find this one's sums still in memory.
            del part
        samples, n_bins = Samples.concatenate(parts), design.schedule.n_bins
        blocks = same_sky_blocks(samples.jd[:n_bins], samples.lst[:n_bins])
        measured = Spectra(samples, design.setup.measured, np.tile(blocks, len(design.passes)))
        spectra = Spectra(average_neighbours(samples, design.setup), design.setup, measured.blocks)
        require_samples(spectra)

        origin = Origin.DATA if field.model is None else Origin.MODEL
        check = _check_model(design, cuts, samples)
        analysis = conclude(
            spectra, windows, check, origin, method.flux_error, two_sources=field.has_second_half
        )
        spectra, notes, loss = analysis.spectra, notes + analysis.notes, None
        if method.injection and spectra.bins.size:
            loss = measure_loss(design, cuts, samples, cleaning, median=median, progress=progress)
            spectra = allowing_for(loss, spectra, notes)
        table = tests.table(measured, method.false_alarm)
        summary = _summary(design, cuts, method, samples) | analysis.summary
        summary["signal_loss"] = None if loss is None else asdict(loss)
        estimate = Estimate.from_spectra(spectra, notes, summary)
    pols = np.repeat([run.pol for run in design.passes], n_bins)
    estimate.samples["pol"] = np.tile(pols, len(design.setup.groups))
    notes = [in_settings_terms(note) for note in estimate.notes + null_test_notes(table)]
    return Reduced(replace(estimate, notes=list(dict.fromkeys(notes))), table)


def allowing_for(loss: SignalLoss, spectra: Spectra, notes: list[str]) -> Spectra:
    """The spectra with their limits raised by a measured loss, which is added to ``notes``."""
    # Where nothing was steered the estimate is linear, and any shortfall is only scatter.
    if not (loss.steered and loss.loss > SLIGHT_LOSS):
        return spectra
    notes.append(
        f"An injected signal lost {loss.loss:.1%} of its power. The limits and the likelihood "
        "allow for that, and p_closure does not."
    )
    kept = max(1 - loss.loss, 1e-3)
    return replace(spectra, flux=replace(spectra.flux, ratio=spectra.flux.ratio / np.sqrt(kept)))


def _thinning_notes(design: Design) -> list[str]:
    found, most = int(model_times_in_bins(design).max()), most_model_times(design)
    if found <= most:
        return []
    return [f"To bound the memory, V_eff comes from {most} of up to {found} integrations in a bin."]


class _CleanedSource(StoredSource):
    """Calibrated data without the baselines that are in no sound triad."""

    def __init__(self, field: Field, cuts: Cuts, pol: str) -> None:
        super().__init__(field.store, pol)
        self._field, self._cuts = field, cuts

    def read(self, times: NDArray, pairs: Sequence[Pair]) -> Visibilities:
        data, triads = super().read(times, pairs), self._cuts.triads
        sound = ~self._cuts.bad_spectra(self._field, self._pol, times, triads)
        for column, pair in enumerate(pairs):
            own = np.isin(triads, pair).sum(axis=1) == 2
            data.data[~sound[:, own].any(axis=1), column] = np.nan
        return data


def _check_model(design: Design, cuts: Cuts, samples: Samples) -> ModelCheck:
    if design.field.model is None:
        return ModelCheck()
    ratios = [
        brightness_ratio(
            _CleanedSource(design.field, cuts, run.pol), run.model, design.schedule, run.setup
        )
        for run in design.passes
        if run.model is not None and run.data.calibrated
    ]
    # A faint model makes a limit too low, so the polarisation in which it is faintest counts.
    known = [ratio for ratio in ratios if np.isfinite(ratio[0])]
    return ModelCheck(phase_agreement(samples), *max(known, default=(np.nan, np.nan)))


def _summary(design: Design, cuts: Cuts, method: Method, samples: Samples) -> dict[str, Any]:
    field, times = design.field, design.schedule.time
    sound = times[~cuts.bad_time[:, times].all(axis=0)]
    # Two halves may have been taken at the same times.
    sound = sound[np.unique(field.store.jd[sound], return_index=True)[1]]
    in_use = ~cuts.bad_night & np.isin(field.nights, field.store.night[times])
    beam = design.setup.beam
    return {
        "data": field.first.name,
        "model": None if field.model is None else field.model.name,
        "telescope": field.store.layout.telescope,
        "pol": " and ".join(field.pols),
        "beam": beam and beam.description,
        "halves": design.halves,
        "average": method.average,
        "disjoint_triads": method.disjoint_triads,
        "taper": method.taper,
        "nights": field.nights[in_use],
        "first_half_nights": field.nights[in_use & (design.alternate == 0)]
        if design.halves == "nights"
        else None,
        "bad_nights": field.nights[cuts.bad_night],
        "hours": float(field.store.duration[sound].sum()) / 3600,
        "n_lst_bins": design.schedule.n_bins,
        "n_triads": len(design.members.triads),
        "n_antennas": np.unique(design.members.triads).size,
        "median_v_eff": float(np.median(samples.v_eff[~samples.flagged])),
        "dropped_triads": design.dropped,
    }
