"""The jobs that write visibility files, and run the estimators on them."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import validate_call

from triadspec.errors import InputError, marked
from triadspec.estimate.core.setup import Setup
from triadspec.instrument.site import earth_location
from triadspec.settings import Paths
from triadspec.simulate.foreground_files import ForegroundScan
from triadspec.simulate.instrument_file import Instrument
from triadspec.simulate.signal_file import Signal
from triadspec.sky.cube import CylindricalPower
from triadspec.storage import write_json, write_table
from triadspec.validate.build import example_triad, featured_triads, powers_of, setup_of, triads_of
from triadspec.validate.comparison import Comparison
from triadspec.validate.diagnostics import Diagnostics
from triadspec.validate.kinds import kinds_table
from triadspec.validate.realisations import realise, signal_spectrum
from triadspec.validate.settings import Analysis
from triadspec.validate.truth import Truth
from triadspec.visibilities.arrays import Visibilities

# The uvh5 keyword that names the foregrounds. It holds JSON, since uvh5 takes only ASCII.
_SKY_KEYWORD = "TSSKY"


def visibility_file(
    *,
    instrument: Path,
    foregrounds: Paths,
    output: Path,
    site: dict[str, float],
    telescope: str,
    signal: Path | None = None,
    amplitude: float = 1.0,
) -> None:
    """The foregrounds, and the signal if there is one, as uvh5."""
    from triadspec.visibilities.export import phase_to, to_uvdata, write_uvh5

    seen_by, scan = Instrument.read(instrument), ForegroundScan.read(foregrounds)
    data = scan.data
    history = (
        f"Simulated by triadspec. Foregrounds: {scan.sky}. Engine: {scan.engine}. "
        f"Beam: {seen_by.beam.description}. Antennas: {seen_by.layout}."
    )
    if signal is not None:
        added = Signal.read(signal, data.shape).scaled(amplitude)
        data = data + added.data
        history += f" Signal: {added.description}."
    visibilities = seen_by.visibilities(data, scan.jd, scan.lst)
    uvdata = to_uvdata(visibilities, earth_location(**site), telescope=telescope)
    if seen_by.track is not None:
        phase_to(uvdata, *seen_by.track.field)
    uvdata.extra_keywords[_SKY_KEYWORD] = json.dumps(scan.sky)
    write_uvh5(output, uvdata, history)


def _read_back(path: Path, instrument: Instrument) -> tuple[Visibilities, str]:
    """A uvh5 file, through the reader that users' own data take, and the name of its sky."""
    import h5py

    from triadspec.visibilities.observation import Observation

    try:
        observation = Observation(path, band=instrument.band)
        data = observation.read(np.arange(len(observation.jd)), instrument.pairs).data
    except InputError as error:
        raise InputError(
            f"{marked(error)} If the workflow wrote {path}, delete it and run again."
        ) from error
    with h5py.File(path) as file:
        keyword = file.get(f"Header/extra_keywords/{_SKY_KEYWORD}")
        sky = f"the file {path.name}" if keyword is None else json.loads(bytes(keyword[()]))
    labelled = instrument.visibilities(data, observation.jd, observation.lst)
    return replace(labelled, location=observation.location), sky


def comparison_of(
    total: Visibilities, model: Visibilities, setup: Setup, signal: Signal
) -> Comparison:
    """The comparison of ``total``, which is ``model`` plus ``signal``."""
    excess, covariance = (
        None if values is None else dict(zip(model.array.pairs, values, strict=True))
        for values in (signal.excess, signal.covariance)
    )
    return Comparison(
        total=total,
        model=model,
        setup=setup,
        truth=Truth(signal.spectrum, signal.coverage, signal.exact, excess, covariance),
        blocks=signal.blocks,
        draws=np.arange(len(signal.data)) if signal.draws is None else signal.draws,
        needs_boxes=signal.paper_model == 2,
    )


def ensemble_truth(signal: Signal) -> Truth | None:
    """The model's exact spectrum, if it has one."""
    if signal.ensemble is None:
        return None
    grid = signal.spectrum
    return Truth(CylindricalPower(grid.k_perp, grid.k_parallel, signal.ensemble), signal.coverage)


def state_of(signal: Signal) -> dict[str, float | None]:
    """The signal's ionised fraction and its mean temperature in mK, where they are known."""
    return {
        "ionised_fraction": signal.ionised_fraction,
        "mean_temperature": signal.mean_temperature,
    }


@validate_call
def comparison_in_memory(
    *, instrument: Path, foregrounds: Paths, signal: Path, amplitude: float, analysis: Analysis
) -> tuple[Comparison, str]:
    """The comparison straight from the stored simulations, and the name of its sky."""
    seen_by, scan = Instrument.read(instrument), ForegroundScan.read(foregrounds)
    added = Signal.read(signal, scan.data.shape).scaled(amplitude)
    total = seen_by.visibilities(scan.data + added.data, scan.jd, scan.lst)
    model = seen_by.visibilities(scan.data, scan.jd, scan.lst)
    return comparison_of(total, model, setup_of(model, seen_by.beam, analysis), added), scan.sky


def estimate(
    *,
    instrument: Path,
    foregrounds: Path,
    total: Path,
    signal: Path,
    metrics: Path,
    amplitude: float,
    analysis: Analysis,
    **outputs: Path,
) -> None:
    """``outputs`` holds a path for each table.

    The C-terms, the featured triads and the further ratios are always of the paper's estimator.
    """
    seen_by = Instrument.read(instrument)
    (model, sky), (data, _) = _read_back(foregrounds, seen_by), _read_back(total, seen_by)
    known = Signal.read(signal, model.data.shape).scaled(amplitude)
    paper = comparison_of(data, model, setup_of(model, seen_by.beam, analysis), known)
    comparison = paper.as_chosen(analysis)
    result = comparison.estimate
    print(*result.notes, sep="\n")
    if len(result.averaged) == 0:
        raise InputError("No unflagged sample has a delay outside its wedge. Relax the flags.")
    ensemble = ensemble_truth(known)
    spectra = comparison.spectra_table()
    singly = spectra if comparison is paper else paper.spectra_table()
    featured = [paper.setup.triads[g].name for g in featured_triads(seen_by.array, analysis)]
    tables = {
        "samples": result.samples,
        "spectra": spectra,
        "featured": singly[np.isin(singly["triad"], featured)],
        "averaged": comparison.averaged_table(ensemble),
        "c_terms": paper.c_terms_table,
    }
    origin = {"sky": sky, "signal": known.description, "title": known.title}
    for name, path in outputs.items():
        tables[name].meta |= origin
        write_table(path, tables[name])
    about: dict[str, Any] = origin | {"paper_model": known.paper_model, "notes": known.notes}
    about |= state_of(known) | {"errors": tables["averaged"].meta["errors"]}
    numbers = paper.metrics(ensemble)
    if comparison is not paper:
        numbers |= comparison.headline()
    write_json(metrics, numbers | about)


def triad_kinds(*, output: Path, analysis: Analysis, seed: int, **simulation: Any) -> None:
    """``simulation`` holds the other arguments of `comparison_in_memory`."""
    comparison, sky = comparison_in_memory(analysis=analysis, **simulation)
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(8,)))
    table = kinds_table(comparison, triads_of(comparison.model.array, analysis), rng)
    write_table(output, table, sky=sky, title=Signal.read(simulation["signal"]).title)


def realisations(
    *,
    instrument: Path,
    foregrounds: Paths,
    signal: Path,
    output: Path,
    analysis: Analysis,
    n_signals: int,
    seed: int,
) -> None:
    """The scatter of the residuals, from cheap signals with the spectrum of this one."""
    seen_by, scan = Instrument.read(instrument), ForegroundScan.read(foregrounds)
    model = seen_by.visibilities(scan.data, scan.jd, scan.lst)
    spectra = powers_of(model, setup_of(model, seen_by.beam, analysis), model=model)
    spectrum = signal_spectrum(Signal.read(signal, scan.data.shape).data)
    write_json(output, realise(spectra, model, spectrum, n_signals, seed).model_dump())


def diagnostics(
    *, instrument: Path, foregrounds: Path, metrics: Path, analysis: Analysis, **outputs: Path
) -> None:
    """``outputs`` holds a path for each of `Diagnostics.tables`."""
    seen_by = Instrument.read(instrument)
    model, sky = _read_back(foregrounds, seen_by)
    found = Diagnostics(
        model=model,
        setup=setup_of(model, seen_by.beam, analysis),
        featured=featured_triads(seen_by.array, analysis),
        example=example_triad(seen_by.array, analysis),
    )
    tables = found.tables()
    for name, path in outputs.items():
        tables[name].meta["sky"] = sky
        write_table(path, tables[name])
    about: dict[str, Any] = {"layout": seen_by.layout, "beam": seen_by.beam.description, "sky": sky}
    about["n_antennas"] = len(seen_by.array.numbers)
    write_json(metrics, about | found.metrics())
