"""The unwrapped estimator's accuracy, and each triad's foreground edge."""

import numpy as np
from matplotlib.figure import Figure

from triadspec.plot.style import BLUE, K_LABEL, POINTS, RED, Tables, column


def draw(tables: Tables) -> Figure:
    table = tables["table"]
    table = table[np.argsort(column(table, "k_wedge"), kind="stable")]
    figure = Figure(figsize=(10, 4.2))
    accuracy, edges = figure.subplots(1, 2)
    accuracy.axhline(1, color="0.5", linewidth=0.7)
    accuracy.errorbar(
        table.meta["k"], table.meta["ratio"], 2 * np.array(table.meta["ratio_err"]), **POINTS
    )
    accuracy.set(xlabel=K_LABEL, ylabel=r"Unwrapped estimate / windowed truth ($2\sigma$ bars)")
    names = list(table["triad"])
    edges.plot(
        column(table, "k_wedge"), names, "|", color="0.4", markersize=9, label="nominal wedge"
    )
    label = r"the paper's $e^{i\phi}$"
    edges.plot(column(table, "k_phasor"), names, "s", color=RED, markersize=4, label=label)
    edges.plot(
        column(table, "k_unwrapped"),
        names,
        "o",
        color=BLUE,
        markersize=4,
        label=r"unwrapped $\phi$",
    )
    edges.set(xlabel=f"Foreground edge in {K_LABEL}", ylabel="Triad")
    edges.legend(loc="lower right")
    return figure
