"""Flagged fractions with and without diffuse emission."""

import numpy as np
from matplotlib.figure import Figure

from triadspec.plot.style import BLUE, RED, Tables, two_sigma


def draw(tables: Tables) -> Figure:
    table = tables["table"]
    figure = Figure(figsize=(7.4, 4.2))
    axes = figure.subplots()
    x = np.arange(len(table))
    two_sigma(axes, x - 0.12, table, "points", 100, color=BLUE, label="point sources")
    two_sigma(
        axes, x + 0.12, table, "diffuse", 100, color=RED, fmt="s", label="with diffuse emission"
    )
    axes.set_xticks(x, list(table["triad"]), rotation=60)
    axes.set(xlabel="Triad", ylabel=r"Flagged samples [%] ($2\sigma$ bars)", ylim=(0, 116))
    axes.legend(loc="upper center", ncols=2)
    return figure
