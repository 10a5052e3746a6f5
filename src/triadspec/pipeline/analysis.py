"""The jobs that write visibility files, run the estimators on them, and gather sweeps."""

import json

import numpy as np
from astropy.table import QTable

from triadspec.cosmology import WAVENUMBER_UNIT
from triadspec.errors import InputError
from triadspec.estimate.result import Estimate
from triadspec.pipeline import simulation
from triadspec.pipeline.paths import Files
from triadspec.pipeline.project import Project, SweepPoint
from triadspec.pipeline.provenance import describe_signal, describe_sky
from triadspec.storage import damaged, read_json, write_json, write_table
from triadspec.validate.comparison import Comparison
from triadspec.validate.diagnostics import Diagnostics
from triadspec.visibilities.arrays import Visibilities


def foreground_file(project: Project) -> None:
    _write_visibilities(project.files, project.layout.foregrounds, None)


def total_file(project: Project, *, model: str) -> None:
    _write_visibilities(project.files, project.layout.total.format(model=model), model)


def _write_visibilities(files: Files, output: str, model: str | None) -> None:
    from triadspec.visibilities.export import to_uvdata, write_uvh5

    run, data = files.run, simulation.read_foregrounds(files)
    history = (
        f"Simulated by triadspec. Foregrounds: {describe_sky(run)}, through the "
        f"{run.config.foregrounds.engine} engine. Beam: {run.beam.description}."
    )
    if model is not None:
        data = data + simulation.read_signal(files, model).data
        history += f" Signal: {describe_signal(run, model)}."
    telescope = "HERA" if run.config.telescope.beam.lower() == "hera" else "simulated"
    write_uvh5(
        output, to_uvdata(run.visibilities(data), run.location, telescope=telescope), history
    )


def _read_back(files: Files, path: str) -> Visibilities:
    """One of the run's uvh5 files, through the reader that users' own data take."""
    from triadspec.visibilities.observation import Observation

    run = files.run
    try:
        data = Observation(path, band=run.band).read(np.arange(run.n_lsts), run.pairs).data
    except InputError as error:
        raise damaged(path, "pyuvdata cannot read it") from error
    return run.visibilities(data)


def comparison_in_memory(files: Files, model: str) -> Comparison:
    """The comparison for one model, straight from the simulation's chunks."""
    run, signal = files.run, simulation.read_signal(files, model)
    foregrounds = simulation.read_foregrounds(files)
    return Comparison(
        total=run.visibilities(foregrounds + signal.data),
        model=run.visibilities(foregrounds),
        setup=run.setup,
        truth=signal.truth,
        blocks=signal.blocks,
    )


def estimate(project: Project, *, model: str) -> None:
    files = project.files
    layout, signal = files.layout, simulation.read_signal(files, model)
    comparison = Comparison(
        total=_read_back(files, layout.total.format(model=model)),
        model=_read_back(files, layout.foregrounds),
        setup=files.run.setup,
        truth=signal.truth,
        blocks=signal.blocks,
    )
    result = Estimate.from_spectra(comparison.spectra, [], {})
    print(*result.notes, sep="\n")
    if len(result.averaged) == 0:
        raise InputError("No unflagged sample has a delay outside its wedge. Relax the flags.")
    ensemble = simulation.read_ensemble(files, model, signal.truth.coverage)
    tables = {
        "samples": result.samples,
        "spectra": comparison.spectra_table(),
        "averaged": comparison.averaged_table(ensemble),
        "c_terms": comparison.c_terms_table,
    }
    for name, table in tables.items():
        table.meta |= {"sky": describe_sky(files.run), "signal": describe_signal(files.run, model)}
        write_table(layout.model_tables[name].format(model=model), table)
    write_json(layout.model_metrics.format(model=model), comparison.metrics(ensemble))


def diagnostics(project: Project) -> None:
    run, layout = project.run, project.layout
    model = _read_back(project.files, layout.foregrounds)
    found = Diagnostics(model=model, setup=run.setup, featured=run.featured, example=run.example)
    for name, table in found.tables().items():
        table.meta["sky"] = describe_sky(run)
        write_table(layout.diagnostics[name], table)
    write_json(layout.diagnostic_metrics, {"beam": run.beam.description, **found.metrics()})


def sweep_point(point: SweepPoint, output: str) -> None:
    write_json(output, comparison_in_memory(point.files, point.model).headline())


def sweep(project: Project) -> None:
    """One row for each point of the grid and each model."""
    keys = list(project.sweep[0].values)
    table = QTable(meta={"swept": keys, "sky": describe_sky(project.run)})
    for key in keys:
        values = [point.values[key] for point in project.sweep]
        numeric = all(isinstance(value, int | float) for value in values)
        table[key] = values if numeric else [json.dumps(value).strip('"') for value in values]
    table["model"] = [point.model for point in project.sweep]
    results = [read_json(path) for path in project.sweep_files]
    for name in results[0]:
        table[name] = np.array([result[name] for result in results], dtype=float)
    table["k_min"] = table["k_min"] * WAVENUMBER_UNIT
    write_table(project.layout.sweep, table)
