"""The plot of `triadspec estimate`: the averaged power and its upper limits."""

import numpy as np
from astropy.table import QTable
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from triadspec.plot.style import BLUE, K_LABEL, ORANGE, POINTS, POWER_LABEL, column


def limits(figure: FigureBase, table: QTable) -> tuple[Axes, Axes]:
    """Of ``averaged``."""
    power, limit = figure.subplots(1, 2, sharex=True)
    k, closure = column(table, "k"), column(table, "p_closure")
    noise, error = column(table, "p_closure_noise"), 2 * column(table, "p_closure_err")
    power.errorbar(k, closure, error, label=r"closure quantities, $2\sigma$", **POINTS)
    if table.meta.get("includes_noise"):
        figure.suptitle("These powers include the noise, and are only upper limits")
    if np.isfinite(column(table, "p_vis")).any():
        power.plot(k, column(table, "p_vis"), color=BLUE, label="visibilities")
    limit.plot(
        k, column(table, "delta_sq_upper"), "v", color="black", label=r"$2\sigma$ upper limit"
    )
    limit.plot(
        k,
        np.where(closure > 0, column(table, "delta_sq"), np.nan),
        "o",
        color="0.5",
        markersize=3,
        label="estimate, where positive",
    )
    if (noise > 0).any():
        floor = {"color": ORANGE, "linestyle": "--", "label": r"noise floor, $1\sigma$"}
        power.plot(k, noise, **floor)
        limit.plot(k, noise * k**3 / (2 * np.pi**2), **floor)
        # Cross-power scatters to both sides of zero.
        linear = 10 ** np.ceil(np.log10(np.nanmax(noise)))
        power.set_yscale("symlog", linthresh=linear)
        ticks = [tick for tick in power.get_yticks() if abs(tick) >= linear]
        power.set_yticks(sorted({-linear, 0, linear, *ticks}))
        power.axhline(0, color="0.5", linewidth=0.7)
    elif (closure > 0).any():
        power.set_yscale("log")
    if (closure > 0).any():
        limit.set_yscale("log")
    power.set(xlabel=K_LABEL, ylabel=POWER_LABEL)
    limit.set(xlabel=K_LABEL, ylabel=r"$\Delta^2(k)$ [mK$^2$]")
    power.legend()
    limit.legend()
    return power, limit
