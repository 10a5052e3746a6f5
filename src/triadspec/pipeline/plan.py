"""The time, memory and disk of a whole project, before any of it runs."""

import os
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from triadspec.config.costs import Costs
from triadspec.config.schema import Config
from triadspec.config.sizes import box_spans, evolves, pixels_of
from triadspec.config.telescope import simulated_array
from triadspec.errors import InputError
from triadspec.estimate.measure.sizes import MAX_POWERS
from triadspec.pipeline.paths import spans
from triadspec.pipeline.project import Project
from triadspec.validate.build import triads_of
from triadspec.workflows.costs import Cost, cost_table


def _instrument(config: Config) -> object:
    """The settings by which instruments differ. Only a tracking one depends on where and when."""
    simulated = simulated_array(config.telescope)
    tracking = None if config.observation.field is None else (simulated.site, config.observation)
    return simulated.rows, simulated.max_baseline, config.telescope.beam, config.band, tracking


def _signal_jobs(config: Config, model: str) -> Iterator[tuple[str, object, list[Cost]]]:
    """Each stage of a model, the settings by which sweeps differ in it, and its jobs."""
    costs = Costs(config)
    signal = config.signal
    lsts = config.observation.n_lsts
    cubes = (config.seed, config.band, signal.field_size, pixels_of(config))
    own = signal.model_dump().get(model, config.custom)
    observed = (*cubes, model, own, _instrument(config), lsts)
    if model == "grf":
        yield (
            "grf_chunk",
            observed,
            [costs.grf_chunk()] * len(spans(lsts, signal.grf.realisations_per_job)),
        )
        yield "grf_signal", observed, [costs.grf_signal()]
        return
    if model == "21cmfast":
        yield "box", (cubes, own), [costs.box()] * len(box_spans(config))
    yield "tiled_signal", observed, [costs.tiled_signal()]


def _foreground_jobs(config: Config) -> Iterator[tuple[str, object, list[Cost]]]:
    costs = Costs(config)
    sky = config.foregrounds
    telescope = config.telescope
    sources = (
        sky.catalogue,
        sky.min_flux,
        sky.peeled,
        config.seed if sky.catalogue.lower() == "synthetic" else None,
    )
    observed = (sources, telescope, config.band, config.observation, sky)
    chunks = spans(config.observation.n_lsts, sky.lsts_per_job)
    yield "instrument", _instrument(config), [costs.instrument()]
    yield "catalogue", sources, [costs.catalogue()]
    yield "foreground_chunk", observed, [costs.foreground_chunk()] * len(chunks)
    if sky.needs_check:
        yield "engine_check", observed, [costs.engine_check()]


def stages(project: Project) -> dict[str, list[Cost]]:
    """The cost of every job of a project, by stage. What a sweep should share counts once."""
    wanted = [(project.config, model) for model in project.models]
    wanted += [(point.config, point.model) for point in project.sweep]
    found = [job for config, _ in wanted for job in _foreground_jobs(config)]
    if project.precision is not None:
        wanted.append((project.precision, "grf"))
    found += [job for config, model in wanted for job in _signal_jobs(config, model)]
    distinct = {(stage, repr(settings)): each for stage, settings, each in found}
    jobs: dict[str, list[Cost]] = defaultdict(list)
    for (stage, _), each in distinct.items():
        jobs[stage] += each
    costs = Costs(project.config)
    n_files = 1 + len(project.models)
    jobs["visibilities"] = [costs.visibilities()] * n_files
    jobs["analysis"] = [costs.analysis()] * n_files
    jobs["analysis"] += [Costs(point.config).analysis() for point in project.sweep]
    jobs["triad_kinds"] = [costs.triad_kinds()]
    if project.scored_models:
        jobs["realisations"] = [costs.realisations()]
    for study in project.studies:
        if study == "coverage":
            jobs["coverage_regime"] = [costs.coverage_regime()] * len(project.regimes)
        elif study in ("precision", "bias"):
            jobs["study"].append(costs.recovery())
        else:
            jobs["study"].append(costs.study())
    jobs["output"] = [costs.output()] * (len(project.figures) + 3)
    return dict(jobs)


def machine_memory() -> float:
    """The memory that this process may use, in bytes: the machine's, or its container's."""
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    limit = Path("/sys/fs/cgroup/memory.max")
    text = limit.read_text().strip() if limit.is_file() else ""
    return min(total, int(text)) if text.isdigit() else total


def _require_few_powers(config: Config) -> None:
    """The estimator would refuse these too, but only after the simulations."""
    n_triads = len(triads_of(simulated_array(config.telescope).array, config.analysis))
    step = 1 if config.analysis.average_delays else config.analysis.delay_step
    powers = config.observation.n_lsts * n_triads * (config.band.n_channels // 2 // step + 1)
    if powers > MAX_POWERS:
        raise InputError(
            f"{config.observation.n_lsts} LSTs and {n_triads} triads make {powers:.1e} powers, and "
            f"the estimator takes at most {MAX_POWERS:.0e}. Lower telescope.max_baseline or "
            "observation.n_lsts, or choose analysis.shapes."
        )


def require_fits(project: Project, memory: float, free_disk: float) -> None:
    """Refuse a project with a job that needs more than ``memory`` bytes, or too little disk."""
    for config in [project.config, *(point.config for point in project.sweep)]:
        _require_few_powers(config)
    costs = stages(project)
    rule, worst = max(
        ((r, max(c.memory for c in each)) for r, each in costs.items()), key=lambda x: x[1]
    )
    if worst > memory:
        raise InputError(
            f"A {rule} job needs about {worst / 1e9:.1f} GB of memory, and this machine has "
            f"{memory / 1e9:.1f} GB. Use fewer cells, LSTs or baselines (telescope.max_baseline), "
            "or a cluster (--profile profiles/slurm). 'triadspec plan' lists every stage."
        )
    disk = sum(cost.disk for each in costs.values() for cost in each)
    if disk > free_disk:
        raise InputError(
            f"The results need about {disk / 1e6:.0f} MB of disk, and {free_disk / 1e6:.0f} MB "
            "are free. Free some space."
        )


def describe(project: Project, cores: int) -> str:
    """A table of each stage's expected time, memory and disk."""
    simulated = simulated_array(project.config.telescope)
    n_triads = len(triads_of(simulated.array, project.config.analysis))
    lines = [
        f"Run '{project.config.name}' has {len(simulated.array.numbers)} antennas, "
        f"{simulated.n_baselines} baselines and {n_triads} triads, from {simulated.description}.",
        "From scratch, on cores like an AMD EPYC's (Zen 5):",
        "",
        *cost_table(stages(project), cores, in_turn=False),
    ]
    if project.config.foregrounds.catalogue.lower() not in ("synthetic", "gleam"):
        lines.append("The catalogue file is taken to hold as many sources as GLEAM.")
    if any("21cmfast" in each.signal.models and evolves(each) for each in project.variants):
        lines.append(
            "21cmFAST's cost allows for a spin temperature. Where that proves to be saturated, "
            "a box costs far less."
        )
    if own := sorted(set(project.models) - project.config.signal.model_dump().keys()):
        lines.append(f"No rule of triadspec's makes {', '.join(own)}, whose cost is only a guess.")
    try:
        require_fits(project, machine_memory(), float("inf"))
    except InputError as error:
        lines.append(f"It does not fit here. {error}")
    return "\n".join(lines)
