"""One triad's foreground amplitudes and V_eff against LST."""

import numpy as np
from matplotlib.figure import Figure

from triadspec.plot.style import BLUE, GREEN, RED, Tables, column


def draw(tables: Tables) -> Figure:
    table = tables["delay_windows"]
    figure = Figure(figsize=(6.4, 4))
    axes = figure.subplots()
    lst = np.unwrap(column(table, "lst"), period=24)
    a, b, c = table.meta["triad"].split("-")
    for amplitude, (i, j), colour, line in zip(
        column(table, "v_hat").T,
        [(a, b), (b, c), (c, a)],
        (RED, BLUE, GREEN),
        ("-", "--", "-."),
        strict=True,
    ):
        axes.plot(
            lst, amplitude, color=colour, linestyle=line, linewidth=1, label=f"baseline {i}–{j}"
        )
    axes.plot(lst, column(table, "v_eff"), color="black", linewidth=2.4, label=r"$V_\mathrm{eff}$")
    if table.meta["min_veff"] > 0:
        axes.axhline(table.meta["min_veff"], color="0.4", linestyle=":", label="flagged below")
    axes.xaxis.set_major_formatter(lambda hours, _: f"{hours % 24:g}")
    axes.set(xlabel="Local sidereal time [h]", ylabel="Visibility amplitude [Jy]", yscale="log")
    axes.set(title=f"Triad {table.meta['triad']}, {table.meta['description']}", xlim=lst[[0, -1]])
    low, high = axes.get_ylim()
    axes.set_ylim(low, high * (high / low) ** 0.22)
    axes.legend(ncols=3, loc="upper center", columnspacing=1, handlelength=1.8)
    return figure
