"""Cylindrical window functions of single triads."""

import numpy as np
from matplotlib.figure import Figure

from triadspec.plot import style
from triadspec.plot.style import Tables, column, rows_where

_CONTOURS = {-8: ":", -6: "--", -4: "-"}


def draw(tables: Tables) -> Figure:
    windows, triads = tables["cylindrical_windows"], style.featured_triads(tables)
    k_parallel, centre = np.array(windows.meta["k_parallel"]), windows.meta["estimate_k_parallel"]
    shown = k_parallel <= 2.5 * centre
    figure = Figure(figsize=(3.3 * len(triads) + 1.4, 6))
    panels = figure.subplots(2, len(triads), sharex=True, sharey=True, squeeze=False)
    for row, (kind, label) in zip(
        panels, [("closure", "closure phases"), ("vis", "visibilities")], strict=True
    ):
        for axes, triad in zip(row, triads, strict=True):
            table = rows_where(windows, triad=triad["triad"], estimator=kind)
            # The last row holds all that lies beyond it too.
            table = table[:-1]
            k_perp, window = column(table, "k_perp"), column(table, "window")[:, shown].T
            level = np.log10(np.maximum(window / max(window.max(), 1e-30), 1e-12))
            grid = (k_perp, k_parallel[shown], level)
            image = axes.pcolormesh(*grid, vmin=-10, vmax=0, cmap="viridis", rasterized=True)
            axes.contour(
                *grid,
                list(_CONTOURS),
                colors="white",
                linewidths=0.8,
                linestyles=list(_CONTOURS.values()),
            )
            axes.fill_between(
                k_perp,
                windows.meta["horizon_slope"] * k_perp,
                facecolor="none",
                edgecolor="0.8",
                hatch="////",
                linewidth=0.6,
            )
            axes.text(0.04, 0.95, label, color="white", transform=axes.transAxes, va="top")
            axes.set(xlim=(0, k_perp[-1]), ylim=(0, k_parallel[shown][-1]))
            axes.tick_params(color="white")
        row[0].set_ylabel(r"$k_\parallel$ [$h\,$Mpc$^{-1}$]")
    for (top, bottom), triad in zip(panels.T, triads, strict=True):
        top.set_title(f"{triad['triad']}: {triad['description']}")
        style.triad_inset(bottom, tables["antennas"], triad["triad"], (0.66, 0.8, 0.3, 0.17))
        bottom.set_xlabel(r"$k_\perp$ [$h\,$Mpc$^{-1}$]")
    estimate = rf"$k_\parallel = {centre:.2g}\,h\,$Mpc$^{{-1}}$"
    label = r"$\log_{10}$ (window / peak), for the estimate at " + estimate
    figure.colorbar(image, ax=panels, label=label, aspect=35, pad=0.015)
    return figure
