"""A sketch of the signal turning a foreground visibility."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Arc

from triadspec.plot.style import BLUE, GREEN, RED, Tables


def draw(_: Tables) -> Figure:
    figure = Figure(figsize=(5, 4))
    axes = figure.subplots()
    foreground, signal = 0.95 + 0.38j, 0.02 + 0.36j
    total = foreground + signal
    for start, end, colour, label, offset in (
        (0j, foreground, RED, r"$V_j^\mathrm{F}$", 0.12 - 0.04j),
        (foreground, total, GREEN, r"$\delta V_j$", 0.08 - 0.07j),
        (0j, total, BLUE, r"$V_j = V_j^\mathrm{F} + \delta V_j$", -0.1 + 0.11j),
    ):
        arrow = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0, "linewidth": 2}
        axes.annotate("", (end.real, end.imag), (start.real, start.imag), arrowprops=arrow)
        place = (start + end) / 2 + offset
        axes.text(
            place.real, place.imag, label, color=colour, size="large", ha="center", va="center"
        )
    low, high = np.angle([foreground, total], deg=True)
    axes.add_patch(Arc((0, 0), 0.8, 0.8, theta1=low, theta2=high))
    place = 0.46 * np.exp(1j * np.radians((low + high) / 2))
    axes.text(place.real, place.imag, r"$\delta\phi$", size="large", ha="center", va="center")
    axes.text(
        1.15,
        0.05,
        r"$\delta\phi \approx \mathrm{Im}\,(\delta V_j / V_j^\mathrm{F})$",
        ha="right",
        size="large",
    )
    axes.set(xlim=(0, 1.2), ylim=(0, 0.85), xticks=[], yticks=[], aspect="equal")
    axes.set(xlabel=r"Re $V$ [Jy, not to scale]", ylabel=r"Im $V$ [Jy, not to scale]")
    axes.spines[["top", "right"]].set_visible(False)
    return figure
