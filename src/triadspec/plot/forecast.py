"""The plot of `triadspec forecast`."""

from matplotlib.figure import Figure

from triadspec.plot.style import BLUE, GREEN, K_LABEL, RED, Tables, column, rows_where

_METHODS = {
    "phases": ("black", "closure phases"),
    "all": (RED, "all closure quantities"),
    "visibilities": (BLUE, "calibrated visibilities"),
}
_FILTERS = {"none": "-", "notch": ":", "main_lobe": "--"}


def draw(tables: Tables) -> Figure:
    table = tables["table"]
    figure = Figure(figsize=(9.6, 4.6))
    noise, limit = figure.subplots(1, 2, sharex=True, sharey=True)
    fitted = bool(table["fit_foregrounds"].any())
    for method, (colour, words) in _METHODS.items():
        fit = fitted and method != "visibilities"
        for name, style in _FILTERS.items():
            own = rows_where(table, method=method, fit_foregrounds=fit, fringe_filter=name)
            if len(own):
                look = {"color": colour, "linestyle": style}
                label = words if name == "none" else f"{words}, {name}"
                noise.plot(column(own, "k"), column(own, "noise"), label=label, **look)
                limit.plot(column(own, "k"), column(own, "limit"), **look)
    model = rows_where(table, method="visibilities", fringe_filter="none")
    for axes, label in ((noise, "the model"), (limit, "")):
        axes.plot(column(model, "k"), column(model, "delta_sq"), color=GREEN, lw=2.5, label=label)
        axes.set(xlabel=K_LABEL, yscale="log")
    noise.set(title=r"noise, $1\sigma$", ylabel=r"$\Delta^2(k)$ [mK$^2$]")
    limit.set_title(r"usual upper limit, $2\sigma$")
    figure.legend(loc="outside upper center", ncols=4)
    return figure
