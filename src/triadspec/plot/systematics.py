"""Both estimators under each kind of instrumental error."""

from matplotlib.figure import Figure

from triadspec.plot.style import BLUE, K_LABEL, Tables, column

_TITLES = {
    "gain": "Antenna gains and cable reflections",
    "crosstalk": "Crosstalk on each baseline",
    "beam": "Beams that differ between antennas",
}


def draw(tables: Tables) -> Figure:
    table = tables["table"]
    figure = Figure(figsize=(11.4, 3.8))
    panels, k = figure.subplots(1, 3), column(table, "k")
    for axes, (name, title) in zip(panels, _TITLES.items(), strict=True):
        axes.axhline(1, color="0.5", linewidth=0.7)
        axes.plot(k, column(table, f"{name}_vis"), color=BLUE, label="visibilities")
        axes.plot(
            k,
            column(table, f"{name}_closure"),
            "o",
            color="black",
            markersize=3,
            label="closure phases",
        )
        axes.set(title=title, xlabel=K_LABEL, ylabel="Corrupted / clean power")
        if axes.get_ylim()[1] > 10:
            axes.set_yscale("log")
    panels[0].legend()
    return figure
