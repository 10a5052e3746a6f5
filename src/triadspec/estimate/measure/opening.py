"""Opening a chunk: the labels of its data, and the foregrounds of each group."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core.setup import Setup
from triadspec.estimate.measure.amplitudes import amplitude_rows
from triadspec.estimate.measure.chunk import Chunk
from triadspec.estimate.measure.foregrounds import ModelRows, model_rows
from triadspec.estimate.measure.leakage import leakage
from triadspec.estimate.measure.passes import Arrangement, Pass
from triadspec.estimate.measure.sizes import most_model_members, most_model_times
from triadspec.estimate.select.inputs import Feed
from triadspec.estimate.select.members import Members
from triadspec.instrument.redundancy import TriadGroup
from triadspec.visibilities.arrays import Visibilities
from triadspec.visibilities.health import spread


def open_chunk(plan: Arrangement, run: Pass, part: slice) -> tuple[Chunk, list[ModelRows]]:
    """The labels of some bins' data, and each group's foregrounds in them."""
    design, cuts, schedule, members = plan.design, plan.cuts, plan.schedule, plan.members
    times, bins = schedule.time[part], schedule.bin[part] - schedule.bin[part.start]
    given, data = design.feeds[run.feed].model, _labels(plan, run, times)
    own_models = times if schedule.model is None else schedule.model[part]
    sound = ~cuts.bad_time[run.feed, times]
    stand_in = _stand_ins(bins, own_models, data.lst, sound, most_model_times(plan))
    wanted, first, model_time = np.unique(
        own_models[stand_in], return_index=True, return_inverse=True
    )
    if given is None:
        model = replace(_labels(plan, run, wanted), data=_own_model(plan, run, wanted))
    else:
        model = given.read(wanted, members.loops.pairs)
    if model.pointing is None and data.pointing is not None:
        model = replace(model, pointing=data.pointing[first])

    # A model that is made of the data has their faults, and a bad antenna would lower V_eff.
    behind = times[stand_in[first]]
    bad = np.zeros((wanted.size, len(members)), dtype=bool)
    if given is None or (stand_in != np.arange(times.size)).any():
        bad = cuts.bad_spectra(design, run.feed, behind, members)
    if given is None:
        time, channel = np.nonzero(cuts.bad_channel[run.feed, behind])
        model.data[time, :, channel] = np.nan
    usable = ~bad.any(axis=0) & _has_data(model.data, members)
    chosen, stand_ins = zip(
        *(_modelled(usable[columns], most_model_members(plan)) for columns in members.groups),
        strict=True,
    )
    rows, modelled = [], []
    for index, (group, own) in enumerate(zip(run.setup.groups, chosen, strict=True)):
        columns = members.columns(index)[own]
        legs = members.legs(model.data, columns)
        legs[bad[:, columns].ravel()] = np.nan
        rows.append(_foreground_rows(legs, index, run.setup, design.feeds[run.feed]))
        modelled.append(TriadGroup(group.triad, [group.members[number] for number in own]))
    chunk = Chunk(
        data=data,
        bin=bins,
        half=schedule.half[part],
        model=model,
        model_time=model_time,
        model_is_given=given is not None,
        dealt=design.schedule.n_halves == 1,
        members=members,
        modelled=modelled,
        stand_ins=list(stand_ins),
    )
    return chunk, rows


def _foreground_rows(legs: NDArray, index: int, setup: Setup, feed: Feed) -> ModelRows:
    triad = setup.triads[index]
    if feed.in_jansky:
        return amplitude_rows(legs, triad, setup.taper, setup.options.max_gap, setup.channels)
    rows = model_rows(legs, triad, setup, judge_windows=feed.model is not None)
    # A noisy model has been filtered, and no longer shows its leakage.
    judged = rows.leaks & ~rows.noisy
    if setup.harmless_leakage and judged.any():
        rows.leaks[judged] = leakage(rows.legs[judged], index, setup) > setup.harmless_leakage
    return rows


def _has_data(visibilities: NDArray, members: Members) -> NDArray:
    """A mask of the members whose every leg has some data at every time."""
    present, loops = ~np.isnan(visibilities).all(axis=2).any(axis=0), members.loops
    return np.concatenate(
        [present[legs].all(axis=1) for legs in (loops.columns, loops.quad_columns)]
    )


def _modelled(usable: NDArray, most: int) -> tuple[NDArray, NDArray]:
    """The members of a group whose foregrounds are worked out, and which of them serves each."""
    every = np.arange(usable.size)
    if usable.size <= most:
        return every, every
    chosen = spread(every[usable] if usable.any() else every, most)
    return chosen, np.abs(every[:, None] - chosen).argmin(axis=1)


def _own_model(plan: Arrangement, run: Pass, times: NDArray) -> NDArray:
    """The data's own visibilities in Jy, in these integrations of the timeline."""
    design, pairs = plan.design, plan.members.loops.pairs
    if not (halves := design.feeds[run.feed].in_jansky):
        return design.read(run.feed, times, plan.members, np.complex64).visibilities
    values = np.empty((times.size, len(pairs), plan.setup.band.n_channels), dtype=complex)
    for second, source in enumerate(halves):
        if (own := design.timeline.second[times] == second).any():
            values[own] = source.read(design.timeline.index[times[own]], pairs).data
    return values


def _labels(plan: Arrangement, run: Pass, times: NDArray) -> Visibilities:
    """Integrations of the timeline with room for their weights, and none for their values."""
    timeline, data = plan.design.timeline, plan.design.feeds[run.feed].data
    pairs = plan.members.loops.pairs
    return Visibilities(
        data=np.broadcast_to(np.nan, (times.size, len(pairs), data.band.n_channels)),
        pairs=pairs,
        array=data.array,
        band=data.band,
        jd=timeline.jd[times],
        lst=timeline.lst[times],
        weights=np.ones((times.size, len(pairs))),
        pointing=None if timeline.pointing is None else timeline.pointing[times],
    )


def _stand_ins(bins: NDArray, models: NDArray, lst: NDArray, sound: NDArray, most: int) -> NDArray:
    """For each integration, the one whose model it uses: itself, unless its bin has too many."""
    stand_in = np.arange(bins.size)
    for number in np.flatnonzero(np.bincount(bins) > most):
        own = np.flatnonzero(bins == number)
        if np.unique(models[own]).size > most:
            offsets = (lst - lst[own[0]] + 12) % 24
            candidates = own[sound[own]] if sound[own].any() else own
            ranked = candidates[np.argsort(offsets[candidates], kind="stable")]
            chosen = ranked[spread(np.arange(ranked.size), most)]
            stand_in[own] = chosen[np.abs(offsets[own, None] - offsets[chosen]).argmin(axis=1)]
    return stand_in
