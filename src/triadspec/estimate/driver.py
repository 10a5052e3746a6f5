"""Run the estimator over sources of any length, a chunk of LSTs at a time."""

from collections.abc import Iterator

import numpy as np
from tqdm import tqdm

from triadspec.errors import InputError
from triadspec.estimate.matching import Schedule
from triadspec.estimate.samples import Samples, measure_samples
from triadspec.estimate.setup import Setup
from triadspec.visibilities.arrays import Source

CHUNK_BYTES = 300e6
# Every sample's spectra stay in memory, and a noise covariance is a dense matrix of triads.
MAX_POWERS = 100_000_000
MAX_CORRELATED_TRIADS = 2000


def _require_feasible(setup: Setup, schedule: Schedule, correlated: bool) -> None:
    n_groups = len(setup.groups)
    cure = "Select triads by shape, average redundant ones, or bin in LST."
    if (powers := schedule.starts.size * n_groups * setup.kept.size) > MAX_POWERS:
        raise InputError(
            f"{schedule.starts.size} LSTs × {n_groups} triads × {setup.kept.size} delays make "
            f"{powers:.1e} powers, above the limit of {MAX_POWERS:.0e}. {cure}"
        )
    if correlated and n_groups > MAX_CORRELATED_TRIADS:
        raise InputError(
            f"Cross-power and weights handle at most {MAX_CORRELATED_TRIADS} triads, and there "
            f"are {n_groups}. {cure}"
        )


def _chunks(schedule: Schedule, size: int) -> Iterator[tuple[slice, np.ndarray]]:
    """Runs of whole bins of about ``size`` integrations, each with its bins' starts."""
    edges = np.append(schedule.starts, schedule.data.size)
    first = 0
    while first < schedule.starts.size:
        last = max(first + 1, int(np.searchsorted(edges, edges[first] + size, side="right")) - 1)
        yield slice(edges[first], edges[last]), edges[first:last] - edges[first]
        first = last


def measure_in_chunks(
    data: Source,
    setup: Setup,
    schedule: Schedule,
    *,
    cross: Source | None,
    model: Source | None,
    progress: bool,
) -> Samples:
    """`measure_samples`, reading only the baselines in use, in pieces of bounded size."""
    correlated = cross is not None or setup.options.weighting != "uniform"
    _require_feasible(setup, schedule, correlated)
    legs = [leg for group in setup.groups for member in group.members for leg in member]
    pairs = sorted({(min(leg), max(leg)) for leg in legs})
    largest = max(len(group.members) for group in setup.groups)
    spectra = 8 * len(pairs) + 40 * largest + correlated * len(legs) / 2
    per_time = 16 * setup.band.n_channels * spectra + correlated * 64 * len(setup.groups) ** 2

    chunks = []
    with tqdm(total=schedule.data.size, unit="integration", disable=not progress, delay=2) as bar:
        for part, starts in _chunks(schedule, max(1, int(CHUNK_BYTES / per_time))):
            others = {
                role: source.read(times[part], pairs)
                for role, source, times in (
                    ("cross", cross, schedule.cross),
                    ("model", model, schedule.model),
                )
                if source is not None and times is not None
            }
            first = data.read(schedule.data[part], pairs)
            chunks.append(measure_samples(first, setup, starts=starts, **others))
            bar.update(part.stop - part.start)
    return Samples.concatenate(chunks)


def measure_aligned(
    data: Source, setup: Setup, *, model: Source, cross: Source | None = None
) -> Samples:
    """`measure_in_chunks` for sources whose integrations already correspond one to one."""
    times = np.arange(len(data.jd))
    schedule = Schedule(data=times, cross=times, model=times, starts=times, notes=[])
    return measure_in_chunks(data, setup, schedule, cross=cross, model=model, progress=False)
