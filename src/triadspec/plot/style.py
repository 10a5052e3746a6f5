"""The look that all figures share, and their saving."""

from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from astropy.table import QTable
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from numpy.typing import NDArray

from triadspec.storage import atomic_path

Tables = Mapping[str, QTable]

# Okabe and Ito's palette, which stays distinct under every common colour blindness.
BLUE, ORANGE, GREEN, RED, PINK, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
COLOURS = (BLUE, RED, GREEN, PINK, ORANGE, SKY)
SHADE = "0.88"

K_LABEL = r"$k$ [$h\,$Mpc$^{-1}$]"
POWER_LABEL = r"$P(k)$ [mK$^2\,h^{-3}\,$Mpc$^3$]"
DELTA_LABEL = r"$\Delta^2(k)$ [mK$^2$]"
POINTS: dict[str, Any] = {"fmt": "o", "color": "black", "markersize": 3, "elinewidth": 0.8}


def render(
    draw: str | Callable[[Tables], Figure],
    tables: Tables,
    paths: Sequence[str | Path],
    *,
    footer: str = "",
    caption: str = "",
    dpi: int = 150,
    font_size: float = 10.0,
) -> None:
    """Save a figure, with a line that says what it was made from and its caption as metadata.

    ``draw`` is a function of the tables, or the name of a module of this package that has one.
    """
    function = import_module(f"triadspec.plot.{draw}").draw if isinstance(draw, str) else draw
    look: Any = {
        "font.family": "STIXGeneral",
        "mathtext.fontset": "stix",
        "font.size": font_size + 1,
        "axes.titlesize": "medium",
        "legend.fontsize": "small",
        "legend.frameon": False,
        "figure.constrained_layout.use": True,
        "lines.linewidth": 1.3,
        "xtick.direction": "in",
        "ytick.direction": "in",
        "xtick.top": True,
        "ytick.right": True,
        "pdf.fonttype": 42,
    }
    with matplotlib.rc_context(look):
        figure = function(tables)
        if footer:
            figure.supxlabel(
                footer, x=0.99, ha="right", size="x-small", color="0.35", parse_math=False
            )
        for path in paths:
            with atomic_path(path) as scratch:
                figure.savefig(scratch, dpi=dpi, metadata={"Title": caption} if caption else None)


def column(table: QTable, name: str) -> NDArray:
    """A column's plain values."""
    return np.asarray(table[name])


def rows_where(table: QTable, **wanted: Any) -> QTable:
    """The rows whose columns have these values."""
    return table[np.all([column(table, name) == value for name, value in wanted.items()], axis=0)]


def two_sigma(
    axes: Axes, x: NDArray, table: QTable, name: str, scale: float = 1, **look: Any
) -> None:
    """Plot column ``name`` with twice its ``_err`` as bars."""
    y, error = scale * column(table, name), 2 * scale * column(table, f"{name}_err")
    axes.errorbar(x, y, error, **(POINTS | look))


def spectrum_panels(count: int, width: float, reference: str) -> tuple[Figure, NDArray]:
    """``count`` panels for spectra, each above a panel for their excess over a ``reference``."""
    figure = Figure(figsize=(max(width * count, 5.6), 4.9))
    axes = figure.subplots(2, count, sharex="col", height_ratios=[2.6, 1], squeeze=False)
    axes[0, 0].set_ylabel(POWER_LABEL)
    excess = rf"$\varepsilon = P\,/\,P_\mathrm{{{reference}}} - 1$"
    axes[1, 0].set_ylabel(f"{excess}\n[%]")
    for top, bottom in axes.T:
        top.set_yscale("log")
        bottom.axhline(0, color="0.5", linewidth=0.7)
        bottom.set_xlabel(K_LABEL)
    return figure, axes


def featured_triads(tables: Tables) -> QTable:
    """The rows of the triads that are shown singly, in their order."""
    triads = tables["triads"][tables["triads"]["featured"] > 0]
    return triads[np.argsort(triads["featured"])]


def corners(antennas: QTable, triad: str) -> NDArray:
    """The east and north positions (3, 2) of a named triad, in m."""
    index = [list(antennas["number"]).index(int(number)) for number in triad.split("-")]
    return np.column_stack([column(antennas, "east"), column(antennas, "north")])[index]


def triad_inset(axes: Axes, antennas: QTable, triad: str, bounds: tuple[float, ...]) -> None:
    """Sketch a triad within the array, in ``bounds`` of the axes' own coordinates."""
    inset = axes.inset_axes(bounds, aspect="equal", xticks=[], yticks=[])  # type: ignore[arg-type]
    inset.plot(
        column(antennas, "east"), column(antennas, "north"), "o", color="0.7", markersize=2.5
    )
    inset.add_patch(Polygon(corners(antennas, triad), fill=False, color=RED, linewidth=1.1))
    inset.plot(*corners(antennas, triad).T, "o", color=RED, markersize=3)
    inset.margins(0.1, 0.2)
    for spine in inset.spines.values():
        spine.set_color("0.7")
