"""Each number that the paper reports, beside ours."""

from collections.abc import Mapping
from typing import Any

from triadspec.validate.verdict import measured

PAPER_TRIADS = {"0-1-2": "linear", "0-2-25": "equilateral 29.2 m", "0-8-25": "scalene"}
PAPER_EXAMPLE_TRIAD = "0-1-12"
RULE = (
    "A row agrees if the two figures differ by no more than the paper's rounding plus 2σ. The "
    "paper's run is as large as ours and gives no errors, so σ is √2 times our own."
)

# For the three named triads, from the paper's section 4.2.
_FLAGGED = ((0.066, 0.0005), (0.07, 0.005), (0.30, 0.005))
_WEDGE = ((0.35, 0.05), (0.35, 0.05), (0.7, 0.05))
_RMS = (0.033, 0.042, 0.053)
_SENSITIVITY_LOSS = (0.03, 0.04, 0.16)


def _row(
    quantity: str,
    paper: str,
    target: float,
    rounding: float,
    ours: tuple[float | None, float | None],
    form: str,
    *,
    note: str = "",
    why: str = "",
) -> dict[str, Any]:
    """``note`` always appears; ``why`` is the evidence to give if the figures disagree."""
    value, error = ours
    agrees = None if value is None else abs(value - target) <= rounding + 2 * 2**0.5 * (error or 0)
    return {
        "quantity": quantity,
        "paper": paper,
        "value": value,
        "error": error,
        "ours": measured(value, error, form),
        "agrees": agrees,
        "note": " ".join(filter(None, [note, agrees is False and why])),
    }


def _pick(metrics: Mapping[str, Any], name: str) -> tuple[float | None, float | None]:
    return metrics.get(name), metrics.get(f"{name}_err")


def _scatter_evidence(metrics: Mapping[str, Any], n_lsts: int) -> str:
    if metrics.get("residual_rms_expected") is None:
        return ""
    return (
        f"The error bars predict an RMS of {metrics['residual_rms_expected']:.1%} from this run's "
        f"{n_lsts} realisations; the paper has 300."
    )


def scorecard(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The rows for a run's summary. Rows that the run cannot measure have ``agrees`` None."""
    config = summary["config"]
    n_lsts = config["observation"]["n_lsts"]
    grf = summary["models"].get("grf", {})
    as_paper = config["telescope"]["antennas"] is None
    sky = f"Flags follow the nulls of the sky in use: here, {summary['sky']}."
    scaled = (
        f"Sampling scatter goes as 1/√N, and this run has {n_lsts} realisations, the paper 300."
    )

    beam = f"The beam here is: {summary['beam']}, at z = {summary['redshift']:.2f}."
    rows = [_row("Ω_pp (sr)", "0.016", 0.016, 0.0005, (summary["omega_pp"], None), ".4f", why=beam)]
    by_kind: list[list[dict[str, Any]]] = [[], [], [], []]
    for index, (name, label) in enumerate(PAPER_TRIADS.items()):
        triad = summary["triads"].get(name, {}) if as_paper else {}
        signal = grf.get("triads", {}).get(name, {}) if as_paper else {}
        flagged, wedge, rms, loss = (
            _FLAGGED[index],
            _WEDGE[index],
            _RMS[index],
            _SENSITIVITY_LOSS[index],
        )
        edge = "0.3–0.4" if index < 2 else "0.7"
        geometry = "The edge is Σb/c plus the buffer, at this run's redshift."
        for kind, row in zip(
            by_kind,
            [
                _row(
                    f"Flagged, {label}",
                    f"{100 * flagged[0]:g}%",
                    *flagged,
                    _pick(triad, "flagged_fraction"),
                    ".1%",
                    why=sky,
                ),
                _row(
                    f"Sensitivity lost to flags, {label}",
                    f"{loss:.0%}",
                    loss,
                    0.005,
                    _pick(triad, "sensitivity_loss"),
                    ".1%",
                    why=sky,
                ),
                _row(
                    f"Wedge edge, {label} (h/Mpc)",
                    edge,
                    *wedge,
                    _pick(triad, "wedge_k"),
                    ".2f",
                    why=geometry,
                ),
                _row(
                    f"RMS of closure / visibility − 1, {label}",
                    f"{rms:.1%}",
                    rms,
                    0.0005,
                    _pick(signal, "residual_rms"),
                    ".1%",
                    why=_scatter_evidence(signal, n_lsts),
                ),
            ],
            strict=True,
        ):
            kind.append(row)
    rows += [row for kind in by_kind for row in kind]

    compact = max(summary["triads"].items(), key=lambda item: item[1]["beam_overlap"])
    share_error = None
    if grf.get("c_term_share") is not None:
        share_error = 2 * grf["c_term_share"] * grf["sigma_c_err"] / grf["sigma_c"]
    return [
        *rows,
        _row(
            "The same, all triads together",
            "1.8%",
            0.018,
            0.0005,
            _pick(grf, "residual_rms"),
            ".1%",
            why=_scatter_evidence(grf, n_lsts),
        ),
        _row(
            "Visibility estimate / windowed truth",
            "about 1",
            1,
            0.005,
            _pick(grf, "vis_over_truth"),
            ".3f",
            why="No difference between runs explains this.",
        ),
        _row(
            "σ_c of the inter-mode C-terms",
            "0.014",
            0.014,
            0.0005,
            _pick(grf, "sigma_c"),
            ".3f",
            why=scaled,
        ),
        _row(
            "C-terms' share of the residual variance",
            "about 60%",
            0.6,
            0.05,
            (grf.get("c_term_share"), share_error),
            ".0%",
            why=scaled,
        ),
        _row(
            "Inter-baseline bias, shortest baselines",
            "about 4%",
            0.04,
            0.005,
            (compact[1]["beam_overlap"], None),
            ".1%",
            note=(
                "This is the beam's overlap between baselines. It enters with the foregrounds' "
                f"phases, and over the scan triad {compact[0]} keeps "
                f"{measured(*_pick(compact[1], 'expected_bias'), '.1%')}."
            ),
            why=beam,
        ),
        _row(
            "Chromatic against achromatic window volume",
            "1e-3",
            1e-3,
            5e-4,
            _pick(summary, "chromatic_difference"),
            ".1e",
            why=beam,
        ),
        _row(
            "Error of the first-order phase",
            "below about 1e-4",
            0,
            1.5e-4,
            (grf.get("first_order_error"), None),
            ".1e",
            note="The median over unflagged samples.",
            why="It grows with the signal, which coarse cubes or a raised amplitude make stronger.",
        ),
    ]
