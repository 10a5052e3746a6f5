"""The samples of any number of integrations, a few bins of LST at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from triadspec.estimate.measure.chunk import Chunk
from triadspec.estimate.measure.foregrounds import ModelRows
from triadspec.estimate.measure.gather import gather_samples
from triadspec.estimate.measure.group import GroupResult, measure_group
from triadspec.estimate.measure.independence import Witnesses
from triadspec.estimate.measure.noise_loss import with_noise_losses
from triadspec.estimate.measure.opening import open_chunk
from triadspec.estimate.measure.passes import Arrangement, Pass
from triadspec.estimate.measure.samples import Samples
from triadspec.estimate.measure.sizes import chunks_of, require_feasible
from triadspec.estimate.measure.sums import Cells, GroupSums
from triadspec.estimate.select.design import Read

# The closure phases that are read at a time.
_PIECE_VALUES = 1_500_000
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
    require_feasible(plan)
    many = plan.schedule.n_bins * len(plan.setup.groups) > _MANY_SAMPLES
    n_probes = 0 if powers_only else _FEWER_PROBES if many else _PROBES
    work = list(product(plan.passes, chunks_of(plan)))
    for run, part in tqdm(work, unit="chunk", disable=not progress, delay=2):
        yield _measure_part(plan, read, run, part, n_probes)


def _measure_part(plan: Arrangement, read: Read, run: Pass, part: slice, n_probes: int) -> Part:
    chunk, models = open_chunk(plan, run, part)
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
