"""The jobs of the studies that go beyond the paper. Each imports only what it uses."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from triadspec.pipeline import simulation
from triadspec.pipeline.analysis import comparison_in_memory
from triadspec.pipeline.project import Project
from triadspec.pipeline.provenance import describe_sky
from triadspec.storage import write_json, write_table
from triadspec.studies import Findings, precision
from triadspec.validate.comparison import Comparison

if TYPE_CHECKING:
    from triadspec.simulate.noise import Radiometer


def _clean(project: Project) -> Comparison:
    return comparison_in_memory(project.files, project.models[0])


def _rng(project: Project, stream: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(project.config.seed, spawn_key=(5, stream)))


def _radiometer(project: Project, clean: Comparison) -> "Radiometer":
    from triadspec.simulate.noise import Radiometer

    noise = project.config.extensions.noise
    seconds = noise.integration_time * noise.nights * noise.redundancy / 2
    return Radiometer.observing(clean.total, project.run.beam, seconds, noise.receiver_temperature)


def _noise(project: Project) -> Findings:
    from triadspec.studies.noise import study

    clean, settings = _clean(project), project.config.extensions.noise
    return study(
        clean,
        _radiometer(project, clean),
        trials=settings.trials,
        redundancy=settings.redundancy,
        example=project.run.example,
        rng=_rng(project, 0),
    )


def _weighting(project: Project) -> Findings:
    from triadspec.studies.weighting import study

    clean, trials = _clean(project), project.config.extensions.noise.trials
    return study(clean, _radiometer(project, clean), trials=trials, rng=_rng(project, 1))


def _systematics(project: Project) -> Findings:
    from triadspec.simulate.corruptions import with_crosstalk, with_gains
    from triadspec.simulate.noise import Radiometer
    from triadspec.studies.systematics import study, with_differing_beams

    clean, errors, rng = _clean(project), project.config.extensions.systematics, _rng(project, 2)
    gains = with_gains(
        clean.total,
        rng,
        spread=errors.gain_spread,
        amplitude=errors.reflection_amplitude,
        delay_ns=errors.reflection_delay_ns,
    )
    sky = Radiometer.observing(clean.total, project.run.beam, seconds=1, receiver=0).system_flux
    crosstalk = with_crosstalk(
        clean.total,
        rng,
        sky,
        amplitude=errors.crosstalk_amplitude,
        delay_ns=errors.crosstalk_delay_ns,
    )
    sources = simulation.read_sources(project.files)
    bright = simulation.scene_of(project.run, sources[sources.flux >= errors.beam_min_flux])
    beams = with_differing_beams(clean, bright, errors.beam_scatter, rng)
    return study({"gain": (clean, gains), "crosstalk": (clean, crosstalk), "beam": beams})


def _unwrapped(project: Project) -> Findings:
    from triadspec.studies.unwrapped import study

    return study(_clean(project))


def _diffuse(project: Project) -> Findings:
    from triadspec.sky.diffuse import read_map, synchrotron_sky
    from triadspec.studies.diffuse import study

    run, diffuse = project.run, project.config.extensions.diffuse
    nside = run.diffuse_nside
    if diffuse.map is None:
        pixels = synchrotron_sky(nside, diffuse.spectral_index, project.config.seed)
    else:
        path = Path(diffuse.map).expanduser()
        pixels = read_map(path, diffuse.map_frequency, diffuse.spectral_index, nside)
    return study(_clean(project), simulation.scene_of(run, pixels))


def _recovery(project: Project) -> tuple[Comparison, precision.Recovery]:
    run, cubes = project.run, project.precision
    assert cubes is not None
    signal = simulation.read_signal(cubes, "grf")
    truth = simulation.read_ensemble(cubes, "grf", signal.truth.coverage)
    assert truth is not None
    model = run.visibilities(simulation.read_foregrounds(project.files))
    foregrounds = Comparison(total=model, model=model, setup=run.setup, truth=truth)
    passes = signal.data.reshape(-1, *model.data.shape)
    return foregrounds, precision.Recovery.measure(foregrounds, passes)


_STUDIES = {
    "noise": _noise,
    "weighting": _weighting,
    "systematics": _systematics,
    "unwrapped": _unwrapped,
    "diffuse": _diffuse,
    "bias": lambda project: precision.bias_study(_recovery(project)[1]),
    "precision": lambda project: precision.precision_study(*_recovery(project)),
}


def run_study(project: Project, name: str) -> None:
    table, metrics = _STUDIES[name](project)
    table.meta["sky"] = describe_sky(project.run)
    write_table(project.layout.study_table.format(study=name), table)
    write_json(project.layout.study_metrics.format(study=name), metrics)
