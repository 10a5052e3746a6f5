"""How far the flux scale, which sets V_eff, can be trusted; and checks of a model by the data."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core.averaging import average
from triadspec.estimate.core.delay import band_average
from triadspec.estimate.measure.foregrounds import filter_to_wedge
from triadspec.estimate.core.inpaint import Gaps
from triadspec.estimate.select.matching import Schedule
from triadspec.estimate.measure.samples import Samples
from triadspec.estimate.core.setup import Setup
from triadspec.instrument.array import Pair
from triadspec.visibilities.arrays import Source

# How much of the data the check of the brightness reads.
_TIMES, _GROUPS = 12, 100
# Closure phases that agree less than this draw a note.
_GOOD_AGREEMENT = 0.9


class Origin(Enum):
    """Where a flux scale comes from."""

    DATA = "calibrated data"
    MODEL = "a model"
    CATALOGUE_AND_DIFFUSE = "a catalogue with diffuse emission"
    CATALOGUE = "a catalogue alone"


# Fractional 1σ errors in amplitude. docs/own-data.md gives the reasons.
DEFAULT_ERRORS = {
    Origin.DATA: 0.08,
    Origin.MODEL: 0.08,
    Origin.CATALOGUE_AND_DIFFUSE: 0.2,
    Origin.CATALOGUE: 0.3,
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


def phase_agreement(samples: Samples) -> float:
    """`ModelCheck.agreement`. No gain can change it, so it serves for raw data too."""
    # Noise turns the data's phasors by as much as it parts the halves, or raises the white floor.
    steady = np.where(np.isnan(samples.coherence), 1, samples.coherence) - samples.floor
    known = np.where(np.isfinite(steady), samples.weight, 0)
    agreement, length = (
        float(average(values, known, over_triads=True).value)
        for values in (samples.agreement, np.sqrt(np.clip(steady, 0, 1)))
    )
    return min(agreement / length, 1.0) if length > 0.3 else np.nan


def _foreground_power(
    source: Source, times: NDArray, pairs: Sequence[Pair], setup: Setup
) -> NDArray:
    """⟨|V|²⟩ over the band less the noise, in Jy²: shape (n_times, n_pairs); NaN if flagged."""
    band, data = setup.band, source.read(times, pairs).data
    reach = max(setup.visibility_reach(triad) for triad in setup.triads[:_GROUPS])
    spectra = data.reshape(-1, band.n_channels)
    gaps = Gaps.find(np.isnan(spectra), band, reach, setup.options.max_gap)
    smooth, noise = filter_to_wedge(gaps.fill(spectra)[:, None], gaps)
    power = band_average(np.abs(smooth) ** 2 - noise)[:, 0]
    return np.where(gaps.usable, power, np.nan).reshape(data.shape[:2])


def brightness_ratio(
    data: Source, model: Source, schedule: Schedule, setup: Setup
) -> tuple[float, float]:
    """`ModelCheck.brightness` and its error, from a sample of the integrations and baselines."""
    assert schedule.model is not None
    first_half = np.flatnonzero(schedule.half == 0)
    some = first_half[np.unique(np.linspace(0, first_half.size - 1, _TIMES).astype(int))]
    legs = [leg for group in setup.groups[:_GROUPS] for leg in group.members[0]]
    pairs = sorted({(min(leg), max(leg)) for leg in legs})
    ours = _foreground_power(data, schedule.time[some], pairs, setup)
    theirs = _foreground_power(model, schedule.model[some], pairs, setup)
    known = np.isfinite(ours + theirs)
    # Each baseline counts equally, however bright it is.
    level = np.where(known, np.abs(ours) + np.abs(theirs), 0).sum(axis=0)
    weights = known / np.where(level > 0, level, np.inf)
    ratio = average(ours, weights, over_triads=True).over(
        average(theirs, weights, over_triads=True)
    )
    if not ratio.value > 0:
        return np.nan, np.nan
    amplitude = float(np.sqrt(ratio.value))
    return amplitude, float(np.nan_to_num(ratio.error)) / (2 * amplitude)


def judge_flux_scale(
    origin: Origin, declared: float | None, check: ModelCheck
) -> tuple[FluxScale, list[str]]:
    """The scale that limits use, and notes on it. A ``declared`` error is taken as it is."""
    error, ratio, notes = DEFAULT_ERRORS[origin] if declared is None else declared, 1.0, []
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
            note += " The limits include it, unless --flux-error is given."
        if abs(abs(np.log2(check.brightness)) - 1) < 0.3:
            note += " A ratio of 2 or 1/2 usually means a wrong pol_convention."
        notes.append(note)

    if declared is None:
        raised = error > DEFAULT_ERRORS[origin]
        why = "the model's mismatch" if raised else f"the default for {origin.value}"
        notes.append(
            f"The limits allow for an error of {error:.0%} in the flux scale, which is {why}. "
            "--flux-error sets it."
        )
    return FluxScale(error, ratio), notes
