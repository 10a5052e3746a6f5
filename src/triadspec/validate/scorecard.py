"""Each number that the paper reports, beside ours."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from triadspec.validate.metrics import Realisations, SignalMetrics, SkyMetrics
from triadspec.validate.scoring import Quoted, Row, Scored, by_error, by_realisations, not_measured
from triadspec.validate.verdict import measured

PAPER_TRIADS = {"0-1-2": "linear", "0-2-25": "equilateral 29.2 m", "0-8-25": "scalene"}
PAPER_EXAMPLE_TRIAD = "0-1-12"
PAPER_LSTS = 300

FLAGGED = {
    "0-1-2": Quoted("Flagged, linear", "6.6%", 0.0655, 0.0665, ".1%"),
    "0-2-25": Quoted("Flagged, equilateral 29.2 m", "7%", 0.065, 0.075, ".1%"),
    "0-8-25": Quoted("Flagged, scalene", "30%", 0.295, 0.305, ".1%"),
}
WEDGE = {
    "0-1-2": Quoted("Wedge edge (h/Mpc), linear", "0.3–0.4", 0.3, 0.4, ".2f"),
    "0-2-25": Quoted("Wedge edge (h/Mpc), equilateral 29.2 m", "0.3–0.4", 0.3, 0.4, ".2f"),
    "0-8-25": Quoted("Wedge edge (h/Mpc), scalene", "0.7", 0.65, 0.75, ".2f"),
}
_RMS = "RMS of closure / visibility − 1"
TRIAD_RMS = {
    "0-1-2": Quoted(f"{_RMS}, linear", "3.3%", 0.0325, 0.0335, ".1%"),
    "0-2-25": Quoted(f"{_RMS}, equilateral 29.2 m", "4.2%", 0.0415, 0.0425, ".1%"),
    "0-8-25": Quoted(f"{_RMS}, scalene", "5.3%", 0.0525, 0.0535, ".1%"),
}
JOINT_RMS = Quoted("The same, all triads together", "1.8%", 0.0175, 0.0185, ".1%")
SIGMA_C = Quoted("σ_c of the inter-mode C-terms", "0.014", 0.0135, 0.0145, ".3f")
C_SHARE = Quoted("C-terms' share of the residual variance", "about 60%", 0.55, 0.65, ".0%")
OMEGA_PP = Quoted("Ω_pp (sr)", "0.016", 0.0155, 0.0165, ".4f")
VIS = Quoted("Visibility estimate / windowed truth", "about 1", 0.995, 1.005, ".3f", share=0.1)
OVERLAP = Quoted("Inter-baseline bias, shortest baselines", "about 4%", 0.035, 0.045, ".1%")
CHROMATIC = Quoted("Chromatic against achromatic volume", "1e-3", 5e-4, 1.5e-3, ".1e")
FIRST_ORDER = Quoted("Error of the first-order phase", "below about 1e-4", 0, 1.5e-4, ".1e")


@dataclass(frozen=True)
class Model1:
    """The paper's signal-dependent figures rest on its Model 1, seen at ``n_lsts`` LSTs."""

    metrics: SignalMetrics
    realisations: Realisations
    n_lsts: int


def _sky_rows(sky: SkyMetrics, named: list[str]) -> list[Row]:
    beam = f"The beam here is: {sky.beam}, at z = {sky.redshift:.2f}."
    rows = [by_error(OMEGA_PP, sky.omega_pp).explained(beam)]
    for name, paper in FLAGGED.items():
        row = not_measured(paper)
        if name in named:
            triad = sky.triads[name]
            row = by_error(paper, triad.flagged_fraction, triad.flagged_fraction_err)
        rows.append(row.explained(f"Flags follow the nulls of the sky in use: here, {sky.sky}."))
    for name, paper in WEDGE.items():
        row = by_error(paper, sky.triads[name].wedge_k) if name in named else not_measured(paper)
        rows.append(row.explained("The edge is Σb/c plus the buffer, at this run's redshift."))
    name, compact = max(sky.triads.items(), key=lambda item: item[1].beam_overlap)
    net_bias = (
        "This is the beam's overlap between baselines. It enters with the foregrounds' phases, "
        f"and over the scan triad {name} keeps "
        f"{measured(compact.expected_bias, compact.expected_bias_err, '.1%')}."
    )
    return [
        *rows,
        by_error(OVERLAP, compact.beam_overlap, note=net_bias).explained(beam),
        by_error(CHROMATIC, sky.chromatic_difference, sky.chromatic_difference_err).explained(beam),
    ]


def _signal_rows(model: Model1 | None, named: list[str]) -> list[Row]:
    if model is None:
        figures = [*TRIAD_RMS.values(), JOINT_RMS, SIGMA_C, C_SHARE, VIS, FIRST_ORDER]
        return [not_measured(paper) for paper in figures]
    ours, draws, rows = model.metrics, model.realisations, []
    for name, paper in TRIAD_RMS.items():
        if name in named:
            rows.append(
                by_realisations(paper, ours.triads[name].residual_rms, draws.triad_rms[name])
            )
        else:
            rows.append(not_measured(paper))
    shares = np.square(np.divide(draws.sigma_c, draws.residual_rms))
    rows += [
        by_realisations(JOINT_RMS, ours.residual_rms, draws.residual_rms),
        by_realisations(SIGMA_C, ours.sigma_c, draws.sigma_c),
        by_realisations(C_SHARE, ours.c_term_share, shares),
    ]
    why = "The residuals depend on the sky, and fall with analysis.average_delays."
    if model.n_lsts != PAPER_LSTS:
        why = f"Residuals fall as 1 / √LSTs: this run has {model.n_lsts}, the paper {PAPER_LSTS}."
    vis = by_error(VIS, ours.vis_over_truth, ours.vis_over_truth_err)
    linear = by_error(
        FIRST_ORDER, ours.first_order_error, note="The median over unflagged samples."
    )
    return [
        *(row.explained(why) for row in rows),
        vis.explained("No setting should move this, so suspect the estimate."),
        linear.explained("It grows with the signal, so with coarse cubes or a raised amplitude."),
    ]


def scorecard(sky: SkyMetrics, model: Model1 | None) -> list[Row]:
    """The rows of a run in the paper's set-up."""
    named = [name for name in PAPER_TRIADS if name in sky.triads]
    return [*_sky_rows(sky, named), *_signal_rows(model, named)]


def as_json(row: Row) -> dict[str, Any]:
    """A row for summary.json. ``agrees`` is null where the outcome is neither way."""
    agrees = {Scored.AGREES: True, Scored.DIFFERS: False}.get(row.outcome)
    return asdict(row) | {"agrees": agrees}
