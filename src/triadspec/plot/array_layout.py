"""The antennas and the triads."""

from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from triadspec.plot.style import (
    BLUE,
    GREEN,
    ORANGE,
    PINK,
    RED,
    Tables,
    column,
    corners,
    featured_triads,
)

_MOST_NUMBERED = 40


def draw(tables: Tables) -> Figure:
    antennas = tables["antennas"]
    figure = Figure(figsize=(6.4, 4))
    axes = figure.subplots()
    for name in tables["triads"]["triad"]:
        axes.add_patch(Polygon(corners(antennas, name), fill=False, color="0.8", linewidth=0.6))
    looks = zip((BLUE, GREEN, ORANGE, PINK), (5, 2.8, 1.4, 1), strict=True)
    for row, (colour, width) in zip(featured_triads(tables), looks, strict=False):
        outline = corners(antennas, row["triad"])[[0, 1, 2, 0]]
        axes.plot(
            *outline.T, color=colour, linewidth=width, label=f"{row['triad']}: {row['description']}"
        )
    east, north = column(antennas, "east"), column(antennas, "north")
    if len(antennas) > _MOST_NUMBERED:
        axes.scatter(east, north, s=6, color=RED, zorder=3)
    else:
        area, size = (230, "small") if antennas["number"].max() < 100 else (380, "x-small")
        axes.scatter(east, north, s=area, facecolor="white", edgecolor=RED, linewidth=1.6, zorder=3)
        for number, x, y in zip(antennas["number"], east, north, strict=True):
            axes.text(x, y, str(number), ha="center", va="center_baseline", size=size, zorder=4)
    axes.set(xlabel="East [m]", ylabel="North [m]")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.08)
    figure.legend(loc="outside upper center", ncols=2)
    return figure
