"""The figures of an estimate: as the files beside its tables, and in a notebook."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from astropy.table import QTable
from matplotlib.figure import Figure, FigureBase

from triadspec.estimate.results.estimate import Estimate
from triadspec.plot import diagnosis
from triadspec.plot.cylindrical import cylindrical
from triadspec.plot.limits import limits
from triadspec.plot.style import render

# Each figure's function, and its size in inches.
_FIGURES: dict[str, tuple[Callable[[FigureBase, QTable], Any], tuple[float, float]]] = {
    "limits": (limits, (9.6, 4)),
    "cylindrical": (cylindrical, (9.6, 4)),
    "excess": (diagnosis.excess, (10.4, 3.6)),
    "waterfall": (diagnosis.waterfall, (5.6, 3.8)),
    "nights": (diagnosis.nights, (4.8, 3.8)),
    "fringe_rates": (diagnosis.fringe_rates, (10.4, 3.8)),
}
_DPI = 110


def in_notebook(name: str, table: QTable) -> Any:
    """The axes of a new figure that pyplot knows of."""
    from matplotlib import pyplot

    draw, size = _FIGURES[name]
    return draw(pyplot.figure(figsize=size, layout="constrained"), table)


def _alone(name: str, table: QTable) -> Figure:
    draw, size = _FIGURES[name]
    figure = Figure(figsize=size)
    draw(figure, table)
    return figure


def _diagnosis(estimate: Estimate) -> Figure:
    assert estimate.excess is not None and estimate.waterfall is not None
    figure = Figure(figsize=(10.4, 7.2))
    top, bottom = figure.subfigures(2, 1, squeeze=False)[:, 0]
    diagnosis.excess(top, estimate.excess)
    if estimate.nights is None:
        diagnosis.waterfall(bottom, estimate.waterfall)
    else:
        left, right = bottom.subfigures(1, 2, width_ratios=[1.3, 1])
        diagnosis.waterfall(left, estimate.waterfall)
        diagnosis.nights(right, estimate.nights)
    return figure


def write_figures(estimate: Estimate, directory: Path, footer: str) -> None:
    """Those of `PLOTS` for which the estimate has the tables."""
    paths = [directory / "spectrum.png", directory / "spectrum.pdf"]
    render(lambda _: _alone("limits", estimate.averaged), {}, paths, footer=footer)
    others: dict[str, Callable[[Any], Figure]] = {
        "cylindrical": lambda _: _alone("cylindrical", estimate.cylindrical),
        "excess": lambda _: _diagnosis(estimate),
        "fringe_rates": lambda _: _alone("fringe_rates", estimate.fringe_rates),
    }
    for name, draw in others.items():
        if vars(estimate)[name] is not None:
            render(draw, {}, [directory / f"{name}.png"], footer=footer, dpi=_DPI)
