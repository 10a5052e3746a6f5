"""The figures of a season's report."""

import numpy as np
from astropy.table import QTable
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from triadspec.plot.limits import limits
from triadspec.plot.style import BLUE, GREEN, RED, column
from triadspec.season.waterfall import Waterfall

# The most nights that are named on an axis.
_NIGHT_TICKS = 12
# A p-value below this is drawn at it.
_SMALLEST_P = 1e-8


def spectrum(averaged: QTable, true_power: float | None) -> Figure:
    """The plot of `triadspec estimate`, with a simulation's white signal."""
    figure = Figure(figsize=(9.6, 4))
    limits(figure, averaged)
    if true_power:
        k = column(averaged, "k")
        for axes, values in zip(figure.axes, (np.ones(k.size), k**3 / (2 * np.pi**2)), strict=True):
            axes.plot(k, true_power * values, color=GREEN, label="simulated signal")
    # Inside the panels, the legends would cover the error bars.
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
        axes.legend().remove()
    figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=len(entries))
    return figure


def _name_nights(axes: Axes, nights: NDArray) -> None:
    shown = np.arange(0, nights.size, -(-nights.size // _NIGHT_TICKS))
    axes.set_yticks(shown + 0.5, map(str, nights[shown]))


def waterfalls(found: Waterfall) -> Figure:
    """For each polarisation: the nights' closure phases, what was flagged, and their clean mean."""
    figure = Figure(figsize=(10.5, 0.9 + 3.1 * len(found.pols)))
    panels = figure.subplots(len(found.pols), 3, sharex=True, squeeze=False)
    mhz = found.frequencies / 1e6
    edges = (mhz[0] - (mhz[1] - mhz[0]) / 2, mhz[-1] + (mhz[1] - mhz[0]) / 2)
    cyclic = colormaps["twilight"].with_extremes(bad=GREEN)
    phase = {"cmap": cyclic, "vmin": -np.pi, "vmax": np.pi}
    for number, (each, flags, mean) in enumerate(panels):
        by_night = {"extent": (*edges, found.nights.size, 0), "aspect": "auto"}
        nights = found.before[number].reshape(-1, mhz.size)
        image = each.imshow(nights, interpolation="nearest", **by_night, **phase)
        shares = flags.imshow(
            found.flagged[number],
            cmap="Greys",
            norm=PowerNorm(0.4, 0, 1),
            interpolation="nearest",
            **by_night,
        )
        for axes in (each, flags):
            _name_nights(axes, found.nights)
        flags.tick_params(labelleft=False)
        extent = (*edges, found.lst.size - 0.5, -0.5)
        mean.imshow(
            found.after[number], extent=extent, aspect="auto", interpolation="nearest", **phase
        )
        rows = [int(n) for n in MaxNLocator(6, integer=True).tick_values(0, found.lst.size - 1)]
        rows = [n for n in dict.fromkeys(rows) if 0 <= n < found.lst.size]
        mean.set_yticks(rows, [f"{found.lst[n]:.2f}" for n in rows])
        pol = found.pols[number]
        each.set(title=f"{pol}: each night", ylabel="night, with LST running down")
        flags.set(title=f"{pol}: flagged or dropped")
        mean.set(title=f"{pol}: mean after cleaning", ylabel="LST [h]")
    for axes in panels[-1]:
        axes.set_xlabel("frequency [MHz]")
    figure.colorbar(image, ax=panels[:, 2], label="closure phase [rad]", aspect=35)
    figure.colorbar(shares, ax=panels[:, 1], label="share of integrations", aspect=35)
    return figure


def null_tests(table: QTable) -> Figure:
    """Each test's p-value, and the value below which it fails."""
    figure = Figure(figsize=(9.6, 3.2))
    axes = figure.subplots()
    tests = column(table, "test")
    passed = column(table, "passed").astype(bool)
    kinds = list(dict.fromkeys(tests))
    p_value = np.maximum(column(table, "p_value"), _SMALLEST_P)
    x = np.zeros(len(table))
    for place, kind in enumerate(kinds):
        count = int(np.sum(tests == kind))
        x[tests == kind] = place + 0.8 * ((np.arange(count) + 0.5) / count - 0.5)
        bar = table.meta["false_alarm"] / (len(kinds) * count)
        label = None if place else "threshold"
        axes.plot([place - 0.45, place + 0.45], [bar, bar], "--", color="0.4", label=label)
    axes.plot(x[passed], p_value[passed], "o", color=BLUE, markersize=4, label="passed")
    if not passed.all():
        label = "failed" + (
            f" (drawn at {_SMALLEST_P:g} if lower)" if p_value.min() == _SMALLEST_P else ""
        )
        axes.plot(x[~passed], p_value[~passed], "X", color=RED, label=label)
    axes.set_xticks(range(len(kinds)), [kind.replace("_", " ") for kind in kinds])
    axes.set(yscale="log", ylabel="p-value", ylim=(None, 2))
    figure.legend(loc="outside upper center", ncols=3)
    return figure
