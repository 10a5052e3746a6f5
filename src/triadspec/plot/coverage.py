"""How often limits and error bars hold the truth, in each regime of the coverage study."""

import numpy as np
from matplotlib.figure import Figure

from triadspec.plot.style import BLUE, GREEN, RED, SHADE, Tables, column

# Each panel's column, label, the range that counts as right, and its ideal value.
_PANELS = (
    ("limit_holds", r"Bins in which the $2\sigma$ limit holds [%]", (95, 100), 97.7),
    ("bars_cover", r"Bins that the $1\sigma$ bar covers [%]", (62, 74), 68.3),
    ("power_over_truth", "Power / windowed truth [%]", (95, 105), 100),
)


def draw(tables: Tables) -> Figure:
    table = tables["table"]
    titles = list(dict.fromkeys(column(table, "title")))
    place = np.array([titles.index(title) for title in table["title"]])
    figure = Figure(figsize=(11.4, 1.6 + 0.36 * len(titles)))
    panels = figure.subplots(1, 3, sharey=True)
    styles = zip(np.unique(table["strength"]), (BLUE, RED, GREEN), "os^", strict=False)
    for number, (strength, colour, marker) in enumerate(styles):
        for axes, (name, *_) in zip(panels, _PANELS, strict=True):
            rows = column(table, "strength") == strength
            if name == "power_over_truth":
                rows &= column(table, "scale_is_right")
            axes.errorbar(
                100 * column(table, name)[rows],
                place[rows] + 0.22 * (number - 1),
                xerr=100 * column(table, f"{name}_err")[rows],
                fmt=marker,
                color=colour,
                markersize=4,
                elinewidth=0.8,
                label=rf"$P$ = {strength:g} $\times$ noise",
            )
    for axes, (_, label, right, ideal) in zip(panels, _PANELS, strict=True):
        axes.axvspan(*right, color=SHADE, zorder=0)
        axes.axvline(ideal, color="0.5", linewidth=0.7, zorder=1)
        axes.set_xlabel(label)
    for row in np.unique(place[~column(table, "scale_is_right")]):
        panels[2].text(100, row, "wrong flux scale", ha="center", va="center", size="small")
    for row in np.unique(place[column(table, "limits_given") == 0]):
        panels[0].text(97.5, row, "withheld", ha="center", va="center", size="small")
    panels[0].set_yticks(range(len(titles)), titles)
    panels[0].invert_yaxis()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
