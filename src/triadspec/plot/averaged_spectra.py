"""All triads together, against the truth."""

from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation

from triadspec.plot import style
from triadspec.plot.style import Tables, column, two_sigma
from triadspec.validate.verdict import MODEL_TITLES


def draw(tables: Tables) -> Figure:
    models = [name for name in MODEL_TITLES if f"{name}/averaged" in tables]
    figure, panels = style.spectrum_panels(len(models), 4.9)
    for (top, bottom), model in zip(panels.T, models, strict=True):
        table = tables[f"{model}/averaged"]
        k, expected = column(table, "k"), column(table, "p_truth_windowed")
        top.plot(k, column(table, "p_vis"), color=style.BLUE, label="visibilities")
        top.plot(k, column(table, "p_truth"), "--", color=style.RED, label="3D FFT of the cubes")
        two_sigma(top, k, table, "p_closure", label="closure phases")
        top.set(title=MODEL_TITLES[model], xlim=(0, k[-1] * 1.04))
        top.yaxis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(1.5, 0.4)))
        top.legend(
            loc="upper right",
            title=table.meta["signal"],
            title_fontsize="x-small",
            alignment="right",
        )
        two_sigma(bottom, k, table, "residual", 100, label="against visibilities")
        against_truth = 100 * (column(table, "p_closure") / expected - 1)
        bottom.plot(k, against_truth, "--", color=style.RED, label="against windowed truth")
        reach = max(map(abs, bottom.get_ylim()))
        bottom.set_ylim(-reach, 1.6 * reach)
        bottom.legend(loc="upper right", ncols=2, fontsize="x-small", borderaxespad=0.2)
    return figure
