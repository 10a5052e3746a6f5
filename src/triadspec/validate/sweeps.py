"""The jobs of a sweep: the spectrum at each point, and the tables of all points."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.table import MaskedColumn, QTable, Table, vstack

from triadspec.instrument.site import earth_location
from triadspec.physics.cosmology import WAVENUMBER_UNIT
from triadspec.settings import Paths
from triadspec.simulate.signal_file import Signal
from triadspec.storage import read_json, read_table, write_table
from triadspec.validate.jobs import comparison_in_memory, ensemble_truth, state_of
from triadspec.validate.settings import Analysis

# What a point is listed with, even if it has no bin of k.
_STATE = {"z": None, "ionised_fraction": None, "mean_temperature": units.mK}
_SPECTRUM = ("k", "p_closure", "p_closure_err", "p_vis", "p_vis_err", "p_truth", "p_truth_windowed")


def point(
    *,
    output: Path,
    signal: Path,
    amplitude: float,
    analysis: Analysis,
    site: dict[str, float],
    **simulation: Any,
) -> None:
    """The averaged spectrum, with the point's ratios in its metadata.

    ``simulation`` holds the other arguments of `comparison_in_memory`.
    """
    paper, sky = comparison_in_memory(
        signal=signal, amplitude=amplitude, analysis=analysis, **simulation
    )
    # The error bars depend on the latitude, which the main run reads from its visibility files.
    total, model = (replace(v, location=earth_location(**site)) for v in (paper.total, paper.model))
    comparison = replace(paper, total=total, model=model).as_chosen(analysis)
    known = Signal.read(signal).scaled(amplitude)
    table = QTable(names=_SPECTRUM)
    if comparison.spectra.bins.size:
        table = comparison.averaged_table(ensemble_truth(known))
    state = {"z": comparison.setup.distances.redshift, **state_of(known)}
    ratios = {name: float(value) for name, value in comparison.headline().items()}
    write_table(output, table, sky=sky, title=known.title, state=state, ratios=ratios)


def _labels(points: list[QTable], values: list[dict[str, Any]], models: list[str]) -> QTable:
    """A row for each point, with its swept values, its model and the state of its signal."""
    skies = list(dict.fromkeys(each.meta["sky"] for each in points))
    sky = skies[0] if len(skies) == 1 else f"{len(skies)} skies"
    table = QTable(meta={"swept": list(values[0]), "sky": sky, "skies": skies})
    for key in values[0]:
        column = [own[key] for own in values]
        numeric = all(isinstance(value, int | float) for value in column)
        table[key] = column if numeric else [json.dumps(value).strip('"') for value in column]
    table["model"] = models
    for name, unit in _STATE.items():
        numbers = np.array([each.meta["state"][name] for each in points], dtype=float)
        table[name] = numbers if unit is None else numbers * unit
    return table


def _spectra(labels: QTable, points: list[QTable], models: list[str]) -> QTable:
    """Every point's rows, each with its labels in front."""
    table = labels[np.repeat(np.arange(len(points)), [len(each) for each in points])].copy()
    metas = [(model, each.meta) for model, each in zip(models, points, strict=True)]
    table.meta["titles"] = {model: meta["title"] for model, meta in metas}
    table.meta["errors"] = {model: meta["errors"] for model, meta in metas if "errors" in meta}
    # A plain table can leave empty the columns that only some points have.
    parts = [Table(each, meta={}) for each in points if len(each)] or [Table(points[0], meta={})]
    stacked = vstack(parts, metadata_conflicts="silent")
    for name in stacked.colnames:
        column = stacked[name]
        table[name] = column.filled(np.nan) if isinstance(column, MaskedColumn) else column
        table[name].info.description = None
    return table


def gather(
    *,
    points: Paths,
    engine_checks: Paths,
    output: Path,
    spectra: Path,
    values: list[dict[str, Any]],
    models: list[str],
) -> None:
    """``output`` gets a row for each of ``points``, and ``spectra`` one for each of their bins."""
    found = [read_table(path) for path in points]
    table = _labels(found, values, models)
    write_table(spectra, _spectra(table, found, models))
    if engine_checks:
        table.meta["engine_error"] = max(read_json(p)["max_relative_error"] for p in engine_checks)
    for name in found[0].meta["ratios"]:
        table[name] = np.array([each.meta["ratios"][name] for each in found], dtype=float)
    table["k_min"] = table["k_min"] * WAVENUMBER_UNIT
    write_table(output, table)
