"""One triad's delay windows, before and after flagging."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from triadspec.plot.style import SHADE, Tables, column


def _round_values(low: float, high: float) -> list[float]:
    """Ticks for a logarithmic scale, which in a tracked field may span far less than a decade."""
    locator = LogLocator(subs=(1, 2, 5)) if high > 10 * low else MaxNLocator(5)
    return [tick for tick in locator.tick_values(low, high) if low <= tick <= high]


def draw(tables: Tables) -> Figure:
    table = tables["delay_windows"]
    # The weakest come last, and so lie on top.
    table = table[np.argsort(-column(table, "v_eff"))]
    delay, reach = np.array(table.meta["delay_ns"]) / 1e3, table.meta["reach_ns"] / 1e3
    v_eff, flagged = column(table, "v_eff"), column(table, "flagged")
    norm = LogNorm(np.nanmin(v_eff), np.nanmax(v_eff))
    figure = Figure(figsize=(6.2, 6.2))
    panels = figure.subplots(2, sharex=True, sharey=True)
    for axes, shown, label in zip(
        panels, (flagged | True, ~flagged), ("Before", "After"), strict=True
    ):
        curves = [np.column_stack([delay, window]) for window in column(table, "window")[shown]]
        lines = LineCollection(
            curves, array=v_eff[shown], norm=norm, cmap="viridis", linewidths=0.6
        )
        axes.add_collection(lines)
        axes.axvspan(-reach, reach, color=SHADE, zorder=0, label="not judged by the cut")
        if table.meta["min_dynamic_range"] > 0:
            limit = 1 / table.meta["min_dynamic_range"]
            axes.axhline(limit, color="black", linestyle="--", linewidth=0.8, label="the cut")
        axes.text(
            0.03, 0.93, f"{label} flagging\n{shown.sum()} LSTs", transform=axes.transAxes, va="top"
        )
        axes.set(
            yscale="log", ylim=(1e-22, 10), xlim=np.array([-1, 1]) * min(delay.max(), 6 * reach)
        )
        axes.set_ylabel(r"Delay window $|\widetilde{\Xi}(\tau)|^2$ / peak")
    panels[0].legend(loc="upper right")
    panels[0].set_title(f"Triad {table.meta['triad']}, {table.meta['description']}")
    panels[1].set_xlabel(r"Delay $\tau$ [$\mu$s]")
    bar = figure.colorbar(lines, ax=panels, label=r"$V_\mathrm{eff}$ [Jy]", aspect=35)
    ticks = _round_values(np.nanmin(v_eff), np.nanmax(v_eff))
    bar.set_ticks(ticks, labels=[f"{tick:g}" for tick in ticks])
    bar.minorticks_off()
    return figure
