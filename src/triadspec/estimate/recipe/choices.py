"""Every choice of `recipe: auto`. None of them looks at the power or the limit that results.

The defaults of `Method` are the paper's, so that recipe changes nothing.
"""

from typing import Any

import numpy as np

from triadspec.errors import InputError
from triadspec.estimate.core.bias import overlaps_hold
from triadspec.estimate.core.delay import Taper, squared, whole_bins
from triadspec.estimate.core.inpaint import Gaps
from triadspec.estimate.core.setup import MAX_CORRELATED_TRIADS, wedge_edge
from triadspec.estimate.options import Method
from triadspec.estimate.recipe import averages
from triadspec.estimate.recipe.filtering import strongest_filter
from triadspec.estimate.recipe.fitting import obstacle_to_fit
from triadspec.estimate.select.inputs import Feed
from triadspec.estimate.select.triads import TriadSelection, wanted_legs
from triadspec.instrument.array import Pair
from triadspec.instrument.band import Band
from triadspec.instrument.reach import affordable_reach
from triadspec.instrument.spanning import no_longer_than
from triadspec.visibilities.arrays import Source, cross_pairs
from triadspec.visibilities.health import spread
from triadspec.visibilities.recording import Recording

# A sample that fails the dynamic-range cut stays if its model leaks under this share of the error.
_HARMLESS = 0.1
# A model's white floor, over its power, beyond which no spectrum could pass the dynamic-range cut.
_NOISE_OF_A_MODEL = 1e-9
# Finding the weights of least variance takes too long for more groups than this.
_MOST_WEIGHTED = 400


def _filled(method: Method, **choices: Any) -> Method:
    """With those of the choices that the user has left to the recipe."""
    free = {name: value for name, value in choices.items() if method.chooses(name)}
    ours = {name: value for name, value in free.items() if name in Method.model_fields}
    analysis = method.analysis.model_copy(update={n: v for n, v in free.items() if n not in ours})
    return method.model_copy(update=ours | {"analysis": analysis})


def before_reading(method: Method, data: Recording) -> Method:
    """The choices that need only the headers."""
    return _filled(
        method,
        # triadspec's own simulations have no Sun.
        keep_daytime=data.simulated,
        clean=True,
        null_tests=True,
        injection=True,
        buffer_ns="auto",
    )


def _with_baselines(method: Method, data: Recording) -> tuple[Method, list[Pair]]:
    """The method with its shapes, and the baselines (i < j) that it will use."""
    if method.leaves_the_shapes_open and data.has_visibilities:
        method = _filled(method, shapes=["all"])
    pairs = wanted_legs(data.array, method)
    if not pairs:
        held = set(data.array.pairs if data.redundantly_averaged else cross_pairs(data))
        pairs = sorted(held - data.left_out.keys() or held)
        reach = method.max_baseline or affordable_reach(data.array, pairs)
        pairs = no_longer_than(data.array, pairs, reach) or pairs
        if method.uses_all:
            method = _filled(method, max_baseline=reach)
    return method, [pair for pair in pairs if pair not in data.left_out] or pairs


def baselines_of(method: Method, data: Recording) -> list[Pair]:
    """The baselines (i < j) that a method will use."""
    return _with_baselines(method, data)[1]


def from_the_data(method: Method, feeds: list[Feed], notes: list[str]) -> Method:
    """The closure quantities and the averages, for feeds whose bad antennas are left out."""
    if method.recipe == "auto" or method.fit_foregrounds:
        method, pairs = _with_baselines(method, feeds[0].data)
        method = _with_fit(method, feeds, pairs, notes)
    if method.recipe == "auto":
        method = _filled(method, redundant=True)
        method = _with_averages(method, feeds, pairs)
        method = _with_corrections(method, feeds[0], pairs)
    # Zero is how a user turns these off.
    method = method.model_copy(
        update={"lst_bin": method.lst_bin or None, "gain_time": method.gain_time or None}
    )
    if method.chooses("fringe_filter"):
        method = _filled(method, fringe_filter=strongest_filter(feeds, method, pairs))
    return method


def _with_fit(method: Method, feeds: list[Feed], pairs: list[Pair], notes: list[str]) -> Method:
    if not (method.fit_foregrounds or method.leaves_the_fit_open):
        return method
    obstacle = obstacle_to_fit(feeds, pairs)
    if obstacle is None:
        return _filled(method, fit_foregrounds=True)
    if method.fit_foregrounds:
        raise InputError(
            f"The foregrounds cannot be fitted: {obstacle}. Give [[fit_foregrounds=false]]."
        )
    notes.append(f"The foregrounds are not fitted, since {obstacle}.")
    return method


def _with_averages(method: Method, feeds: list[Feed], pairs: list[Pair]) -> Method:
    data = feeds[0].data
    lst_bin = method.lst_bin or None
    if method.chooses("lst_bin"):
        lst_bin = averages.bin_length(feeds[0], pairs)
    if method.chooses("gain_time"):
        method = _filled(method, gain_time=averages.averaging_time(feeds, pairs, lst_bin))
    if method.chooses("lst_bin") and lst_bin is not None:
        lst_bin = averages.within_memory(lst_bin, data, len(pairs), method.gain_time)
    by_night = averages.nights_make_halves(feeds[0], lst_bin)
    return _filled(method, lst_bin=lst_bin, halves="nights" if by_night else "integrations")


def _with_corrections(method: Method, feed: Feed, pairs: list[Pair]) -> Method:
    if not method.uses_all and feed.beam is not None:
        # Neither an SEFD nor the fit gives a leg's phase. The mean bias is then divided out.
        has_phases = feed.scale.has_phases and not method.fit_foregrounds
        each_sample = has_phases and overlaps_hold(feed.beam, feed.data.pointing)
        method = _filled(method, chromatic=True, correct_bias=each_sample)
    if feed.model is not None and _holds_noise(feed.model, pairs):
        method = _filled(method, min_dynamic_range=0.0)
    cuts_leaks = method.analysis.min_dynamic_range > 0 and not method.fit_foregrounds
    if feed.scale.has_model and cuts_leaks:
        method = _filled(method, max_leakage=_HARMLESS)
    return method


def _holds_noise(model: Source, pairs: list[Pair]) -> bool:
    """Whether a model is calibrated data rather than a simulation, by its highest delays."""
    held = sorted(cross_pairs(model) & set(pairs)) or sorted(cross_pairs(model))
    lengths = np.linalg.norm(model.array.vectors(held), axis=1)
    shortest = [held[index] for index in np.argsort(lengths, kind="stable")[:20]]
    band = model.band
    taper = Taper(model.band)
    spectra = model.read(spread(np.arange(model.jd.size), 4), shortest).data
    spectra = spectra.reshape(-1, band.n_channels)
    gaps = Gaps.find(np.isnan(spectra), taper, band.delays.max() / 4, band.n_channels)
    if not gaps.usable.any():
        return False
    power = squared(taper.transform(gaps.fill(spectra)[gaps.usable]))
    highest = np.abs(band.delays) > band.delays.max() / 2
    floor = np.median(power[:, highest], axis=1) / power.max(axis=1)
    return bool(np.median(floor) > _NOISE_OF_A_MODEL)


def for_selection(method: Method, selection: TriadSelection, band: Band) -> Method:
    """The choices that depend on which closure quantities the data can form."""
    n_groups = len(selection.groups) + len(selection.quads)
    with_amplitudes = bool(selection.quads) and n_groups <= MAX_CORRELATED_TRIADS
    # The shape `all` has weights of its own.
    weighted = n_groups <= _MOST_WEIGHTED and not method.uses_all
    smallest = min((group.triad for group in selection.groups), key=lambda triad: triad.horizon)
    options = method.analysis
    highest = whole_bins(band, options.delay_step, options.delay_bin).max(initial=0)
    has_a_bin = highest / band.bandwidth > wedge_edge(smallest, band, options)
    return _filled(
        method,
        closure="both" if with_amplitudes else "phases",
        weighting="inverse_variance" if weighted else "uniform",
        delay_step=options.delay_step if has_a_bin else 1,
    )
