"""The estimator's bias for each shape of triad."""

import numpy as np
from matplotlib.figure import Figure

from triadspec.plot.style import BLUE, POINTS, RED, Tables, column

_SERIES = (
    ("closure", "closure phases", "black", "o"),
    ("corrected", "with the bias correction", RED, "s"),
    ("vis", "visibilities", BLUE, "^"),
)


def draw(tables: Tables) -> Figure:
    table = tables["table"]
    figure = Figure(figsize=(7.4, 5.4))
    axes = figure.subplots()
    y = np.arange(len(table))
    axes.axvline(0, color="0.5", linewidth=0.7)
    for offset, (name, label, colour, marker) in zip((-0.22, 0, 0.22), _SERIES, strict=True):
        bias, bars = 100 * (column(table, name) - 1), 200 * column(table, f"{name}_err")
        look = POINTS.copy()
        look.update(color=colour, fmt=marker)
        axes.errorbar(bias, y + offset, xerr=bars, label=label, **look)
    axes.set_yticks(y, list(table["shape"]))
    axes.set_xlabel(r"Estimate / exact spectrum $-$ 1 [%] ($2\sigma$ bars)")
    axes.set_ylim(len(table) - 0.4, -1.4)
    axes.legend(ncols=3, loc="upper center", columnspacing=0.8, handletextpad=0.3)
    return figure
