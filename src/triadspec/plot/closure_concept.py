"""A sketch of why gain phases cancel round a triad."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from triadspec.plot.style import BLUE, RED, Tables


def draw(_: Tables) -> Figure:
    figure = Figure(figsize=(5.2, 4.3))
    axes = figure.subplots()
    places = np.exp(1j * np.radians([210, 330, 90]))

    def xy(place: complex) -> tuple[float, float]:
        return place.real, place.imag

    for p, start in enumerate(places):
        q = (p + 1) % 3
        end, i, j = places[q], p + 1, q + 1
        axes.add_patch(Circle(xy(start), 0.13, facecolor="white", edgecolor="black", zorder=3))
        axes.text(*xy(start), str(i), ha="center", va="center_baseline", size="large", zorder=4)
        axes.text(
            *xy(1.3 * start), rf"$\varphi_{i}$", ha="center", va="center", size="large", color=RED
        )
        arrow = {"arrowstyle": "-|>", "color": BLUE, "shrinkA": 15, "shrinkB": 15, "linewidth": 1.8}
        axes.annotate("", xy(end), xy(start), arrowprops=arrow)
        axes.text(
            *xy(0.65 * (start + end)),
            rf"$\phi_{{{i}{j}}} + \varphi_{i} - \varphi_{j}$",
            ha="center",
            va="center",
            size="large",
            rotation=(0, -60, 60)[p],
        )
    axes.text(0, 0, r"$\phi_{123}$", ha="center", va="center", size="x-large", color=BLUE)
    closure = r"$\phi_{123} = \phi_{12} + \phi_{23} + \phi_{31}$: the gain phases $\varphi$ cancel"
    axes.text(0, -1.05, closure, ha="center", size="large")
    axes.set(xlim=(-1.5, 1.5), ylim=(-1.15, 1.45), aspect="equal")
    axes.set_axis_off()
    return figure
