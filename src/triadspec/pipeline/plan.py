"""What each job will cost. docs/performance.md gives the measurements behind the coefficients."""

import os
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from triadspec.errors import InputError
from triadspec.pipeline.project import Project
from triadspec.pipeline.run import Run
from triadspec.simulate.foregrounds import node_count
from triadspec.sky.synthetic import expected_count

# The share of the sky in GLEAM's footprint, and the size of its table.
_FOOTPRINT, _GLEAM_SOURCES = 0.62, 307_455
# A scheduler kills a job at its limits, so requests exceed what is expected.
_TIME_MARGIN, _MEMORY_MARGIN = 4.0, 1.2


@dataclass(frozen=True)
class Cost:
    """One job's core-seconds, peak memory and output, in bytes, and the threads it can use."""

    seconds: float
    memory: float
    disk: float
    threads: int = 1

    @property
    def mem_mb(self) -> int:
        """The memory to request."""
        return int(_MEMORY_MARGIN * self.memory / 1e6)

    @property
    def runtime(self) -> int:
        """The wall time to request, in minutes, trusting no gain from threads."""
        return int(_TIME_MARGIN * self.seconds / 60) + 10


def _bytes_per_lst(run: Run) -> int:
    return 16 * len(run.pairs) * run.band.n_channels


def _source_count(run: Run) -> float:
    """An estimate from GLEAM's counts, which spares reading or downloading the catalogue."""
    sky = run.config.foregrounds
    count = _FOOTPRINT * expected_count(max(sky.min_flux, 1e-3))
    return count if sky.catalogue.lower() == "synthetic" else min(count, _GLEAM_SOURCES)


def _foregrounds(run: Run) -> Cost:
    sky, antennas = run.config.foregrounds, len(run.array.numbers)
    lsts, sources = min(sky.lsts_per_job, run.n_lsts), _source_count(run)
    nodes = node_count(run.band, run.array.longest_baseline, sky.tolerance)
    # Seconds for each source above the horizon at one frequency, and to start.
    each, start = {
        "matvis": ((0.45 + 0.08 * antennas) * 1e-6, 12 + 0.002 * lsts * nodes),
        "fftvis": (0.6e-6, 10 + 0.002 * lsts * nodes),
        "direct": ((4 + 0.8 * antennas + 0.3 * len(run.pairs)) * 1e-9, 4),
    }[sky.engine]
    memory = 0.4e9 if sky.engine == "direct" else 0.8e9 + sources * nodes * 120
    return Cost(start + lsts * nodes * sources * 0.55 * each, memory, lsts * _bytes_per_lst(run))


def _cubes(run: Run) -> tuple[float, float]:
    """The seconds to observe one downsampled cube, and the memory that takes."""
    pixels = run.config.signal.pixels**2 * run.band.n_channels
    return pixels * (10 + 0.15 * len(run.pairs)) * 1e-9, 0.4e9 + 32 * pixels


def _grf(run: Run) -> Cost:
    grf = run.config.signal.grf
    count, cells = min(grf.realisations_per_job, run.n_lsts), grf.cells**2 * run.band.n_channels
    seconds, memory = _cubes(run)
    return Cost(
        4 + count * (seconds + 12e-9 * cells),
        memory + 4.1 * cells,
        count * _bytes_per_lst(run),
        grf.threads,
    )


def _box(run: Run) -> Cost:
    box = run.reionisation
    cells, fine = box.cells**3, (box.cells * box.oversampling) ** 3
    # A light cone evolves the box to several redshifts, and keeps two at a time.
    redshifts = 7 if run.mirrored else 1
    seconds = 4 + 0.35e-6 * fine + redshifts * (0.5 + 0.13e-6 * fine + 1e-6 * cells)
    # The initial conditions hold seven arrays on each grid. Only one fine array outlives them.
    initial = 0.3e9 + 28 * (fine + cells)
    memory = max(initial, 0.75e9 + 4 * fine + (130 if run.mirrored else 70) * cells)
    tile = box.width / run.config.signal.field_size * run.config.signal.pixels
    return Cost(seconds, memory, 16 * box.cells * tile**2, box.threads)


def job_cost(rule: str, run: Run) -> Cost:
    """The cost of one job of a rule."""
    data = run.n_lsts * _bytes_per_lst(run)
    spectra = run.n_lsts * len(run.triads) * run.band.n_channels
    cells = run.config.signal.grf.cells**2 * run.band.n_channels
    skies = run.n_lsts / run.n_boxes
    analysis = Cost(6 + 6e-6 * spectra, 0.7e9 + 4 * data + 60 * spectra, 2 * spectra)
    extensions = run.config.extensions
    recovering = extensions.precision.enabled or extensions.bias.enabled
    realisations = extensions.precision.realisations * recovering
    costs = {
        "catalogue": lambda: Cost(5, 0.6e9, 32 * _source_count(run)),
        "foreground_chunk": lambda: _foregrounds(run),
        "engine_check": lambda: Cost(12 + 2e-5 * _source_count(run), 1.2e9 + data, 1e3),
        "grf_chunk": lambda: _grf(run),
        "ensemble": lambda: Cost(3 + 2e-8 * cells, 0.5e9 + 1.2 * cells, 2e5),
        "box": lambda: _box(run),
        "box_skies": lambda: Cost(
            4 + skies * _cubes(run)[0], _cubes(run)[1], skies * _bytes_per_lst(run)
        ),
        "visibilities": lambda: Cost(6, 0.6e9 + 6 * data, 1.1 * data),
        "analysis": lambda: analysis,
        "study": lambda: Cost(50, 1.2e9 + 10 * data + 3 * realisations * _bytes_per_lst(run), 1e5),
        "output": lambda: Cost(4, 0.4e9, 3e5),
    }
    return costs[rule]()


def stages(project: Project) -> dict[str, list[Cost]]:
    """The cost of every job of a project, by rule. Jobs that a sweep shares count once."""
    jobs: dict[str, dict[str, Cost]] = defaultdict(dict)
    wanted = [(project.files, model) for model in project.models]
    wanted += [(point.files, point.model) for point in project.sweep]
    for files, model in wanted:
        outputs = {
            "catalogue": [files.catalogue],
            "foreground_chunk": files.foreground_chunks,
            "engine_check": files.engine_check,
            "grf_chunk" if model == "grf" else "box_skies": files.signal_chunks(model),
            "ensemble": files.ensemble(model),
            "box": [files.box(box) for box in range(files.run.n_boxes * (model != "grf"))],
        }
        for rule, paths in outputs.items():
            jobs[rule] |= dict.fromkeys(paths, job_cost(rule, files.run))
    if project.precision is not None:
        chunks = project.precision.signal_chunks("grf")
        jobs["grf_chunk"] |= dict.fromkeys(chunks, job_cost("grf_chunk", project.precision.run))
    counts = {
        "visibilities": 1 + len(project.models),
        "analysis": 1 + len(project.models) + len(project.sweep),
        "study": len(project.studies),
        "output": len(project.figures) + 3,
    }
    costs = {rule: list(outputs.values()) for rule, outputs in jobs.items()}
    costs |= {rule: [job_cost(rule, project.run)] * count for rule, count in counts.items()}
    return {rule: each for rule, each in costs.items() if each}


def machine_memory() -> float:
    """The memory that this process may use, in bytes: the machine's, or its container's."""
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    limit = Path("/sys/fs/cgroup/memory.max")
    text = limit.read_text().strip() if limit.is_file() else ""
    return min(total, int(text)) if text.isdigit() else total


def require_fits(project: Project, memory: float, free_disk: float) -> None:
    """Refuse a project with a job that needs more than ``memory`` bytes, or too little disk."""
    costs = stages(project)
    rule, worst = max(
        ((r, max(c.memory for c in each)) for r, each in costs.items()), key=lambda x: x[1]
    )
    if worst > memory:
        raise InputError(
            f"A {rule} job needs about {worst / 1e9:.1f} GB of memory, and this machine has "
            f"{memory / 1e9:.1f} GB. Use fewer cells, or a cluster (--profile profiles/slurm). "
            "'triadspec plan' lists every stage."
        )
    disk = sum(cost.disk for each in costs.values() for cost in each)
    if disk > free_disk:
        raise InputError(
            f"The results need about {disk / 1e6:.0f} MB of disk, and {free_disk / 1e6:.0f} MB "
            "are free. Free some space."
        )


def _duration(seconds: float) -> str:
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.0f} s"


def describe(project: Project, cores: int) -> str:
    """A table of each stage's expected time, memory and disk."""
    costs, row = stages(project), "{:18}{:>6}{:>12}{:>14}{:>11}".format
    lines = [
        f"Run '{project.config.name}', from scratch, on cores like a 2.6 GHz AMD EPYC's:",
        "",
        row("stage", "jobs", "core time", "memory / job", "disk"),
    ]
    everything = [cost for each in costs.values() for cost in each]
    for rule, each in (*costs.items(), ("total", everything)):
        memory, disk = max(c.memory for c in each), sum(c.disk for c in each)
        time = _duration(sum(cost.seconds for cost in each))
        lines.append(row(rule, len(each), time, f"{memory / 1e9:.1f} GB", f"{disk / 1e6:.1f} MB"))
    longest = max(cost.seconds / min(cost.threads, cores) for cost in everything)
    wall = max(sum(cost.seconds for cost in everything) / cores, longest)
    lines += ["", f"At least {_duration(wall)} with --cores {cores}, if all stay busy."]
    try:
        require_fits(project, machine_memory(), float("inf"))
    except InputError as error:
        lines.append(f"It does not fit here. {error}")
    return "\n".join(lines)
