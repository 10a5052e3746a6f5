"""The variance between the boxes of a simulation, which no observer's error bar knows of.

An observer's bar takes each LST for a new piece of the universe. But a few boxes serve all of the
LSTs, so other boxes would give another spectrum. A jackknife over the boxes measures both
scatters together.
"""

from math import ceil

import numpy as np
from astropy.table import QTable
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from scipy.special import stdtrit

from triadspec.estimate.core.averaging import Average
from triadspec.estimate.uncertainty.limits import RISK

OBSERVERS = "the scatter between LSTs, as an observer would find it"
WITH_BOXES = "the scatter between LSTs and that between the simulated boxes"
UNKNOWN = "unknown, since one box cannot show how boxes differ"
# A few boxes fix one bin's error poorly. So bins are pooled, until they have this many degrees of
# freedom. That is sound because the error is nearly the same share of the power at each k.
_POOLED_DEGREES = 24


def fractional_error(power: Average, usable: NDArray | None = None) -> NDArray:
    """A jackknife's error over its value, pooled along the last axis among the ``usable`` bins."""
    n_boxes = len(power.replicates)
    squares = (power.error / np.where(power.value > 0, power.value, np.nan)) ** 2
    known = np.isfinite(squares) if usable is None else np.isfinite(squares) & usable
    width = ceil(_POOLED_DEGREES / max(n_boxes - 1, 1)) | 1
    sums, counts = (
        uniform_filter1d(part, width, axis=-1, mode="constant")
        for part in (np.where(known, squares, 0), known.astype(float))
    )
    return np.sqrt(np.maximum(sums, 0) / np.where(known, counts, np.nan))


def describe_errors(table: QTable, holds: str) -> None:
    """Say which variance each of a table's bars holds, and keep the observer's beside them."""
    table["p_closure_err_observer"] = table["p_closure_err"].copy()
    table["p_closure_err_observer"].info.description = f"1σ: {OBSERVERS}"
    for name in {"p_closure_err", "p_vis_err", "delta_sq_err"} & set(table.colnames):
        table[name].info.description = f"1σ: {holds}"
    table["residual_err"].info.description = "1σ: both estimates see the same boxes, which cancel"
    table.meta["errors"] = holds


def add_boxes(table: QTable, closure: NDArray, vis: NDArray, n_boxes: int) -> None:
    """Widen a table's bars to these `fractional_error`, and raise any limits to match."""
    describe_errors(table, WITH_BOXES)
    observers = table["p_closure_err_observer"]
    for name, share in (("p_closure", closure), ("p_vis", vis)):
        table[f"{name}_err"][:] = np.fmax(table[f"{name}_err"], share * np.abs(table[name]))
    if "delta_sq_upper" in table.colnames:
        table["delta_sq_err"][:] = table["delta_sq_err"] * (table["p_closure_err"] / observers)
        added = np.sqrt(table["p_closure_err"] ** 2 - observers**2) / np.abs(table["p_closure"])
        # The boxes may differ by one factor at every k, which no pooling of bins measures better.
        factor = np.exp(stdtrit(n_boxes - 1, 1 - RISK) * added.value)
        table["delta_sq_upper"][:] = table["delta_sq_upper"] * factor


def withhold_errors(table: QTable) -> None:
    """Empty the bars and the limits of a model that has only one box."""
    describe_errors(table, UNKNOWN)
    names = {"p_closure_err", "p_vis_err", "delta_sq_err", "delta_sq_upper"}
    for name in names & set(table.colnames):
        table[name][:] = np.nan * table[name].unit
