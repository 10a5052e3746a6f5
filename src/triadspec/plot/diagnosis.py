"""Where an excess comes from. Each function draws one table on a figure, and returns its axes."""

from math import ceil

import numpy as np
from astropy.table import QTable
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, SymLogNorm
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator, NullFormatter, ScalarFormatter
from numpy.typing import NDArray

from triadspec.plot.style import BLUE, ORANGE, POWER_LABEL, RED, column, rows_where

_OVER_NOISE = "power / noise"
_DELAY = "delay [ns]"
# So many names fit on an axis, for each unit of its width.
_TICKS_PER_WIDTH = 10
# So many of the subjects that stand out have their names beside them.
_MOST_LABELS = 4
# The waterfall names so many LSTs.
_MOST_HOURS = 8
_WIDTHS = {"antenna": 2, "baseline": 3, "night": 1.6, "lst": 2, "polarisation": 0.8}
# The faintest power that the map of fringe rates shows, over its peak.
_FAINTEST = 1e-12


def signed_colours(values: NDArray, linear: float) -> dict:
    """Red for what is positive and blue for what is not, on a scale that is linear about zero."""
    most = np.nanmax(np.abs(values), initial=10 * linear)
    return {"cmap": "RdBu_r", "norm": SymLogNorm(linear, vmin=-most, vmax=most)}


def as_grid(table: QTable, across: str, down: str, values: NDArray) -> NDArray:
    """The values of a table's rows against two of its columns, in their order; NaN elsewhere."""
    (x, columns), (y, rows) = (
        np.unique(column(table, name), return_inverse=True) for name in (across, down)
    )
    grid = np.full((y.size, x.size), np.nan)
    grid[rows, columns] = values
    return grid


def excess(figure: FigureBase, table: QTable) -> dict[str, Axes]:
    kinds = [kind for kind in _WIDTHS if kind in table["kind"]]
    widths = [_WIDTHS[kind] for kind in kinds]
    panels = figure.subplots(1, len(kinds), sharey=True, squeeze=False, width_ratios=widths)[0]
    for kind, axes in zip(kinds, panels, strict=True):
        own = rows_where(table, kind=kind)
        ratio, rank, names = (column(own, name) for name in ("power_over_noise", "rank", "subject"))
        places = np.arange(len(own))
        axes.plot(places, ratio, "o", color=BLUE, markersize=3)
        axes.plot(places[rank > 0], ratio[rank > 0], "X", color=RED)
        if kind == "lst":
            names = np.array([name.split("-")[0][:-1] for name in names])
        for place in [place for place in np.argsort(rank) if rank[place]][:_MOST_LABELS]:
            at = (place, ratio[place])
            axes.annotate(names[place], at, (4, 2), textcoords="offset points", color=RED, size=8)
        shown = places[:: ceil(len(own) / (_TICKS_PER_WIDTH * _WIDTHS[kind]))]
        axes.set_xticks(shown, names[shown], rotation=90, size="x-small")
        axes.set(title="LST [h]" if kind == "lst" else kind, xlim=(-0.7, len(own) - 0.3))
        axes.axhline(0, color="0.5", linewidth=0.7)
    if np.nanmax(np.abs(column(table, "power_over_noise")), initial=0) > 20:
        panels[0].set_yscale("symlog", linthresh=2)
        panels[0].set_ylim(top=2 * np.nanmax(column(table, "power_over_noise"), initial=1))
    panels[0].set_ylabel(f"{_OVER_NOISE}, mean over $k$")
    return dict(zip(kinds, panels, strict=True))


def waterfall(figure: FigureBase, table: QTable) -> Axes:
    axes = figure.subplots()
    # The rows are in the order of the track, which may pass through 0 h.
    hours = np.array(list(dict.fromkeys(column(table, "lst"))))
    table = QTable(table, copy=False)
    table["row"] = np.cumsum(np.diff(column(table, "lst"), prepend=hours[0]) != 0)
    ratio = as_grid(table, "delay", "row", column(table, "power") / column(table, "noise"))
    delays = np.unique(column(table, "delay"))
    half = np.diff(delays).min(initial=delays[0]) / 2
    extent = (delays[0] - half, delays[-1] + half, hours.size - 0.5, -0.5)
    image = axes.imshow(ratio, aspect="auto", extent=extent, **signed_colours(ratio, 3))
    shown = np.arange(0, hours.size, ceil(hours.size / _MOST_HOURS))
    axes.set_yticks(shown, [f"{hour:.2f}" for hour in hours[shown]])
    axes.set(xlabel=_DELAY, ylabel="LST [h]")
    figure.colorbar(image, label=_OVER_NOISE)
    return axes


def nights(figure: FigureBase, table: QTable) -> Axes:
    axes = figure.subplots()
    count, power, noise = (column(table, name) for name in ("n_nights", "power", "noise"))
    axes.plot(count, np.where(power > 0, power, np.nan), "o", color="black", label="power")
    negative = np.where(power < 0, -power, np.nan)
    axes.plot(count, negative, "o", color="black", fillstyle="none", label="power, if negative")
    axes.plot(count, noise, "s--", color=ORANGE, markersize=3, label=r"noise, $1\sigma$")
    axes.plot(count, noise[-1] * count[-1] / count, color="0.6", linewidth=0.8, label="1 / nights")
    axes.set(xscale="log", yscale="log", xlabel="nights", ylabel=f"mean of {POWER_LABEL}")
    axes.set_xticks(count)
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.legend()
    return axes


def fringe_rates(figure: FigureBase, table: QTable) -> list[Axes]:
    bands = table.meta["sky_band_mhz"]
    panels = figure.subplots(1, len(bands), squeeze=False)[0]
    power = column(table, "power")
    colours = LogNorm(max(np.quantile(power, 0.05), _FAINTEST), 1)
    for (name, band), axes in zip(bands.items(), panels, strict=True):
        own = rows_where(table, baseline=name)
        grid = as_grid(own, "delay", "fringe_rate", column(own, "power"))
        delays, rates = (np.unique(column(own, name)) for name in ("delay", "fringe_rate"))
        image = axes.pcolormesh(delays, rates, grid, norm=colours, rasterized=True)
        for edge in band:
            axes.axhline(edge, color="white", linestyle="--", linewidth=1)
        axes.set(title=f"baselines like {name}", xlabel=_DELAY)
        axes.xaxis.set_major_locator(MaxNLocator(4, symmetric=True))
    panels[0].set_ylabel("fringe rate [mHz]; the sky's band is dashed")
    figure.colorbar(image, ax=panels, label="power / peak")
    return list(panels)
