"""Δ²(k) at each point of a sweep beside its truth, in a panel for each model and band."""

from math import ceil
from typing import Any

import numpy as np
from astropy.table import QTable
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from triadspec.plot.labels import as_text, setting_label, value_label
from triadspec.plot.style import COLOURS, DELTA_LABEL, K_LABEL, Tables, column, two_sigma

_OF_THE_BAND = ("band.redshift", "band.start")
_MARKERS = "os^DvP"
# With more curves than this in a panel, its legend names only some.
_MOST_NAMED = 12


def _split(table: QTable, keys: list[str]) -> dict[tuple, QTable]:
    """The rows for each combination of some columns' values, in the order of the sweep."""
    labels = list(zip(*(column(table, key).tolist() for key in keys), strict=True))
    rows: dict[tuple, list[int]] = {}
    for row, label in enumerate(labels or [()] * len(table)):
        rows.setdefault(label, []).append(row)
    return {label: table[own] for label, own in rows.items()}


def _draw_panel(axes: Axes, table: QTable, keys: list[str], order: list[tuple]) -> None:
    curves = _split(table, keys)
    # What is the same for every curve goes in the title, and what differs in the legend.
    states = {"z": ("$z$", ".1f"), "ionised_fraction": (r"$x_\mathrm{HII}$", ".2f")}
    title = [as_text(table.meta["titles"][table["model"][0]])]
    varying = {}
    for name, (symbol, form) in states.items():
        values = column(table, name)
        if len({format(value, form) for value in values}) > 1:
            varying[name] = (symbol, form)
        elif np.isfinite(values[0]):
            title.append(f"{symbol} = {values[0]:{form}}")
    for number, (point, rows) in enumerate(curves.items()):
        place = order.index(point)
        colour: Any = colormaps["viridis"](0.9 * place / len(order))
        if len(order) <= len(COLOURS):
            colour = COLOURS[place]
        label = ", ".join(map(value_label, point)) or "estimate"
        if varying:
            own = [f"{symbol} = {rows[n][0]:{form}}" for n, (symbol, form) in varying.items()]
            label += f"  ({', '.join(own)})"
        if number % ceil(len(curves) / _MOST_NAMED):
            label = "_unnamed"
        k = column(rows, "k")
        axes.plot(k, k**3 / (2 * np.pi**2) * column(rows, "p_truth_windowed"), color=colour)
        marker = _MARKERS[place % len(_MARKERS)]
        two_sigma(axes, k, rows, "delta_sq", fmt=marker, color=colour, label=label)
    axes.set(title=", ".join(title), xlabel=K_LABEL, yscale="log")
    # The legend goes above the curves.
    low, high = axes.get_ylim()
    axes.set_ylim(low, high * (high / low) ** (0.12 + 0.1 * min(len(curves), 6)))
    axes.legend(
        loc="upper left",
        ncols=ceil(min(len(curves), _MOST_NAMED) / 6),
        title=", ".join(map(setting_label, keys)),
        title_fontsize="small",
        alignment="left",
    )


def draw(tables: Tables) -> Figure:
    table = tables["table"]
    if len(table) == 0:
        figure = Figure(figsize=(5.6, 1.5))
        figure.text(0.5, 0.6, "Every sample is flagged at every point.", ha="center")
        return figure
    swept = table.meta["swept"]
    keys = [key for key in swept if key not in (*_OF_THE_BAND, "signal.models")]
    panels = _split(table, ["model", *(key for key in swept if key in _OF_THE_BAND)])
    n_columns = min(len(panels), 2 if len(panels) == 4 else 3)
    n_rows = ceil(len(panels) / n_columns)
    figure = Figure(figsize=(max(4.4 * n_columns, 5.6), 3.9 * n_rows + 0.6))
    for number, rows in enumerate(panels.values()):
        axes = figure.add_subplot(n_rows, n_columns, number + 1)
        _draw_panel(axes, rows, keys, list(_split(table, keys)))
        if number % n_columns == 0:
            axes.set_ylabel(DELTA_LABEL)
    styles = [Line2D([], [], color="0.3", marker="o", markersize=3, linestyle="")]
    styles.append(Line2D([], [], color="0.3"))
    names = ["closure estimate, with 2σ bars", "windowed truth"]
    figure.legend(styles, names, loc="outside upper center", ncols=2)
    return figure
