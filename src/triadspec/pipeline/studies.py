"""The jobs of the studies that go beyond the paper. Each imports only what it uses.

``simulation`` always holds the arguments of `comparison_in_memory`.
"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from triadspec.config.extensions import Diffuse, Fringe, Noise, Systematics
from triadspec.instrument.array import paper_array
from triadspec.instrument.site import earth_location
from triadspec.physics.cosmology import SPEED_OF_LIGHT
from triadspec.settings import Paths
from triadspec.simulate.foreground_files import Catalogue, ForegroundScan
from triadspec.simulate.foreground_jobs import Site, scene_of
from triadspec.simulate.instrument_file import Instrument
from triadspec.simulate.signal_file import Signal
from triadspec.storage import read_json, write_json, write_table
from triadspec.studies import Findings
from triadspec.validate.build import example_triad, setup_of
from triadspec.validate.comparison import Comparison
from triadspec.validate.jobs import comparison_in_memory, ensemble_truth
from triadspec.validate.settings import Analysis

if TYPE_CHECKING:
    from triadspec.simulate.noise import Radiometer
    from triadspec.simulate.scene import Scene
    from triadspec.sky.sources import Sources


def write_findings(table: Path, metrics: Path, findings: Findings, sky: str) -> None:
    """Write a study's table and numbers. ``sky`` says what they were made from."""
    rows, numbers = findings
    rows.meta["sky"] = sky
    write_table(table, rows)
    write_json(metrics, numbers)


def _rng(seed: int, stream: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(5, stream)))


def _instrument(clean: Comparison) -> Instrument:
    assert clean.setup.beam is not None
    return Instrument(clean.total.array, clean.setup.beam)


def _scene(clean: Comparison, sources: "Sources", site: Site) -> "Scene":
    scene = scene_of(_instrument(clean), sources, earth_location(**site), clean.total.jd)
    return replace(scene, pointing=clean.total.pointing)


def _radiometer(clean: Comparison, noise: Noise) -> "Radiometer":
    from triadspec.simulate.noise import Radiometer

    seconds = noise.integration_time * noise.nights * noise.redundancy / 2
    beam = _instrument(clean).beam
    return Radiometer.observing(clean.total, beam, seconds, noise.receiver_temperature)


def noise(
    *, table: Path, metrics: Path, settings: Noise, seed: int, analysis: Analysis, **simulation: Any
) -> None:
    from triadspec.simulate.observatory import hera_350
    from triadspec.studies.noise import study

    clean, sky = comparison_in_memory(analysis=analysis, **simulation)
    array = clean.total.array
    is_the_papers = array.numbers == paper_array().numbers
    one_night = min(clean.total.jd.size * settings.integration_time / 3600, 23.9)
    findings = study(
        clean,
        _radiometer(clean, settings),
        trials=settings.trials,
        array=hera_350() if is_the_papers else array,
        hours=(one_night, one_night * settings.nights),
        example=example_triad(clean.total.array, analysis),
        rng=_rng(seed, 0),
    )
    write_findings(table, metrics, findings, sky)


def weighting(*, table: Path, metrics: Path, settings: Noise, seed: int, **simulation: Any) -> None:
    from triadspec.studies.weighting import study

    clean, sky = comparison_in_memory(**simulation)
    findings = study(clean, _radiometer(clean, settings), trials=settings.trials, rng=_rng(seed, 1))
    write_findings(table, metrics, findings, sky)


def systematics(
    *,
    catalogue: Path,
    table: Path,
    metrics: Path,
    settings: Systematics,
    site: Site,
    seed: int,
    **simulation: Any,
) -> None:
    from triadspec.simulate.corruptions import Crosstalk, Gains
    from triadspec.simulate.noise import Radiometer
    from triadspec.studies.systematics import study, with_differing_beams

    (clean, sky) = comparison_in_memory(**simulation)
    rng = _rng(seed, 2)
    instrument = _instrument(clean)
    sources = Catalogue.read(catalogue).sources
    gains = Gains.of_cables(
        clean.total.array,
        clean.total.band,
        rng,
        spread=settings.gain_spread,
        amplitude=settings.reflection_amplitude,
        delay_ns=settings.reflection_delay_ns,
    )(clean.total)
    sky_alone = Radiometer.observing(clean.total, instrument.beam, seconds=1, receiver=0)
    coupled = settings.crosstalk_amplitude * sky_alone.system_flux
    coupling = Crosstalk.of_coupling(clean.total, coupled, settings.crosstalk_delay_ns, rng)
    crosstalk = coupling(clean.total)
    bright = sources[sources.flux >= settings.beam_min_flux]
    scene = _scene(clean, bright, site)
    beams = with_differing_beams(clean, scene, settings.beam_scatter, rng)
    findings = study({"gain": (clean, gains), "crosstalk": (clean, crosstalk), "beam": beams})
    write_findings(table, metrics, findings, sky)


def unwrapped(*, table: Path, metrics: Path, **simulation: Any) -> None:
    from triadspec.studies.unwrapped import study

    clean, sky = comparison_in_memory(**simulation)
    write_findings(table, metrics, study(clean), sky)


def _each_model(signals: Paths, simulation: dict[str, Any]) -> tuple[dict[str, Comparison], str]:
    """The comparison for each signal by its title, and what their foregrounds are."""
    models = {}
    sky = ""
    for path in signals:
        models[Signal.read(path).title], sky = comparison_in_memory(signal=path, **simulation)
    return models, sky


def closures(*, signals: Paths, table: Path, metrics: Path, **simulation: Any) -> None:
    from triadspec.studies.closures import study

    models, sky = _each_model(signals, simulation)
    write_findings(table, metrics, study(models), sky)


def _diffuse_scene(
    clean: Comparison, map_file: Paths, settings: Diffuse, site: Site, seed: int
) -> "Scene":
    from triadspec.sky.diffuse import nside_for, read_map, synchrotron_sky

    instrument = _instrument(clean)
    nside = nside_for(instrument.array.longest_baseline * instrument.band.stop / SPEED_OF_LIGHT)
    if map_file:
        pixels = read_map(
            map_file[0],
            settings.map_frequency,
            settings.spectral_index,
            nside,
            centre=instrument.band.centre,
        )
    else:
        pixels = synchrotron_sky(nside, settings.spectral_index, seed)
    return _scene(clean, pixels, site)


def diffuse(
    *,
    map_file: Paths,
    table: Path,
    metrics: Path,
    settings: Diffuse,
    site: Site,
    seed: int,
    **simulation: Any,
) -> None:
    from triadspec.studies.diffuse import study

    clean, sky = comparison_in_memory(**simulation)
    scene = _diffuse_scene(clean, map_file, settings, site, seed)
    write_findings(table, metrics, study(clean, scene), sky)


def fit(
    *,
    signals: Paths,
    map_file: Paths,
    table: Path,
    metrics: Path,
    settings: Diffuse,
    site: Site,
    seed: int,
    **simulation: Any,
) -> None:
    from triadspec.studies.diffuse import diffuse_visibilities, with_foregrounds
    from triadspec.studies.fit import study

    models, sky = _each_model(signals, simulation)
    scene = _diffuse_scene(next(iter(models.values())), map_file, settings, site, seed)
    added = diffuse_visibilities(scene)
    skies = {title: with_foregrounds(clean, added) for title, clean in models.items()}
    write_findings(table, metrics, study(skies), f"{sky}; diffuse: {scene.sources.origin}")


def fringe(*, table: Path, metrics: Path, settings: Fringe, seed: int) -> None:
    from triadspec.studies.fringe import study

    findings = study(
        hours=settings.hours,
        crosstalk=settings.crosstalk_amplitude,
        coupling=settings.coupling_amplitude,
        trials=settings.trials,
        seed=seed,
    )
    write_findings(table, metrics, findings, "a synthetic sky")


def recovery(
    *,
    instrument: Path,
    foregrounds: Paths,
    signal: Path,
    table: Path,
    metrics: Path,
    amplitude: float,
    analysis: Analysis,
    study: str,
) -> None:
    """The ``precision`` or ``bias`` study, on a signal with many realisations for each LST."""
    from triadspec.studies.precision import SignalRecovery, bias_study, precision_study

    seen_by = Instrument.read(instrument)
    scan = ForegroundScan.read(foregrounds)
    cubes = Signal.read(signal).scaled(amplitude)
    model = seen_by.visibilities(scan.data, scan.jd, scan.lst)
    truth = ensemble_truth(cubes)
    assert truth is not None
    setup = setup_of(model, seen_by.beam, analysis)
    alone = Comparison(total=model, model=model, setup=setup, truth=truth)
    found = SignalRecovery.measure(alone, cubes.data.reshape(-1, *model.data.shape))
    studies = {
        "bias": lambda: bias_study(found),
        "precision": lambda: precision_study(alone, found),
    }
    write_findings(table, metrics, studies[study](), scan.sky)


def coverage_regime(*, output: Path, regime: str, trials: int, seed: int) -> None:
    from triadspec.studies.coverage import regime_rows

    write_json(output, {"rows": regime_rows(regime, trials, seed)})


def coverage(*, regimes: Paths, table: Path, metrics: Path, trials: int) -> None:
    from triadspec.studies.coverage import study

    rows = [row for path in regimes for row in read_json(path)["rows"]]
    write_findings(table, metrics, study(rows, trials), "a synthetic sky")
