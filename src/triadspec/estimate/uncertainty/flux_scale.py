"""How far the flux scale, which sets V_eff, can be trusted."""

from dataclasses import dataclass

import numpy as np

from triadspec.estimate.select.inputs import Origin

# Closure phases that agree less than this draw a note.
_GOOD_AGREEMENT = 0.9

# Fractional 1σ errors in amplitude. docs/own-data.md gives the reasons.
DEFAULT_ERRORS = {
    Origin.DATA: 0.08,
    Origin.MODEL: 0.08,
    Origin.CATALOGUE_AND_DIFFUSE: 0.2,
    Origin.CATALOGUE: 0.3,
    Origin.SEFD: 0.15,
}


@dataclass(frozen=True)
class FluxScale:
    """The true amplitudes are about ``ratio`` times those assumed.

    The error is log-normal: at 1σ the assumed ones are too faint by the fraction ``error``.
    """

    error: float = 0.0
    ratio: float = 1.0

    @property
    def log_power_error(self) -> float:
        """The standard deviation of the logarithm of a power."""
        return float(-2 * np.log1p(-self.error))

    @property
    def power_factor(self) -> float:
        return self.ratio**2


@dataclass(frozen=True)
class ModelCheck:
    """A model against the data. Either may be NaN, if it cannot be measured.

    Attributes
    ----------
    agreement : the mean cosine between their closure phases, corrected for noise
    brightness, brightness_error : calibrated data's amplitudes over the model's, and its 1σ
    """

    agreement: float = np.nan
    brightness: float = np.nan
    brightness_error: float = np.nan


def judge_flux_scale(
    origin: Origin, declared: float | None, check: ModelCheck, own_error: float | None = None
) -> tuple[FluxScale, list[str]]:
    """The scale that limits use, and notes on it. A ``declared`` error is taken as it is.

    ``own_error`` is `Inputs.scale_error`.
    """
    usual = DEFAULT_ERRORS[origin] if own_error is None else own_error
    error, ratio, notes = usual if declared is None else declared, 1.0, []
    # Emission that the model lacks disturbs each leg's amplitude as much as its phase, and the
    # closure phase adds up three legs.
    missing = np.sqrt(-2 * np.log(np.clip(check.agreement, 0.1, 1)) / 3)
    mismatch = missing / (1 + missing)
    if check.agreement < _GOOD_AGREEMENT:
        notes.append(
            f"The model's closure phases agree with the data's to only {check.agreement:.2f}, "
            "where 1 is perfect. Check its beam, its LSTs and its sign convention, and that it "
            "has diffuse emission."
        )
    # Calibrated data tell the model's brightness outright.
    if declared is None and mismatch > error and np.isnan(check.brightness):
        error = float(mismatch)

    allowed = 1 + (DEFAULT_ERRORS[Origin.DATA] if declared is None else max(declared, 0.01))
    margin = 2 * check.brightness_error
    brighter, fainter = check.brightness - margin > allowed, check.brightness + margin < 1 / allowed
    if brighter or fainter:
        note = (
            f"The data are {check.brightness:.3g} times as bright as the model. If the data's "
            f"scale is the right one, p_closure needs a factor of {check.brightness**2:.3g}."
        )
        if brighter and declared is None:
            ratio = check.brightness
            note += " The limits include it, unless [[flux_error]] is given."
        if abs(abs(np.log2(check.brightness)) - 1) < 0.3:
            note += " A ratio of 2 or 1/2 usually means a wrong pol_convention."
        notes.append(note)

    if declared is None:
        raised = error > usual
        why = "the model's mismatch" if raised else f"the default for {origin.value}"
        notes.append(
            f"The limits allow for an error of {error:.0%} in the flux scale, which is {why}. "
            "[[flux_error]] sets it."
        )
    return FluxScale(error, ratio), notes
