"""Thermal noise: error bars, breakdown and forecast."""

import numpy as np
from matplotlib.figure import Figure

from triadspec.plot.style import BLUE, K_LABEL, RED, SKY, Tables, column


def draw(tables: Tables) -> Figure:
    table = tables["table"]
    figure = Figure(figsize=(11.4, 3.8))
    scores, breakdown, forecast = figure.subplots(1, 3)
    scores.stairs(
        table.meta["score_density"],
        table.meta["score_edges"],
        fill=True,
        color=SKY,
        label="simulated",
    )
    x = np.linspace(-4, 4, 200)
    scores.plot(x, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), color="black", label="unit normal")
    scores.set(xlabel=r"(Noisy $-$ noise-free power) / error bar", ylabel="Probability density")

    ratio = table.meta["signal_to_noise"]
    breakdown.axhspan(0.9, 1.1, color="0.92")
    breakdown.plot(
        ratio, table.meta["variance_ratio"], "o-", color=BLUE, markersize=3, label="noise variance"
    )
    breakdown.plot(
        ratio, table.meta["signal_kept"], "s--", color=RED, markersize=3, label="signal power"
    )
    breakdown.set(
        xscale="log",
        xlabel=r"$|V| / \sigma$ of the weakest baseline, per channel",
        ylabel="Measured / first-order prediction",
    )

    k = column(table, "k")
    forecast.plot(
        k,
        column(table, "delta_sq_closure"),
        "o-",
        color="black",
        markersize=3,
        label="closure phases",
    )
    forecast.plot(k, column(table, "delta_sq_all"), "--", color=RED, label="all closure quantities")
    forecast.plot(k, column(table, "delta_sq_vis"), color=BLUE, label="visibilities")
    forecast.set(
        yscale="log",
        xlabel=K_LABEL,
        ylabel=r"$2\sigma$ noise in $\Delta^2$ [mK$^2$]",
        title=f"Forecast for {table.meta['n_antennas']} antennas",
    )
    for axes, place in (
        (scores, "upper left"),
        (breakdown, "lower right"),
        (forecast, "lower right"),
    ):
        axes.legend(loc=place)
    return figure
