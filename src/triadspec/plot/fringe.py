"""Crosstalk and mutual coupling with and without a fringe filter, and the signal that passes it."""

import numpy as np
from matplotlib.figure import Figure

from triadspec.plot.style import (
    BLUE,
    GREEN,
    K_LABEL,
    POWER_LABEL,
    RED,
    SHADE,
    Tables,
    column,
    rows_where,
    two_sigma,
)

_COLOURS = {"none": RED, "notch": GREEN, "main_lobe": BLUE}
_TITLES = {"crosstalk": "Crosstalk over the air", "coupling": "Mutual coupling"}


def draw(tables: Tables) -> Figure:
    table = tables["table"]
    figure = Figure(figsize=(10, 6))
    panels = figure.subplots(2, 2, sharex=True, sharey="row", height_ratios=[2, 1])
    for (left, kept), (systematic, title) in zip(panels.T, _TITLES.items(), strict=True):
        for name, colour in _COLOURS.items():
            own = rows_where(table, systematic=systematic, fringe_filter=name)
            if len(own):
                k, label = column(own, "k"), f"filter: {name}"
                left.plot(k, np.abs(column(own, "p_closure")), ".-", color=colour, label=label)
                left.plot(k, column(own, "p_closure_noise"), ":", color=colour)
                if np.isfinite(column(own, "recovered")).any():
                    two_sigma(kept, k, own, "recovered", color=colour)
        left.set(title=title, yscale="log")
        kept.axhspan(0.9, 1.1, color=SHADE, zorder=0)
        kept.axhline(1, color="0.5", linewidth=0.7)
        kept.set_xlabel(K_LABEL)
    panels[0, 0].plot([], [], ":", color="black", label=r"noise, $1\sigma$")
    panels[0, 0].set_ylabel(f"Size of {POWER_LABEL}, with no signal")
    panels[1, 0].set_ylabel("Signal / windowed truth")
    panels[0, 0].legend()
    return figure
