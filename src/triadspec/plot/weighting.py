"""The errors of plain and of weighted means."""

from matplotlib.figure import Figure

from triadspec.plot.style import BLUE, K_LABEL, RED, Tables, column


def draw(tables: Tables) -> Figure:
    table = tables["table"]
    figure = Figure(figsize=(6.2, 3.9))
    axes = figure.subplots()
    k = column(table, "k")
    axes.plot(k, column(table, "error_plain"), "s--", color=RED, markersize=3, label="plain mean")
    axes.plot(
        k,
        column(table, "error_weighted"),
        "o-",
        color=BLUE,
        markersize=3,
        label="inverse-variance weights",
    )
    axes.set(
        xlabel=K_LABEL, ylabel=r"RMS error of $P(k)$ [mK$^2\,h^{-3}\,$Mpc$^3$]", ylim=(0, None)
    )
    axes.legend()
    return figure
