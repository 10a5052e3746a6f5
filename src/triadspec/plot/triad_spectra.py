"""The spectra of single triads."""

import numpy as np
from matplotlib.figure import Figure

from triadspec.plot import style
from triadspec.plot.style import Tables, column, rows_where, two_sigma


def draw(tables: Tables) -> Figure:
    everything, triads = tables["featured"], style.featured_triads(tables)
    figure, panels = style.spectrum_panels(len(triads), 3.6, "vis")
    powers = column(everything, "p_vis")
    for (top, bottom), triad in zip(panels.T, triads, strict=True):
        table = rows_where(everything, triad=triad["triad"])
        foregrounds = rows_where(tables["foreground_spectra"], triad=triad["triad"])
        k, outside = column(table, "k"), ~column(table, "in_wedge")
        for axes in (top, bottom):
            axes.axvspan(0, triad["wedge_k"].value, color=style.SHADE, zorder=0, label="wedge")
        top.plot(k, column(table, "p_vis"), color=style.BLUE, label="visibilities")
        top.plot(
            k,
            column(foregrounds, "p_closure"),
            ":",
            color=style.ORANGE,
            linewidth=1.8,
            label="foregrounds only",
        )
        two_sigma(top, k, table, "p_closure", label="closure phases, 2σ")
        two_sigma(bottom, k[outside], table[outside], "residual", 100)
        top.set(title=f"{triad['triad']}: {triad['description']}", xlim=(0, k[-1] * 1.02))
        top.sharey(panels[0, 0])
        bottom.sharey(panels[1, 0])
        style.triad_inset(top, tables["antennas"], triad["triad"], (0.55, 0.74, 0.4, 0.22))
    panels[1, 0].autoscale_view(scalex=False)
    # Every sample of these triads may be flagged.
    if (powers > 0).any():
        highest = np.nanmax(column(everything, "p_closure"))
        panels[0, 0].set_ylim(powers[powers > 0].min() / 1e3, 10 * highest)
    panels[0, 0].legend(loc="center right", title=everything.meta["title"], title_fontsize="small")
    return figure
