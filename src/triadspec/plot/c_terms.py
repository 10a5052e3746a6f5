"""The relative power of the inter-mode C-terms."""

from matplotlib.figure import Figure

from triadspec.plot.style import BLUE, K_LABEL, RED, SHADE, Tables, column

_LABEL = r"$\epsilon_\mathrm{c}$ = cross-terms / kept terms [%]"


def draw(tables: Tables) -> Figure:
    table = tables["c_terms"]
    figure = Figure(figsize=(6.2, 3.9))
    axes = figure.subplots()
    k, band = column(table, "k"), 200 * column(table, "all_err")
    axes.fill_between(k, -band, band, color=SHADE, linewidth=0, label="2σ of the sum")
    axes.axhline(0, color="0.5", linewidth=0.7)
    scatter = rf"$\sigma_\mathrm{{c}}$ = {100 * column(table, 'all').std():.1f}%"
    for name, colour, line, label in (
        ("opposite_delay", BLUE, ":", "same baseline, opposite delay"),
        ("other_baseline", RED, "-.", "different baselines"),
        ("all", "black", "-", f"sum of all, with the scatter {scatter}"),
    ):
        axes.plot(k, 100 * column(table, name), color=colour, linestyle=line, label=label)
    reach = max(map(abs, axes.get_ylim()))
    axes.set(xlabel=K_LABEL, ylabel=_LABEL, title=table.meta["title"])
    axes.set_ylim(-reach, 1.45 * reach)
    axes.legend(ncols=2, loc="upper center", columnspacing=1.2)
    return figure
