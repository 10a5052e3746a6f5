"""The power against k_⊥ and k_∥."""

import numpy as np
from astropy.table import QTable
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from triadspec.plot.diagnosis import as_grid, signed_colours
from triadspec.plot.style import POWER_LABEL, column

# A single bin of k_⊥ is drawn so many times wider and narrower than its middle.
_HALF_BIN = 1.1


def cylindrical(figure: FigureBase, table: QTable) -> tuple[Axes, Axes]:
    panels = figure.subplots(1, 2, sharey=True)
    k_perp, k_par = (np.unique(column(table, name)) for name in ("k_perp", "k_par"))
    across = [k_perp[0] / _HALF_BIN, *np.sqrt(k_perp[1:] * k_perp[:-1]), k_perp[-1] * _HALF_BIN]
    up = np.append(k_par, k_par[-1] + k_par[1]) - k_par[1] / 2
    power, noise = column(table, "p_closure"), column(table, "p_closure_noise")
    outside = np.abs(power[~column(table, "in_wedge")])
    usual = np.median(outside[outside > 0]) if (outside > 0).any() else 1.0
    shown = (
        (power, 10 ** np.floor(np.log10(usual)), POWER_LABEL),
        (power / np.where(noise > 0, noise, np.nan), 3, "power / noise"),
    )
    for axes, (values, linear, label) in zip(panels, shown, strict=True):
        grid = as_grid(table, "k_perp", "k_par", values)
        image = axes.pcolormesh(across, up, grid, **signed_colours(grid, linear))
        figure.colorbar(image, label=label)
        for name, style, words in (("horizon", "-", "horizon"), ("wedge", "--", "with its buffer")):
            heights = table.meta[f"k_par_of_{name}"]
            axes.stairs(heights, across, baseline=None, color="black", linestyle=style, label=words)
        axes.set(xlabel=r"$k_\perp$ [$h\,$Mpc$^{-1}$]", ylim=(0, up[-1]))
    if not (noise > 0).any():
        panels[1].set_title("the noise needs two halves and several clean delays")
    panels[0].set_ylabel(r"$k_\parallel$ [$h\,$Mpc$^{-1}$]")
    panels[0].legend(loc="upper left", title="the wedge", frameon=True)
    return panels[0], panels[1]
