"""A figure of the lowest limits among published ones."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from triadspec.estimate.results.estimate import Estimate
from triadspec.export.results import failed_null_tests, is_pseudo, is_simulated
from triadspec.plot.style import COLOURS, K_LABEL, RED

Limits = dict[str, list[tuple[float, float, float]]]

# Each analysis's lowest limit at each redshift: z, k in h/Mpc, and Δ² in mK². The figures are
# those of the compilation at github.com/EoRImaging/eor_limits, for the papers with these DOIs.
_TRUE: Limits = {
    # 10.1093/mnras/stt753
    "GMRT, Paciga et al. 2013": [(8.6, 0.5, 6.15e4)],
    # 10.3847/1538-4357/ab3e3a
    "PAPER, Kolopanis et al. 2019": [
        (7.49, 0.39, 8.09e4),
        (8.13, 0.53, 1.28e5),
        (8.37, 0.31, 3.61e4),
        (8.68, 0.36, 1.46e5),
        (9.93, 0.34, 3.8e6),
        (10.88, 0.33, 2.41e6),
    ],
    # 10.3847/1538-4357/acaf50
    "HERA Collaboration 2023": [(7.93, 0.337, 457), (10.37, 0.356, 3496)],
    # 10.1051/0004-6361/202554158
    "LOFAR, Mertens et al. 2025": [
        (8.3, 0.083, 65.5**2),
        (9.1, 0.076, 54.3**2),
        (10.1, 0.076, 68.7**2),
    ],
    # 10.3847/1538-4357/adda45
    "MWA, Nunhokee et al. 2025": [
        (6.5, 0.177, 30.2**2),
        (6.8, 0.177, 31.3**2),
        (7.0, 0.212, 39.1**2),
    ],
    # 10.3847/1538-4357/adff80
    "MWA, Trott et al. 2025": [(6.5, 0.18, 21.7**2), (6.8, 0.18, 28.4**2), (7.0, 0.18, 34.9**2)],
    # 10.1093/mnras/staf1386
    "NenuFAR, Munshi et al. 2025": [(17.0, 0.041, 5.0e6), (20.3, 0.038, 4.6e5)],
    # 10.3847/1538-4357/ae2d54
    "HERA Collaboration 2026": [
        (5.56, 0.87, 1428),
        (7.05, 0.70, 1775),
        (7.63, 0.59, 3113),
        (9.87, 0.51, 30328),
        (10.76, 0.76, 46285),
        (16.78, 0.55, 1130584),
        (19.80, 0.54, 11126866),
        (24.37, 0.52, 11485811),
    ],
}
# Closure-phase limits in pseudo-mK², from arXiv:2302.07969 and arXiv:2409.02906.
_PSEUDO: Limits = {
    "HERA, Keller et al. 2023": [(7.7, 1.14, 372**2)],
    "MWA, Tiwari et al. 2024": [(6.79, 0.36, 184**2)],
}
_REDSHIFTS = (5, 6, 7, 8, 10, 12, 15, 20, 25)
_MARKERS = dict(zip(_TRUE | _PSEUDO, "Dso^Pv<hXp", strict=True))


def _label(name: str, estimate: Estimate) -> str:
    label = " ".join(filter(None, ["SIMULATED" if is_simulated(estimate) else "", name]))
    label = label or "these data"
    if estimate.null_tests is None or len(estimate.null_tests) == 0:
        return f"{label}: no null tests"
    return f"{label}: null tests FAILED" if failed_null_tests(estimate) else label


def _against_k(axes: Axes, estimates: Mapping[str, Estimate]) -> None:
    """Every limit that is in true units. Open symbols mark those whose null tests failed."""
    for (name, estimate), colour in zip(estimates.items(), cycle(COLOURS)):
        k, limits = (estimate.averaged[name].value for name in ("k", "delta_sq_upper"))
        if np.isfinite(limits).any() and not is_pseudo(estimate):
            label = f"{_label(name, estimate)}, z = {estimate.summary['redshift']:.1f}"
            face = "none" if failed_null_tests(estimate) else colour
            axes.plot(k, limits, "v-", color=colour, markerfacecolor=face, lw=0.6, label=label)
    axes.set(xlabel=K_LABEL, ylabel=r"upper limit on $\Delta^2$ [mK$^2$]")
    if axes.lines:
        axes.set_yscale("log")
        for text in axes.legend(fontsize="x-small").get_texts():
            text.set_parse_math(False)


def among_published(estimates: Mapping[str, Estimate]) -> Figure:
    """The limits against k, and the lowest against redshift. Pseudo units have a panel apart."""
    true = dict(_TRUE)
    pseudo = dict(_PSEUDO)
    for estimate in estimates.values():
        k, limits = (estimate.averaged[name].value for name in ("k", "delta_sq_upper"))
        if np.isfinite(limits).any():
            best = np.nanargmin(limits)
            label = _label("data" if is_simulated(estimate) else "", estimate)
            points = (pseudo if is_pseudo(estimate) else true).setdefault(label, [])
            points.append((estimate.summary["redshift"], k[best], limits[best]))

    figure = Figure(figsize=(13, 4.8))
    spectra, *panels = figure.subplots(1, 3, width_ratios=[2, 2.6, 1])
    _against_k(spectra, estimates)
    colours = LogNorm(0.03, 2)
    for axes, shown, unit in zip(panels, (true, pseudo), ("mK", "pseudo-mK"), strict=True):
        for label, points in shown.items():
            z, k, limits = np.transpose(points)
            look = {"marker": _MARKERS.get(label), "s": 45, "edgecolors": "black", "lw": 0.5}
            if label not in _MARKERS:
                marker, size = ("X", 150) if label.endswith("FAILED") else ("*", 260)
                look = {"marker": marker, "s": size, "edgecolors": RED, "lw": 1.3}
            dots = axes.scatter(z, limits, c=k, norm=colours, label=label, **look)
        axes.set(xlabel="redshift", ylabel=rf"upper limit on $\Delta^2$ [{unit}$^2$]", yscale="log")
        axes.margins(0.08 if shown is true else 0.4)
    # Most limits are of reionisation, and would crowd together beside those of cosmic dawn.
    panels[0].set_xscale("log")
    panels[0].set_xticks(_REDSHIFTS, map(str, _REDSHIFTS))
    panels[0].set_xticks([], minor=True)
    panels[1].set_title("earlier closure-phase scaling")
    figure.colorbar(dots, ax=panels, label=K_LABEL, ticks=[0.1, 0.3, 1], format="%g")
    dots_shown = [own for axes in panels for own in axes.collections]
    legend = figure.legend(handles=dots_shown, loc="outside upper center", ncols=5)
    for handle in legend.legend_handles:
        handle.set(array=None, facecolor="0.75")  # type: ignore[union-attr]
    return figure
