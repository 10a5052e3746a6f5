"""The report of a simulation."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from astropy.table import QTable
from astropy.units import Quantity

from triadspec.plot.page import render_page
from triadspec.validate import scoring, verdict
from triadspec.validate.settings import Analysis

_QUANTITIES = {
    "closure_over_vis": "Closure phases / visibilities",
    "closure_over_truth": "Closure phases / windowed truth",
    "residual_rms": "RMS of closure phases / visibilities − 1",
    "closure_over_raw_truth": "Closure phases / unconvolved truth",
    "closure_over_ensemble": "Closure phases / exact ensemble spectrum",
    "subtracted_over_truth": "Foreground-subtracted closure phases / windowed truth",
    "vis_over_truth": "Visibilities / windowed truth",
    "earlier_over_closure": "The earlier scaling / this one (divide published limits by it)",
}


@dataclass(frozen=True)
class ReportFigure:
    """A figure as PNG, and its caption as plain text."""

    png: bytes
    caption: str


def _number(value: Any) -> str:
    if isinstance(value, Quantity):
        value = value.value
    if isinstance(value, float):
        return "–" if value != value else f"{value:.4g}"
    return "–" if value is None else str(value)


def _percent(value: float, error: float, sign: str = "") -> str:
    if value != value:
        return "–"
    return f"{100 * value:{sign}.1f}" + ("%" if error != error else f" ± {100 * error:.1f}%")


def _side_by_side(kinds: QTable) -> list[tuple[Any, Any]]:
    """Each kind's row without the fit, and its row with it."""
    return list(zip(kinds[~kinds["fit"]], kinds[kinds["fit"]], strict=True))


def render_report(
    summary: Mapping[str, Any],
    figures: Mapping[str, ReportFigure],
    kinds: QTable,
    sweep: QTable | None,
    studies: Mapping[str, Mapping[str, Any]],
) -> str:
    analysis = Analysis.parse(summary["config"]["analysis"])
    options = analysis.model_dump(exclude_defaults=True, exclude={"featured_triads"})
    return render_page(
        Path(__file__).with_name("report.html.jinja"),
        {"number": _number, "percent": _percent},
        run=summary,
        figures=figures,
        kinds=_side_by_side(kinds),
        most_measured=kinds["n_measured"].max(),
        kinds_signal=kinds.meta["title"],
        options={name: value for name, value in options.items() if name not in analysis.choices},
        choices=analysis.choices,
        sweep=sweep,
        studies=studies,
        quantities=_QUANTITIES,
        rule=scoring.RULE,
        sensitivity=verdict.sensitivity(summary["validation"]),
        false_alarm=2 * verdict.FALSE_ALARM,
        measured=verdict.measured,
        requirement=verdict.requirement,
    )
