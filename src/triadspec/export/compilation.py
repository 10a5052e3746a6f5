"""Upper limits as a data set of EoRImaging/eor_limits, the community's compilation."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from triadspec.errors import InputError
from triadspec.estimate.results.estimate import Estimate
from triadspec.export.results import failed_null_tests, is_simulated, require_true_units
from triadspec.physics.cosmology import HI_FREQUENCY


def _window_edges(estimate: Estimate) -> tuple[NDArray, NDArray] | None:
    """The wavenumbers between which the middle 68% of each bin's window lies."""
    if estimate.window_matrix is None:
        return None
    k = estimate.averaged["k"].value
    k_true = np.unique(estimate.window_matrix["k_true"].value)
    windows = np.asarray(estimate.window_matrix["closure"]).reshape(k.size, -1)
    below = (windows.cumsum(axis=1) - windows / 2) / windows.sum(axis=1, keepdims=True)
    lower, upper = np.transpose([np.interp(ndtr([-1, 1]), row, k_true) for row in below])
    return np.minimum(lower, k), np.maximum(upper, k)


def _entry(estimate: Estimate) -> dict[str, Any]:
    """One redshift's part of ``data``, without the bins whose limit is withheld."""
    columns = {
        "k": estimate.averaged["k"].value,
        "delta_squared": estimate.averaged["delta_sq_upper"].value,
    }
    if edges := _window_edges(estimate):
        columns["k_lower"], columns["k_upper"] = edges
    given = np.isfinite(columns["delta_squared"])
    far, near = (float(HI_FREQUENCY / (mhz * 1e6) - 1) for mhz in estimate.summary["band_mhz"])
    return {
        "z": float(estimate.summary["redshift"]),
        "z_lower": near,
        "z_upper": far,
        **{name: values[given].tolist() for name, values in columns.items()},
    }


def _notes(name: str, estimate: Estimate) -> list[str]:
    limits = estimate.averaged["delta_sq_upper"].value
    tests = estimate.null_tests
    notes = []
    if withheld := int(np.sum(~np.isfinite(limits))):
        notes.append(f"{withheld} of {limits.size} bins of k have no limit, and are left out.")
    if tests is None or len(tests) == 0:
        notes.append("No null test was made.")
    elif failed := failed_null_tests(estimate):
        notes.append(f"{failed} of {len(tests)} null tests failed.")
    return [f"{name}: {note}" if name else note for note in notes]


def data_set(
    estimates: Mapping[str, Estimate],
    *,
    telescope: str | None = None,
    author: str = "triadspec",
    year: int | None = None,
    doi: str = "unpublished",
) -> dict[str, Any]:
    """The content of the YAML file. The estimates' names, if they have any, become ``z_tags``."""
    for estimate in estimates.values():
        require_true_units(estimate)
    entries = {name: _entry(each) for name, each in estimates.items() if len(each.averaged)}
    entries = {name: entry for name, entry in entries.items() if entry["k"]}
    first, *_ = estimates.values()
    if not entries:
        raise InputError(f"{first.best_limit()} So there is nothing to export.")
    keys = [key for key in next(iter(entries.values())) if all(key in e for e in entries.values())]
    data = {key: [entry[key] for entry in entries.values()] for key in keys}
    if any(entries):
        data["z_tags"] = list(entries)

    telescope = telescope or first.summary.get("telescope") or "unknown"
    notes = ["Upper limits at 2 sigma from closure quantities, made with triadspec."]
    if any(map(is_simulated, estimates.values())):
        notes.insert(0, "These data are simulated, and say nothing about the real sky.")
        if "simulated" not in telescope:
            telescope += " (simulated)"
    notes += [note for name, each in estimates.items() for note in _notes(name, each)]
    about = {"telescope": telescope, "author": author, "year": year or date.today().year}
    return about | {"doi": doi, "notes": notes, "data": data}
