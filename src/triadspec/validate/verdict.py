"""Whether the estimators pass: the tolerances, and the checks against them."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field

from triadspec.settings import Settings

MODEL_TITLES = {"grf": "Model 1 (Gaussian field)", "21cmfast": "Model 2 (21cmFAST)"}


class Tolerances(Settings):
    """How far a signal model's results may stray; null skips a check."""

    closure_over_vis: float | None = Field(default=0.02, gt=0)
    """The most by which the mean closure-phase over visibility power may differ from 1."""
    closure_over_truth: float | None = Field(default=0.03, gt=0)
    """The same for closure-phase power over the windowed truth."""
    residual_rms: float | None = Field(default=0.025, gt=0)
    """The largest RMS over k of closure-phase over visibility power, less 1."""


def judge(
    models: Mapping[str, Mapping[str, Any]], tolerances: Mapping[str, Tolerances]
) -> dict[str, Any]:
    """Check each model's metrics. A metric that could not be measured fails."""
    checks = []
    for model, metrics in models.items():
        for quantity, tolerance in tolerances[model]:
            if tolerance is not None:
                value, target = metrics[quantity], 0 if quantity == "residual_rms" else 1
                checks.append(
                    {
                        "model": model,
                        "quantity": quantity,
                        "value": value,
                        "error": metrics[f"{quantity}_err"],
                        "target": target,
                        "tolerance": tolerance,
                        "passed": value is not None and abs(value - target) <= tolerance,
                    }
                )
    return {"passed": all(check["passed"] for check in checks), "checks": checks}


def measured(value: float | None, error: float | None, form: str = ".3f") -> str:
    """A value and its 1σ error as text.

    >>> measured(0.0412, 0.0049, ".1%")
    '4.1% ± 0.5%'
    """
    if value is None:
        return "not measured"
    return format(value, form) + ("" if error is None else f" ± {error:{form}}")


def requirement(check: Mapping[str, Any]) -> str:
    """A check's tolerance as text."""
    limit = f"{100 * check['tolerance']:g}%"
    return f"within {limit} of 1" if check["target"] else f"at most {limit}"


def describe(validation: Mapping[str, Any]) -> str:
    """The result of `judge`, for the console."""
    lines = ["Validation passed." if validation["passed"] else "VALIDATION FAILED."]
    lines += [
        f"  {'ok  ' if check['passed'] else 'FAIL'} {check['model']:8} {check['quantity']:18} "
        f"{measured(check['value'], check['error'])}  (must be {requirement(check)})"
        for check in validation["checks"]
    ]
    return "\n".join(lines)
