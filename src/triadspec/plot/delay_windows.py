"""One triad's delay windows, before and after flagging."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from triadspec.plot.style import SHADE, Tables, column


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
        axes.axvspan(-reach, reach, color=SHADE, zorder=0)
        if table.meta["min_dynamic_range"] > 0:
            axes.axhline(
                1 / table.meta["min_dynamic_range"], color="black", linestyle="--", linewidth=0.8
            )
        axes.text(
            0.03, 0.93, f"{label} flagging\n{shown.sum()} LSTs", transform=axes.transAxes, va="top"
        )
        axes.set(
            yscale="log", ylim=(1e-22, 10), xlim=np.array([-1, 1]) * min(delay.max(), 6 * reach)
        )
        axes.set_ylabel(r"$|\widetilde{\Xi}(\tau)|^2$ / peak")
    panels[0].set_title(f"Triad {table.meta['triad']}, {table.meta['description']}")
    panels[1].set_xlabel(r"Delay $\tau$ [$\mu$s]")
    bar = figure.colorbar(lines, ax=panels, label=r"$V_\mathrm{eff}$ [Jy]", aspect=35)
    ticks = [t * 10.0**n for n in range(-3, 5) for t in (1, 2, 5)]
    ticks = [t for t in ticks if np.nanmin(v_eff) <= t <= np.nanmax(v_eff)]
    bar.set_ticks(ticks, labels=[f"{tick:g}" for tick in ticks])
    bar.minorticks_off()
    return figure
