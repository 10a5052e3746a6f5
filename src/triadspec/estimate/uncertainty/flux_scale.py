"""How far the flux scale, which sets V_eff, can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.select.scale import Origin, ScaleSource

# Closure phases that agree less than this draw a note. `_mismatch` is then over 0.2.
_GOOD_AGREEMENT = 0.9
# Below this agreement a model is as good as another sky's, and `_mismatch` stays at 0.55.
_NO_AGREEMENT = 0.1

# Fractional 1σ errors in amplitude. At 2σ an error e allows amplitudes as faint as (1 − e)² of the
# truth. The ratios below are to what HERA measured, from benchmarks/flux_scale.py.
DEFAULT_ERRORS = {
    # Calibrations and models rest on GLEAM, whose scale is good to better than 10% (Hurley-Walker
    # et al. 2017).
    Origin.DATA: 0.08,
    Origin.MODEL: 0.08,
    # Ten fields and triads had from 0.94 to 1.42, but for one of 2.7: a scatter of about this.
    Origin.CATALOGUE_AND_DIFFUSE: 0.2,
    # On 29.2 m the five fields had a median of 0.7 and a least of 0.38; this reaches 0.49 at 2σ.
    # `_covers_diffuse_sky` withholds the limits on baselines that may fall lower.
    Origin.CATALOGUE: 0.3,
    # 8% for the calibration behind the number, 7% for the scatter among HERA's antennas, 5% for
    # that among nights, and 10% for a sky of another LST and frequency, added in quadrature.
    Origin.SEFD: 0.15,
}

# The least that GLEAM's sources give of the V_eff that HERA measured in five fields (Keller et al.
# 2023), with or without the nine peeled ones, on baselines of these many wavelengths. From the last
# length on, sources are taken to do.
_MEASURED_LENGTHS = (7.5, 15.6)
_LEAST_SHARES = (0.07, 0.38)
_RESOLVED = 30.0
NO_DIFFUSE_SKY = (
    f"a catalogue lacks the diffuse sky, and on baselines below {_RESOLVED:g} wavelengths that can "
    "make the power up to 200 times too low. Take the flux scale from [[sefd]], add a map with "
    "[[diffuse]], or choose longer triads."
)


@dataclass(frozen=True)
class FluxScale:
    """In each bin of k, or in all, the true amplitudes are about ``ratio`` times those assumed.

    The error is log-normal: at 1σ the assumed ones are too faint by the fraction ``error``. Where
    it is not known to have ``covered`` what the model lacks, there is no limit.
    """

    error: NDArray | float = 0.0
    ratio: NDArray | float = 1.0
    covered: NDArray | bool = True

    @property
    def log_power_error(self) -> NDArray:
        """The standard deviation of the logarithm of a power."""
        return -2 * np.log1p(-np.asarray(self.error))

    @property
    def power_factor(self) -> NDArray:
        return np.square(self.ratio)

    def making_up_for(self, kept: NDArray | float) -> "FluxScale":
        """The scale whose limits hold for an estimate that ``kept`` this share of the power."""
        # The floor only keeps the ratio finite.
        return replace(self, ratio=self.ratio / np.sqrt(np.maximum(kept, 1e-3)))


@dataclass(frozen=True, kw_only=True)
class ModelCheck:
    """A model against the data in each bin of k. What cannot be measured is NaN.

    Attributes
    ----------
    agreement : the mean cosine between their closure phases, corrected for noise
    brightness, brightness_error : calibrated data's amplitudes over the model's, and its 1σ
    wavelengths : the harmonic mean of the samples' b_eff, in which short baselines stand out
    """

    agreement: NDArray
    brightness: NDArray
    brightness_error: NDArray
    wavelengths: NDArray


def judge_flux_scale(
    sources: Sequence[ScaleSource], declared: float | None, check: ModelCheck
) -> tuple[FluxScale, list[str]]:
    """The scale that limits use, from each feed's source, and notes on it.

    A ``declared`` error is taken as it is.
    """
    origin = sources[0].origin
    usual = max(source.error or DEFAULT_ERRORS[origin] for source in sources)
    if check.wavelengths.size == 0:
        return FluxScale(usual if declared is None else declared), []
    # A model that is declared exact may still differ from the data by the signal and round-off.
    allowed = 1 + (DEFAULT_ERRORS[Origin.DATA] if declared is None else max(declared, 0.01))
    margin = 2 * check.brightness_error
    brighter, fainter = check.brightness - margin > allowed, check.brightness + margin < 1 / allowed
    notes = _agreement_notes(check.agreement)
    if brighter.any():
        notes.append(_brightness_note(check.brightness[brighter].max(), included=True))
    elif fainter.any():
        notes.append(_brightness_note(check.brightness[fainter].min(), included=False))

    ratio = np.where(brighter, check.brightness, 1)
    alone = sources[0].lacks_diffuse_sky(check.wavelengths)
    if declared is None:
        least = np.where(alone, DEFAULT_ERRORS[Origin.CATALOGUE], usual)
        # Calibrated data tell the model's brightness outright, and so bound what it lacks.
        most = 1 - np.sqrt(ratio / (check.brightness + margin))
        scale = FluxScale(np.fmax(least, np.fmin(_mismatch(check.agreement), most)), ratio)
        notes.append(_error_note(np.asarray(scale.error), least.max(), origin))
    else:
        scale = FluxScale(declared, ratio if brighter.any() else 1.0)
    if alone.any():
        measured = np.isfinite(check.brightness) & (declared is None)
        error = DEFAULT_ERRORS[Origin.CATALOGUE] if declared is None else declared
        stated = _covers_diffuse_sky(error, check.wavelengths)
        scale = replace(scale, covered=~alone | measured | stated)
    return scale, notes


def _mismatch(agreement: NDArray) -> NDArray:
    """The error of the flux scale that closure phases show; 0 if they cannot be compared."""
    # Emission that the model lacks disturbs each leg's amplitude as much as its phase, and the
    # closure phase adds up three legs.
    missing = np.sqrt(-2 * np.log(np.clip(np.nan_to_num(agreement, nan=1), _NO_AGREEMENT, 1)) / 3)
    return missing / (1 + missing)


def _covers_diffuse_sky(error: float, wavelengths: NDArray) -> NDArray:
    """Whether an error of a catalogue's flux scale reaches, at 2σ, the worst that was measured."""
    least = np.interp(wavelengths, _MEASURED_LENGTHS, _LEAST_SHARES, left=0)
    return (wavelengths >= _RESOLVED) | ((1 - error) ** 2 <= least)


def _agreement_notes(agreement: NDArray) -> list[str]:
    if not (agreement < _GOOD_AGREEMENT).any():
        return []
    return [
        f"The model's closure phases agree with the data's to only {np.nanmin(agreement):.2f} in "
        "the worst bin of k, where 1 is perfect. Check its beam, its LSTs and its sign convention, "
        "and that it has diffuse emission."
    ]


def _brightness_note(brightness: float, *, included: bool) -> str:
    note = (
        f"The data are {brightness:.3g} times as bright as the model in the worst bin of k. If the "
        f"data's scale is the right one, p_closure needs a factor of {brightness**2:.3g} there."
    )
    if included:
        note += " Each limit includes its own bin's factor."
    # Within about 20% of it, which is 2σ of two flux scales.
    if abs(abs(np.log2(brightness)) - 1) < 0.3:
        note += " A ratio of 2 or 1/2 usually means a wrong pol_convention."
    return note


def _error_note(error: NDArray, usual: float, origin: Origin) -> str:
    size = " to ".join(dict.fromkeys(f"{each:.0%}" for each in (error.min(), error.max())))
    why = f"the {'default' if usual == DEFAULT_ERRORS[origin] else 'estimate'} for {origin.value}"
    if error.max() > usual:
        why = "the model's mismatch"
    return (
        f"The limits allow for an error of {size} in the flux scale, which is {why}. "
        "[[flux_error]] sets it."
    )
