"""Closure phases, closure amplitudes and both, against the truth and against their leakage."""

import numpy as np
from matplotlib.figure import Figure

from triadspec.plot.style import BLUE, K_LABEL, RED, SKY, Tables, column

_COLOURS = {"phases": BLUE, "amplitudes": RED, "both": "black", "all": SKY}
_LABELS = {"all": "both, of all shapes"}


def draw(tables: Tables) -> Figure:
    table = tables["table"]
    titles = list(dict.fromkeys(table["model"]))
    figure = Figure(figsize=(5.2 * len(titles), 6))
    panels = figure.subplots(2, len(titles), sharex=True, sharey="row", squeeze=False)
    for (top, bottom), title in zip(panels.T, titles, strict=True):
        top.axhline(1, color="0.5", linewidth=0.7)
        bottom.axhline(0.01, color="0.5", linewidth=0.7, linestyle="--", label="1%")
        for place, (kind, colour) in enumerate(_COLOURS.items()):
            own = table[(table["model"] == title) & (table["kind"] == kind)]
            k, label = column(own, "k"), _LABELS.get(kind, kind)
            bottom.plot(k, column(own, "leakage"), color=colour, label=label)
            if np.isfinite(ratio := column(own, "ratio")).any():
                bars = 2 * column(own, "ratio_err")
                shifted = k + 0.02 * (place - 1)
                top.errorbar(
                    shifted, ratio, bars, fmt=".", color=colour, linewidth=0.7, label=label
                )
        top.set_title(title, parse_math=False)
        bottom.set(xlabel=K_LABEL, yscale="log")
    panels[0, 0].set(ylabel=r"Estimate / windowed truth ($2\sigma$ bars)")
    panels[1, 0].set(ylabel="Foregrounds alone / with the signal")
    panels[0, 0].legend(loc="upper right", ncols=3)
    panels[1, 0].legend(loc="upper right", ncols=2)
    return figure
