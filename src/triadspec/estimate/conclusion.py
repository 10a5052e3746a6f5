"""Stage 5: from the samples to an estimate."""

from dataclasses import replace

import numpy as np

from triadspec.errors import Advice, Spelling, as_keyword
from triadspec.estimate.checks.injection import (
    injection_note,
    signal_loss,
    with_loss_divided_out,
)
from triadspec.estimate.checks.model import check_model
from triadspec.estimate.checks.null_tests import NullTests
from triadspec.estimate.clean.find import cut_notes
from triadspec.estimate.diagnose.notes import fringe_rate_notes, offender_notes
from triadspec.estimate.diagnose.tables import Diagnosis
from triadspec.estimate.fringe.diagnosis import fringe_rate_table
from triadspec.estimate.measure.sizes import thinning_notes
from triadspec.estimate.plan import Plan
from triadspec.estimate.recipe.account import chosen_options, recipe_notes
from triadspec.estimate.results.cylindrical import cylindrical_table
from triadspec.estimate.results.estimate import Estimate
from triadspec.estimate.results.notes import (
    require_samples,
    smoothing_notes,
    spectrum_notes,
    withheld,
)
from triadspec.estimate.results.summary import summarise
from triadspec.estimate.select.inputs import Dropped, dropped_table
from triadspec.estimate.select.triads import dropped_triad_notes
from triadspec.estimate.stages import Measured
from triadspec.estimate.uncertainty.differences import Excess, has_noise
from triadspec.estimate.uncertainty.flux_scale import judge_flux_scale
from triadspec.estimate.windows.sums import AverageWindows


def conclude(measured: Measured, *, spelling: Spelling = as_keyword) -> Estimate:
    """Stage 5: the averages with their windows and limits, and the checks that were asked for.

    ``spelling`` is how its notes name options.
    """
    plan = measured.plan
    design = measured.plan.design
    spectra = measured.spectra()
    every_delay = measured.spectra(every_delay=True)
    method = design.method
    require_samples(spectra)
    check = check_model(plan, spectra)
    sources = [feed.scale for feed in design.feeds]
    flux, flux_notes = judge_flux_scale(sources, method.flux_error, check)
    loss = null_tests = None
    if spectra.bins.size:
        if method.injection:
            loss = signal_loss(plan, measured.sums.recovery)
            spectra = replace(spectra, samples=with_loss_divided_out(spectra.samples, loss))
        excess = Excess.of(every_delay)
        excess = excess.in_bins(plan.setup.neighbours[spectra.bins])
        spectra = replace(spectra, samples=excess.taken_out_of(spectra.samples), excess=excess)
        assert measured.sums.windows is not None
        window = AverageWindows(plan.setup).window(measured.sums.windows)
        spectra = replace(spectra, window=window, flux=flux)
        spectra = replace(spectra, may_be_smoothed=measured.may_be_smoothed)
    if loss is not None:
        kept = spectra.of_terms(spectra.terms.kept[..., None]).value
        flux_notes.append(injection_note(loss, kept))
    chosen = chosen_options(plan)
    notes = recipe_notes(chosen) + _notes_on_the_data(plan) + flux_notes + spectrum_notes(spectra)
    if method.null_tests:
        tests = NullTests(plan)
        null_tests = tests.table(measured.sums.tests, every_delay, method.false_alarm)
        notes += tests.notes(null_tests)
    tables = {
        "null_tests": null_tests,
        "cylindrical": cylindrical_table(spectra),
        "fringe_rates": fringe_rate_table(design.feeds[0].survey),
    }
    if spectra.bins.size and has_noise(every_delay):
        found = Diagnosis(plan, every_delay, measured.sums.subsets)
        tables["excess"] = found.excess_table
        tables["waterfall"] = found.waterfall_table
        tables["nights"] = found.nights_table
        notes += offender_notes(spectra, found.excess_table, null_tests)
        notes += fringe_rate_notes(plan, spectra)

    summary = summarise(plan, spectra, measured.sums.used, check, loss)
    summary["chosen"] = chosen
    summary["withheld"] = [str(Advice(why, spelling)) for why in withheld(spectra)]
    notes = [str(Advice(note, spelling)) for note in dict.fromkeys(notes)]
    estimate = Estimate.from_spectra(spectra, notes, summary)
    pols = np.repeat([design.pols[run.feed] for run in plan.passes], plan.schedule.n_bins)
    estimate.samples["pol"] = np.tile(pols, len(plan.setup.groups))
    triads = [Dropped("triad", name, "all", "all", why) for name, why in plan.dropped.items()]
    dropped = dropped_table(design.inputs.dropped + plan.cuts.dropped + triads, spelling)
    return replace(estimate, dropped=dropped, **tables)


def _notes_on_the_data(plan: Plan) -> list[str]:
    design = plan.design
    return [
        *design.inputs.notes,
        *cut_notes(design, plan.cuts),
        *plan.schedule.notes,
        *(plan.filtered.notes if plan.filtered else ()),
        *design.selection.notes,
        *dropped_triad_notes(plan.dropped),
        *thinning_notes(plan),
        *smoothing_notes(plan.setup, declared=design.method.channel_response != "auto"),
    ]
