"""Run the estimator over sources of any length, a chunk of LSTs at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from triadspec.errors import InputError
from triadspec.estimate.measure.chunk import Chunk
from triadspec.estimate.measure.group import measure_group
from triadspec.estimate.select.matching import Schedule
from triadspec.estimate.measure.neighbours import average_neighbours
from triadspec.estimate.measure.samples import Samples, gather_samples
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.windows.sums import WindowSums
from triadspec.instrument.array import Pair
from triadspec.visibilities.arrays import Source, Visibilities

CHUNK_BYTES = 300e6
# Every sample's spectra stay in memory, and a noise covariance is a dense matrix of triads.
MAX_POWERS = 100_000_000
MAX_CORRELATED_TRIADS = 2000
# Draws of the mock signal in each set. Beyond so many samples, fewer draws save memory.
_PROBES, _FEWER_PROBES, _MANY_SAMPLES = 48, 12, 200_000


def require_feasible(setup: Setup, schedule: Schedule, correlated: bool) -> None:
    """Refuse more samples than memory holds. Their noise is ``correlated`` if it is modelled."""
    n_groups = len(setup.groups)
    cure = "Select triads by shape, average redundant ones, or bin in LST."
    if (powers := schedule.n_bins * n_groups * setup.kept.size) > MAX_POWERS:
        raise InputError(
            f"{schedule.n_bins} LSTs × {n_groups} triads × {setup.kept.size} delays make "
            f"{powers:.1e} powers, above the limit of {MAX_POWERS:.0e}. {cure}"
        )
    if correlated and n_groups > MAX_CORRELATED_TRIADS:
        raise InputError(
            f"Cross-power and weights handle at most {MAX_CORRELATED_TRIADS} triads, and there "
            f"are {n_groups}. {cure}"
        )


def probe_count(setup: Setup, schedule: Schedule) -> int:
    """How many draws of the mock signal go in each set."""
    return _FEWER_PROBES if schedule.n_bins * len(setup.groups) > _MANY_SAMPLES else _PROBES


def _parts(schedule: Schedule, setup: Setup, n_pairs: int, correlated: bool) -> Iterator[slice]:
    """Runs of whole bins that each need about `CHUNK_BYTES`."""
    spectrum, n_groups = 16 * setup.band.n_channels, len(setup.groups)
    largest = max(len(group.members) for group in setup.groups)
    per_time = spectrum * (4 * n_pairs + 30 * largest)
    per_bin = spectrum * (10 * n_groups + 2 * len(setup.class_vectors))
    if correlated:
        per_bin += 200 * n_groups**2
    edges = np.searchsorted(schedule.bin, np.arange(schedule.n_bins + 1))
    cost = per_time * edges + per_bin * np.arange(edges.size)
    first = 0
    while first < schedule.n_bins:
        last = max(first + 1, int(np.searchsorted(cost, cost[first] + CHUNK_BYTES, "right")) - 1)
        yield slice(edges[first], edges[last])
        first = last


def _both_halves(first: Visibilities, second: Visibilities, half: NDArray) -> Visibilities:
    """One set of visibilities, which takes its next integration from the one ``half`` names."""
    order = np.argsort(np.argsort(half, kind="stable"))

    def joined(ours: NDArray, theirs: NDArray) -> NDArray:
        return np.concatenate([ours, theirs])[order]

    weights, pointing = None, None
    if first.weights is not None and second.weights is not None:
        weights = joined(first.weights, second.weights)
    elif first.weights is not None:
        weights = joined(first.weights, first.weights)
    if first.pointing is not None:
        theirs = first.pointing if second.pointing is None else second.pointing
        pointing = joined(first.pointing, theirs)
    return replace(
        first,
        data=joined(first.data, second.data),
        jd=joined(first.jd, second.jd),
        lst=joined(first.lst, second.lst),
        weights=weights,
        pointing=pointing,
        calibrated=first.calibrated and second.calibrated,
    )


def read_chunk(
    data: Source,
    cross: Source | None,
    model: Source | None,
    schedule: Schedule,
    part: slice,
    pairs: Sequence[Pair],
) -> Chunk:
    """Read these baselines for some whole bins of a schedule."""
    time, half, bins = schedule.time[part], schedule.half[part], schedule.bin[part]
    if cross is None:
        observed = data.read(time, pairs)
    else:
        halves = data.read(time[half == 0], pairs), cross.read(time[half == 1], pairs)
        observed = _both_halves(*halves, half)
    foregrounds, model_time = observed, np.arange(time.size)
    if model is not None and schedule.model is not None:
        times, first, model_time = np.unique(
            schedule.model[part], return_index=True, return_inverse=True
        )
        foregrounds = model.read(times, pairs)
        if foregrounds.pointing is None and observed.pointing is not None:
            foregrounds = replace(foregrounds, pointing=observed.pointing[first])
    return Chunk(
        data=observed,
        bin=bins - bins[0],
        half=half,
        model=foregrounds,
        model_time=model_time,
        dealt=cross is None,
    )


def measure_in_chunks(
    data: Source,
    setup: Setup,
    schedule: Schedule,
    *,
    cross: Source | None,
    model: Source | None,
    windows: WindowSums | None = None,
    progress: bool = False,
) -> Samples:
    """Stages 2 to 5, reading only the baselines in use, in pieces of bounded size.

    Each sample's window is added to ``windows``, if given.
    """
    correlated = schedule.n_halves == 2 or setup.options.weighting != "uniform"
    require_feasible(setup, schedule, correlated)
    legs = [leg for group in setup.groups for member in group.members for leg in member]
    pairs = sorted({(min(leg), max(leg)) for leg in legs})

    samples, fine = [], setup.measured
    with tqdm(total=schedule.time.size, unit="integration", disable=not progress, delay=2) as bar:
        for part in _parts(schedule, setup, len(pairs), correlated):
            chunk = read_chunk(data, cross, model, schedule, part, pairs)
            groups = [measure_group(chunk, index, fine) for index in range(len(setup.groups))]
            found = gather_samples(chunk, groups, fine, probe_count(setup, schedule))
            if windows is not None:
                windows.add(groups, found.joint_weight)
            samples.append(average_neighbours(found, setup))
            bar.update(part.stop - part.start)
    return Samples.concatenate(samples)


def measure_aligned(
    data: Source, setup: Setup, *, model: Source, cross: Source | None = None
) -> Samples:
    """`measure_in_chunks` for sources whose integrations already correspond one to one."""
    schedule = Schedule.aligned(len(data.jd), 1 if cross is None else 2)
    return measure_in_chunks(data, setup, schedule, cross=cross, model=model)
