"""The measured inter-baseline bias against the predicted."""

from matplotlib.figure import Figure

from triadspec.plot.style import BLUE, RED, Tables, column, two_sigma


def draw(tables: Tables) -> Figure:
    table = tables["table"]
    figure = Figure(figsize=(5.8, 4.4))
    axes = figure.subplots()
    predicted = 100 * column(table, "predicted")
    axes.axhline(0, color="0.5", linewidth=0.7)
    axes.axline((0, 0), slope=1, color="0.5", linestyle="--", linewidth=0.8, label="as predicted")
    two_sigma(axes, predicted, table, "measured", 100, color=RED, fmt="s", label="uncorrected")
    two_sigma(axes, predicted, table, "corrected", 100, color=BLUE, label="corrected")
    axes.set(xlabel="Predicted bias [%]", ylabel=r"Estimate / truth $-$ 1 [%] ($2\sigma$ bars)")
    axes.legend()
    return figure
