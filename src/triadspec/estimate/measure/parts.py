"""The samples of any number of integrations, a few bins of LST at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from triadspec.errors import InputError
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.measure.amplitudes import amplitude_rows
from triadspec.estimate.measure.chunk import Chunk
from triadspec.estimate.measure.foregrounds import ModelRows, model_rows
from triadspec.estimate.measure.gather import gather_samples
from triadspec.estimate.measure.group import GroupResult, measure_group
from triadspec.estimate.measure.independence import Witnesses
from triadspec.estimate.measure.leakage import leakage
from triadspec.estimate.measure.noise_loss import with_noise_losses
from triadspec.estimate.measure.passes import Arrangement, Pass
from triadspec.estimate.measure.samples import Samples
from triadspec.estimate.measure.sums import Cells, GroupSums
from triadspec.estimate.select.design import Read
from triadspec.estimate.select.inputs import Feed
from triadspec.estimate.select.members import Members
from triadspec.instrument.redundancy import TriadGroup
from triadspec.visibilities.arrays import Visibilities
from triadspec.visibilities.health import spread

CHUNK_BYTES = 150e6
# Each group costs some time in each chunk, so with many of them a chunk is larger, up to a limit.
_GROUPS_FOR_A_CHUNK, _LARGEST_CHUNK = 50, 8
# The closure phases that are read at a time, and the most that one bin's model may have.
_PIECE_VALUES, _MODEL_VALUES = 1_500_000, 1_600_000
_FEWEST_MODEL_TIMES, _FEWEST_MODEL_MEMBERS = 4, 8
# Every sample's spectra stay in memory, and a noise covariance is a dense matrix of triads.
MAX_POWERS, MAX_CORRELATED_TRIADS, _MOST_BYTES_IN_A_BIN = 100_000_000, 2000, 8e9
# Draws of the mock signal in each set. Beyond so many samples, fewer draws save memory.
_PROBES, _FEWER_PROBES, _MANY_SAMPLES = 48, 12, 200_000


@dataclass(frozen=True, kw_only=True)
class Part:
    """What one pass makes of some whole bins.

    ``times`` is each bin's first integration, and ``used`` are those in any unflagged sample.
    ``leg_weights`` are those of `gather_samples`.
    """

    run: Pass
    times: NDArray
    used: NDArray
    sums: list[GroupSums]
    groups: list[GroupResult]
    samples: Samples
    leg_weights: list[NDArray] | None


def measured_parts(
    plan: Arrangement, read: Read, *, powers_only: bool = False, progress: bool = False
) -> Iterator[Part]:
    """Every pass in turn, over all of its bins. ``read`` has the cuts applied.

    With ``powers_only`` the samples lack all that only errors and null tests need.
    """
    _require_feasible(plan)
    many = plan.schedule.n_bins * len(plan.setup.groups) > _MANY_SAMPLES
    n_probes = 0 if powers_only else _FEWER_PROBES if many else _PROBES
    work = list(product(plan.passes, _chunks(plan)))
    for run, part in tqdm(work, unit="chunk", disable=not progress, delay=2):
        yield _measure_part(plan, read, run, part, n_probes)


def thinning_notes(plan: Arrangement) -> list[str]:
    """Sentences, if the model has more integrations in a bin, or more members, than are read."""
    notes, start = [], "To bound the memory, V_eff comes from"
    found, most = int(_model_times_in_bins(plan).max()), _most_model_times(plan)
    if found > most:
        notes.append(f"{start} {most} of up to {found} integrations in a bin.")
    found, most = int(_sizes(plan).max()), _most_model_members(plan)
    if found > most:
        notes.append(f"{start} {most} of up to {found} members of a redundant group.")
    return notes


def _is_correlated(plan: Arrangement) -> bool:
    """Whether the covariance of the triads' noise is needed."""
    return plan.halves != "none" or plan.setup.options.weighting != "uniform" or plan.setup.combined


def _require_feasible(plan: Arrangement) -> None:
    """Refuse more samples than memory holds."""
    n_bins, n_groups = plan.schedule.n_bins * len(plan.passes), len(plan.setup.groups)
    cure = "Select triads by shape, average redundant ones, or bin in LST."
    n_delays = plan.setup.measured.kept.size
    if (powers := n_bins * n_groups * n_delays) > MAX_POWERS:
        raise InputError(
            f"{n_bins} LSTs × {n_groups} triads × {n_delays} delays make {powers:.1e} powers, "
            f"above the limit of {MAX_POWERS:.0e}. {cure}"
        )
    if _is_correlated(plan) and n_groups > MAX_CORRELATED_TRIADS:
        raise InputError(
            f"Cross-power and weights handle at most {MAX_CORRELATED_TRIADS} triads, and there "
            f"are {n_groups}. {cure}"
        )
    # One night's part of a half of a bin is closed at once.
    schedule, night = plan.schedule, plan.design.timeline.night[plan.schedule.time]
    rows = np.unique([schedule.bin, schedule.half, night], axis=1, return_counts=True)[1].max()
    closed = 16 * rows * len(plan.members) * plan.setup.band.n_channels
    if (needed := _bytes_of_bins(plan).max() + closed) > _MOST_BYTES_IN_A_BIN:
        raise InputError(
            f"One bin of LST would need {needed / 1e9:.1f} GB of memory, with "
            f"{np.bincount(plan.schedule.bin).max()} integrations of {len(plan.members)} triads. "
            "Shorten [[lst_bin]], give [[gain_time]], or choose fewer triads."
        )


def _sizes(plan: Arrangement) -> NDArray:
    return np.array([len(group.members) for group in plan.setup.groups])


def _most_model_members(plan: Arrangement) -> int:
    """How many members of a group may give its foregrounds."""
    sizes, room = _sizes(plan), _MODEL_VALUES // (_FEWEST_MODEL_TIMES * plan.setup.band.n_channels)
    return (
        int(sizes.max()) if sizes.sum() <= room else max(room // sizes.size, _FEWEST_MODEL_MEMBERS)
    )


def _most_model_times(plan: Arrangement) -> int:
    """How many integrations of a bin may give its foregrounds, if the model has one for each."""
    values = np.minimum(_sizes(plan), _most_model_members(plan)).sum() * plan.setup.band.n_channels
    return max(_MODEL_VALUES // int(values), _FEWEST_MODEL_TIMES)


def _model_times_in_bins(plan: Arrangement) -> NDArray:
    """How many different integrations of the model each bin has."""
    schedule = plan.schedule
    if schedule.model is None:
        return np.bincount(schedule.bin)
    return np.bincount(np.unique([schedule.bin, schedule.model], axis=1)[0])


def _bytes_of_bins(plan: Arrangement) -> NDArray:
    """The memory that each bin needs while it is measured."""
    groups, n_channels = plan.setup.groups, plan.setup.band.n_channels
    n_members, n_pairs = len(plan.members), len(plan.members.loops.pairs)
    largest, times = _sizes(plan).max(), np.bincount(plan.schedule.bin)
    modelled = np.minimum(_sizes(plan), _most_model_members(plan))
    models = np.minimum(_model_times_in_bins(plan), _most_model_times(plan))
    cells = np.minimum(times, 2 * plan.design.timeline.nights.size)
    if plan.design.method.null_tests:
        cells = 2 * cells
    return (
        times * ((n_members + largest) * (n_channels + 60) + 16 * n_pairs + 20 * n_channels)
        + models * n_channels * (16 * n_pairs + 72 * modelled.sum() + 300 * modelled.max())
        + n_channels * (len(groups) * (72 * cells + 200) + 50 * n_members)
        + (200 * len(groups) ** 2 if _is_correlated(plan) else 0)
    )


def _chunks(plan: Arrangement) -> Iterator[slice]:
    """Runs of the schedule, in whole bins, that each need about `CHUNK_BYTES`."""
    needed = _bytes_of_bins(plan)
    edges = np.searchsorted(plan.schedule.bin, np.arange(needed.size + 1))
    budget = CHUNK_BYTES * np.clip(len(plan.setup.groups) / _GROUPS_FOR_A_CHUNK, 1, _LARGEST_CHUNK)
    cost, first = np.concatenate([[0], np.cumsum(needed)]), 0
    while first < needed.size:
        last = max(first + 1, int(np.searchsorted(cost, cost[first] + budget, "right")) - 1)
        yield slice(edges[first], edges[last])
        first = last


def _measure_part(plan: Arrangement, read: Read, run: Pass, part: slice, n_probes: int) -> Part:
    chunk, models = _open_chunk(plan, run, part)
    sums = _summed(plan, read, run, part, chunk, models, with_tests=n_probes > 0)
    median, times = plan.design.method.average == "median", plan.schedule.time[part]
    groups = [
        measure_group(chunk, each.means(median=median), index, run.setup)
        for index, each in enumerate(sums)
    ]
    groups, used = with_noise_losses(chunk, groups, run.setup), np.zeros(times.size, dtype=bool)
    for group in groups:
        used |= (
            group.mean.share.reshape(times.size, -1).any(axis=1) & (group.reason == 0)[chunk.bin]
        )
    samples, leg_weights = gather_samples(chunk, groups, run.setup, n_probes)
    return Part(
        run=run,
        times=times[chunk.starts],
        used=times[used],
        sums=sums,
        groups=groups,
        samples=samples,
        leg_weights=leg_weights,
    )


def _summed(
    plan: Arrangement,
    read: Read,
    run: Pass,
    part: slice,
    chunk: Chunk,
    models: list[ModelRows],
    *,
    with_tests: bool,
) -> list[GroupSums]:
    """Read some bins a few nights at a time, into each group's sums and the chunk's weights."""
    design, members, times = plan.design, plan.members, plan.schedule.time[part]
    timeline, calibrated = design.timeline, design.feeds[run.feed].calibrated
    fold = plan.fold[part] if with_tests and design.method.null_tests else None
    cells = Cells(chunk.bin, chunk.half, timeline.night[times], timeline.weight[times], fold)
    sums = [GroupSums(chunk, cells, model, index, run.setup) for index, model in enumerate(models)]
    # Shared noise is sought in closure phases, which are read for that if none is measured.
    triads = members if len(members.triads) else design.members_of(design.classes[:1])
    tested = with_tests and plan.halves != "none"
    witnesses = Witnesses(plan, run.feed, part, triads) if tested else None
    assert chunk.data.weights is not None
    for some in cells.pieces(max(_PIECE_VALUES // (len(members) * run.setup.band.n_channels), 1)):
        piece = read(run.feed, times[some], members, complex)
        chunk.data.weights[some] = piece.weights
        if witnesses is not None:
            seen = piece if triads is members else read(run.feed, times[some], triads, complex)
            witnesses.add(some, seen.phasors)
        piece.phasors[~run.takes[chunk.half[some]]] = np.nan
        for index, into in enumerate(sums):
            legs = members.legs(piece.visibilities, members.columns(index)) if calibrated else None
            into.add(some, piece.phasors[:, members.groups[index]], legs)
    if witnesses is not None:
        witnesses.require_independence()
    return sums


def _open_chunk(plan: Arrangement, run: Pass, part: slice) -> tuple[Chunk, list[ModelRows]]:
    """The labels of some bins' data, and each group's foregrounds in them."""
    design, cuts, schedule, members = plan.design, plan.cuts, plan.schedule, plan.members
    times, bins = schedule.time[part], schedule.bin[part] - schedule.bin[part.start]
    given, data = design.feeds[run.feed].model, _labels(plan, run, times)
    own_models = times if schedule.model is None else schedule.model[part]
    sound = ~cuts.bad_time[run.feed, times]
    stand_in = _stand_ins(bins, own_models, data.lst, sound, _most_model_times(plan))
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
        *(_modelled(usable[columns], _most_model_members(plan)) for columns in members.groups),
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
