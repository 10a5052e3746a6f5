"""The checks at each point of a sweep, against its first setting."""

from itertools import cycle

import numpy as np
from matplotlib.figure import Figure

from triadspec.plot.labels import setting_label, value_label
from triadspec.plot.style import COLOURS, Tables, column, two_sigma

_PANELS = {
    "closure_over_truth": "Closure phases / windowed truth",
    "closure_over_vis": "Closure phases / visibilities",
    "flagged_fraction": "Flagged samples [%]",
    "k_min": r"Lowest $k$ outside the wedge [$h\,$Mpc$^{-1}$]",
}


def draw(tables: Tables) -> Figure:
    table = tables["table"]
    first, *others = table.meta["swept"]
    values = column(table, first)
    numeric = values.dtype.kind in "if"
    names = list(dict.fromkeys(values.astype(str)))
    x = values if numeric else np.array([names.index(value) for value in values.astype(str)])
    labels = np.array(
        [
            ", ".join(
                [row["model"], *(f"{setting_label(k)} = {value_label(row[k])}" for k in others)]
            )
            for row in table
        ]
    )
    figure = Figure(figsize=(8.6, 6.2))
    panels = figure.subplots(2, 2, sharex=True)
    for axes, (name, title) in zip(panels.flat, _PANELS.items(), strict=True):
        for label, colour, marker in zip(
            dict.fromkeys(labels), cycle(COLOURS), cycle("os^Dv"), strict=False
        ):
            rows = np.flatnonzero(labels == label)
            rows = rows[np.argsort(x[rows], kind="stable")]
            look = {"color": colour, "label": label, "markersize": 4}
            line = f"{marker}-" if numeric else marker
            if name.startswith("closure"):
                two_sigma(axes, x[rows], table[rows], name, fmt=line, **look)
            else:
                scale = 100 if name == "flagged_fraction" else 1
                axes.plot(x[rows], scale * column(table, name)[rows], line, **look)
        axes.set_ylabel(title)
        if name.startswith("closure"):
            axes.axhline(1, color="0.5", linewidth=0.7)
            if (column(table, name) > 10).any():
                axes.set_yscale("log")
        else:
            axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    for axes in panels[1]:
        axes.set_xlabel(setting_label(first))
        if not numeric:
            axes.set_xticks(range(len(names)), names, parse_math=False)
            axes.set_xlim(-0.5, len(names) - 0.5)
        elif values.min() > 0 and values.max() > 30 * values.min():
            axes.set_xscale("log")
    panels[1, 0].legend()
    return figure
