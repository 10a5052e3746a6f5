"""Stage 3: the samples of a field, a few bins of LST at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from triadspec.errors import InputError
from triadspec.estimate.measure.chunk import Chunk, legs_of
from triadspec.estimate.driver import CHUNK_BYTES, probe_count, require_feasible
from triadspec.estimate.measure.foregrounds import ModelRows, model_rows
from triadspec.estimate.measure.group import GroupResult, measure_averages
from triadspec.estimate.measure.samples import Samples, gather_samples
from triadspec.estimate.measure.sums import Cells, GroupSums
from triadspec.estimate.clean.cuts import Cuts
from triadspec.estimate.measure.passes import Design, Pass
from triadspec.season.store import Phases
from triadspec.visibilities.health import spread

# The closure phases that are read at a time, and the most that one bin's model may have.
_PIECE_VALUES, _MODEL_VALUES = 1_000_000, 1_600_000
_FEWEST_MODEL_TIMES = 4
_MOST_BYTES_IN_A_BIN = 1.6e9


@dataclass(frozen=True, kw_only=True)
class Part:
    """What one pass makes of some whole bins. ``times`` is each bin's first integration."""

    run: Pass
    times: NDArray
    sums: list[GroupSums]
    groups: list[GroupResult]
    samples: Samples


def most_model_times(design: Design) -> int:
    """How many integrations of a bin may give its foregrounds, if the model has one for each."""
    values = len(design.members.triads) * design.setup.band.n_channels
    return max(_MODEL_VALUES // values, _FEWEST_MODEL_TIMES)


def model_times_in_bins(design: Design) -> NDArray:
    """How many different integrations of the model each bin has."""
    schedule = design.schedule
    if schedule.model is None:
        return np.bincount(schedule.bin)
    return np.bincount(np.unique([schedule.bin, schedule.model], axis=1)[0])


def _bytes_of_bins(design: Design) -> NDArray:
    """The memory that each bin needs while it is measured."""
    schedule, groups, n_channels = (
        design.schedule,
        design.setup.groups,
        design.setup.band.n_channels,
    )
    n_members, largest = len(design.members.triads), max(len(g.members) for g in groups)
    times = np.bincount(schedule.bin)
    models = np.minimum(model_times_in_bins(design), most_model_times(design))
    cells = 2 * np.minimum(times, 2 * design.field.nights.size)
    return (
        times * (n_members * (n_channels + 60) + largest * (n_channels + 60))
        + times * 16 * len(design.pairs)
        + models * n_channels * (16 * len(design.pairs) + 72 * n_members + 300 * largest)
        + n_channels * (len(groups) * (72 * cells + 200) + 50 * n_members)
        + 200 * len(groups) ** 2
    )


def _chunks(design: Design) -> Iterator[slice]:
    """Runs of the schedule, in whole bins, that each need about `CHUNK_BYTES`."""
    needed = _bytes_of_bins(design)
    if needed.max() > _MOST_BYTES_IN_A_BIN:
        raise InputError(
            f"One bin of LST would need {needed.max() / 1e9:.1f} GB of memory, with "
            f"{np.bincount(design.schedule.bin).max()} integrations of "
            f"{len(design.members.triads)} triads. Shorten lst_bin, or give fewer shapes to a run."
        )
    edges = np.searchsorted(design.schedule.bin, np.arange(needed.size + 1))
    cost, first = np.concatenate([[0], np.cumsum(needed)]), 0
    while first < needed.size:
        last = max(first + 1, int(np.searchsorted(cost, cost[first] + CHUNK_BYTES, "right")) - 1)
        yield slice(edges[first], edges[last])
        first = last


def measured_parts(
    design: Design,
    cuts: Cuts,
    phases: Phases,
    *,
    median: bool,
    powers_only: bool = False,
    progress: bool = False,
) -> Iterator[Part]:
    """Every pass in turn, over all of its bins.

    With ``powers_only`` the samples lack the visibilities' power, and their errors are not valid.
    """
    schedule, read = design.schedule, cuts.applied(design.field, phases)
    require_feasible(design.setup, schedule, correlated=True)
    n_probes = 1 if powers_only else probe_count(design.setup, schedule)

    def measured(run: Pass, part: slice) -> Part:
        with_legs = run.data.calibrated and not powers_only
        chunk, sums = _summed(design, cuts, read, run, part, with_legs=with_legs)
        groups = [
            measure_averages(chunk, each.averages(median=median), index, run.setup)
            for index, each in enumerate(sums)
        ]
        samples = gather_samples(chunk, groups, run.setup, n_probes)
        times = schedule.time[part][chunk.starts]
        return Part(run=run, times=times, sums=sums, groups=groups, samples=samples)

    work = list(product(design.passes, _chunks(design)))
    for run, part in tqdm(work, unit="chunk", disable=not progress, delay=2):
        yield measured(run, part)


def _summed(
    design: Design, cuts: Cuts, read: Phases, run: Pass, part: slice, *, with_legs: bool
) -> tuple[Chunk, list[GroupSums]]:
    """Read some bins a few nights at a time, into the sums of each group."""
    members, setup, times = design.members, run.setup, design.schedule.time[part]
    chunk, models = _open_chunk(design, cuts, run, part)
    cells = Cells(chunk.bin, chunk.half, design.field.night[times], design.fold[part])
    sums = [GroupSums(chunk, cells, model, index, setup) for index, model in enumerate(models)]
    most = max(_PIECE_VALUES // (len(members.triads) * setup.band.n_channels), 1)
    for piece in cells.pieces(most):
        values = read(run.pol, times[piece], members.triads)
        values[~run.takes[chunk.half[piece]]] = np.nan
        phasors = members.phasors(values)
        data = run.data.read(times[piece], design.pairs) if with_legs else None
        for group, columns, into in zip(setup.groups, members.groups, sums, strict=True):
            into.add(piece, phasors[:, columns], None if data is None else legs_of(data, group))
    return chunk, sums


def _open_chunk(
    design: Design, cuts: Cuts, run: Pass, part: slice
) -> tuple[Chunk, list[ModelRows]]:
    """The labels of some bins' data, and each group's foregrounds in them."""
    schedule, field, setup = design.schedule, design.field, run.setup
    times, bins = schedule.time[part], schedule.bin[part] - schedule.bin[part.start]
    data = run.data.labels(times, design.pairs)
    own_models = times if schedule.model is None else schedule.model[part]
    sound = ~cuts.bad_time[field.pols.index(run.pol), times]
    stand_in = _stand_ins(bins, own_models, data.lst, sound, most_model_times(design))
    wanted, first, model_time = np.unique(
        own_models[stand_in], return_index=True, return_inverse=True
    )
    model = (run.model or run.data).read(wanted, design.pairs)
    if model.pointing is None and data.pointing is not None:
        model = replace(model, pointing=data.pointing[first])
    chunk = Chunk(
        data=data,
        bin=bins,
        half=schedule.half[part],
        model=model,
        model_time=model_time,
        dealt=not field.has_second_half,
    )

    # A model that is made of the data has their faults, and a dead antenna would lower V_eff.
    behind = times[stand_in[first]]
    bad = np.zeros((wanted.size, len(design.members.triads), 1), dtype=bool)
    if run.model is None or (stand_in != np.arange(times.size)).any():
        bad = cuts.bad_spectra(field, run.pol, behind, design.members.triads)[..., None]
    if run.model is None:
        bad = bad | cuts.bad_channel[field.pols.index(run.pol), behind, None]
    rows = []
    for group, columns in zip(setup.groups, design.members.groups, strict=True):
        legs = np.where(bad[:, columns].reshape(-1, 1, bad.shape[2]), np.nan, legs_of(model, group))
        rows.append(model_rows(legs, group.triad, setup, judge_windows=run.model is not None))
    return chunk, rows


def _stand_ins(bins: NDArray, models: NDArray, lst: NDArray, sound: NDArray, most: int) -> NDArray:
    """For each integration, the one whose model it uses: itself, unless its bin has too many."""
    stand_in = np.arange(bins.size)
    for own in np.split(stand_in.copy(), np.flatnonzero(np.diff(bins)) + 1):
        if np.unique(models[own]).size > most:
            offsets = (lst - lst[own[0]] + 12) % 24
            candidates = own[sound[own]] if sound[own].any() else own
            ranked = candidates[np.argsort(offsets[candidates], kind="stable")]
            chosen = ranked[spread(np.arange(ranked.size), most)]
            stand_in[own] = chosen[np.abs(offsets[own, None] - offsets[chosen]).argmin(axis=1)]
    return stand_in
