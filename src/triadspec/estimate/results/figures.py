"""The figures of an estimate, as its methods."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from triadspec.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NO_HALVES = "It needs two halves with noise, and an estimate of this release that is not combined."
_WHY_NOT = {
    "cylindrical": "It needs an estimate of this release that is not combined.",
    "excess": _NO_HALVES,
    "waterfall": _NO_HALVES,
    "nights": f"{_NO_HALVES} It also needs several nights, and the null tests.",
    "fringe_rates": "It needs a drift scan with an hour of integrations in one night.",
}


class Figures:
    """Each method draws on a new pyplot figure, which a notebook shows, and returns its axes."""

    def plot_spectrum(self) -> "tuple[Axes, Axes]":
        """The power P(k), and Δ² with its upper limits."""
        return self._plot("limits", "averaged")

    def plot_cylindrical(self) -> "tuple[Axes, Axes]":
        """The power against k_⊥ and k_∥, and that over its noise, with the wedge marked."""
        return self._plot("cylindrical", "cylindrical")

    def plot_excess(self) -> "dict[str, Axes]":
        """The power over the noise, with a panel for each ``kind`` in ``excess``."""
        return self._plot("excess", "excess")

    def plot_waterfall(self) -> "Axes":
        """The power over the noise against delay and LST."""
        return self._plot("waterfall", "waterfall")

    def plot_nights(self) -> "Axes":
        """How the power and the noise fall as nights are added."""
        return self._plot("nights", "nights")

    def plot_fringe_rates(self) -> "list[Axes]":
        """The shortest baselines' power against delay and fringe rate, with the sky's band."""
        return self._plot("fringe_rates", "fringe_rates")

    def _plot(self, figure: str, table: str) -> Any:
        if vars(self)[table] is None:
            raise InputError(f"This estimate has no table {table}. {_WHY_NOT[table]}")
        # The figures come later in the data's flow, and matplotlib loads only if one is wanted.
        return import_module("triadspec.plot.results").in_notebook(figure, vars(self)[table])
