"""All triads together, against the truth."""

from textwrap import fill

import numpy as np
from astropy.table import QTable
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation

from triadspec.plot import style
from triadspec.plot.style import Tables, column, two_sigma
from triadspec.validate.volumes import WITH_BOXES


def draw(tables: Tables) -> Figure:
    """A panel for each of the tables, which are the models' averaged spectra."""
    figure, panels = style.spectrum_panels(len(tables), 4.9, "ref")
    for (top, bottom), table in zip(panels.T, tables.values(), strict=True):
        _draw_powers(top, table)
        _draw_ratios(bottom, table)
    return figure


def _draw_powers(axes: Axes, table: QTable) -> None:
    k = column(table, "k")
    raw, windowed = column(table, "p_truth"), column(table, "p_truth_windowed")
    axes.plot(k, raw, ":", color="0.45", label="truth: 3D FFT of the cubes")
    axes.plot(k, windowed, color=style.RED, label="windowed truth")
    axes.plot(k, column(table, "p_vis"), "--", color=style.BLUE, label="visibilities")
    two_sigma(axes, k, table, "p_closure", label="closure estimate, 2σ")
    about = table.meta["signal"]
    if table.meta.get("errors") == WITH_BOXES:
        about += ". Bars include the boxes' scatter."
    axes.set(title=table.meta["title"], xlim=(0, k[-1] * 1.04))
    axes.yaxis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(1.5, 0.4)))
    # The legend needs the upper right, which a flat or rising spectrum would fill.
    low, high = axes.get_ylim()
    tops = column(table, "p_closure") + 2 * np.nan_to_num(column(table, "p_closure_err"))
    axes.set_ylim(low, max(high, low * (tops[k.size // 4 :].max() / low) ** 1.8))
    legend = axes.legend(
        loc="upper right",
        title=fill(about, 56),
        title_fontsize="x-small",
        alignment="right",
    )
    # These may hold the names of a user's files.
    for text in (axes.title, legend.get_title()):
        text.set_parse_math(False)


def _draw_ratios(axes: Axes, table: QTable) -> None:
    k = column(table, "k")
    against_truth = 100 * (column(table, "p_closure") / column(table, "p_truth_windowed") - 1)
    label = "against the windowed truth"
    axes.plot(k, against_truth, "s", color=style.RED, fillstyle="none", markersize=4, label=label)
    label = "against the visibilities, 2σ"
    two_sigma(axes, k, table, "residual", 100, color=style.BLUE, label=label)
    reach = max(map(abs, axes.get_ylim()))
    axes.set_ylim(-reach, 1.7 * reach)
    axes.legend(loc="upper right", ncols=2, fontsize="x-small", borderaxespad=0.2)
