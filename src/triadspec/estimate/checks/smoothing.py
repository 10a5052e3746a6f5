"""How far the channels were smoothed: from the colour of the noise, or else of all the power."""

from math import ceil

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import polygamma

from triadspec.estimate.core.delay import squared
from triadspec.estimate.core.response import ChannelResponse
from triadspec.estimate.uncertainty.differences import Differences, has_noise
from triadspec.estimate.uncertainty.incoherent import Averager

# benchmarks/constants.py measures what these give. In one triad at 4 or 40 LSTs, white noise was
# taken for smoothed in 0 of 120 trials, and Hann smoothing was found in all 120.
# A level and a strength are fitted, and a median of the residuals needs twice as many besides.
_FEWEST_DELAYS = 6
# A trial colour is taken to be right to this fraction. The taper moves it by 0.013 with 96
# channels, as 1 / their number squared, so this holds down to 64.
_ROUGHNESS = 0.03
# No delay counts for more than 3σ, so that one line cannot pass for a colour.
_MOST_MISFIT = 9.0
# The best must lower χ² by so much against white noise, which is 5σ for its one parameter.
_SIGNIFICANT = 25.0
# It may leave so much for each delay. The right colour leaves more than that in 0.1% of trials with
# the fewest delays, less the two that are fitted, and more rarely with more.
_GOOD_FIT = 3.0
_STRENGTHS = np.linspace(0, 1, 101)
_FLOORS = np.geomspace(1e-6, 10, 100)
_SLOPES = np.linspace(0.25, 4, 16)
# In units of 1 / the channels' spacing: delays of which Hann smoothing passes 2% to 43% of the
# power, and those beyond which it passes under 0.15%.
_MIDDLE = (0.2, 0.38)
_TOP = 0.435
# Without smoothing, the ratio of the two is at least 0.02 for any spectrum from white to k⁻³.
# With it, the ratio is under 0.0015. This is their geometric mean.
_ERASED = 0.005


def _highest_floor(averages: Averager, found: Differences) -> float:
    """A generous bound, from what gaps leak of the noise and the sky, and one phase's variance."""
    samples = averages.samples
    variance = averages.joint(((1 - samples.coherence) * samples.n_coherent)[..., None]).value
    return 0.01 + 3 * float(variance.max() + np.max(found.filled + found.gaps / found.noise))


def measure_smoothing(averages: Averager) -> float | None:
    """`ChannelResponse.smoothing`, from samples that were measured as if there were none.

    It is None if the data can neither show Hann smoothing nor rule it out.
    """
    if averages.bins.size == 0:
        return 0.0
    from_noise = _from_the_noise(averages)
    return _from_all_power(averages) if from_noise is None else from_noise


def _from_all_power(averages: Averager) -> float | None:
    """Hann smoothing takes all power from the highest delays, as no likely spectrum does.

    Between the two ranges that are compared, even k⁻³ falls by less than 15 times. A signal and
    the noise are smoothed alike, so the power of each half serves.
    """
    samples = averages.samples
    setup = averages.setup
    delay = setup.delays[averages.bins] * setup.band.channel_width
    passed = ChannelResponse(smoothing=1).passed(delay)
    middle = (delay > _MIDDLE[0]) & (delay < _MIDDLE[1])
    top = delay > _TOP
    if not (middle.any() and top.any()):
        return None
    # The same samples must serve at both, and a few that leak must not set the level.
    used = (samples.joint_weight[..., averages.bins[middle]] > 0).all(axis=-1)
    if not used.any():
        return None
    power = squared(samples.amplitude[used][..., averages.bins].astype(complex)).mean(axis=(1, 2))
    power = np.median(power, axis=0)
    if not power[middle].all():
        return 0.0
    erased = _ERASED * np.median(power[middle] / passed[middle])
    if np.median(power[top]) < erased:
        return 1.0
    # Filled gaps, and phases too large to be linear, scatter power into the highest delays. A gap
    # has the error of its fit besides the channel's own, and exp(i φ) has the term φ² / 2.
    n_spectra = samples.n_coherent[used]
    filled = samples.n_inpainted[used] / n_spectra / setup.band.n_channels
    variance = (np.nan_to_num(1 - samples.likeness[used]) + np.abs(samples.floor[used])) * n_spectra
    floor = (2 * np.median(filled) + np.median(variance) / 2) * power.mean()
    return 0.0 if np.median(power[top]) > erased + floor else None


def _from_the_noise(averages: Averager) -> float | None:
    """From the halves' difference; None if that has too few delays of pure noise.

    It is 0 unless the noise clearly has the colour of some smoothing. Gaps, and noise that is too
    strong for a phase to follow, add a white floor. A high one hides the strength of the smoothing,
    which is then taken to be Hann's.
    """
    if not has_noise(averages):
        return None
    setup = averages.setup
    weights = averages.terms.weight.sum(axis=(0, 1))
    # The same samples must serve at every delay, and closer delays are not independent.
    first = np.flatnonzero(weights >= weights.max() / 2)[0]
    delays = averages.bins[averages.bins >= first][:: ceil(3 / setup.step)]
    found = Differences.of(averages, delays, np.full(delays.size, first))
    noisy = found.drift < found.power / 3
    if noisy.sum() < _FEWEST_DELAYS:
        return None

    delay = setup.delays[delays][noisy] * setup.band.channel_width
    partly = [ChannelResponse(smoothing=strength).passed(delay) for strength in _STRENGTHS]
    power_laws = [
        (delay / delay[0]) ** -slope + floor for slope in _SLOPES for floor in _FLOORS[::3]
    ]

    def misfits(colours: ArrayLike) -> NDArray:
        residuals = np.log((found.power / found.noise)[noisy] / np.asarray(colours))
        residuals -= np.median(residuals, axis=1, keepdims=True)
        variance = polygamma(1, found.modes[noisy]) + _ROUGHNESS**2
        return np.minimum(residuals**2 / variance, _MOST_MISFIT).sum(axis=1)

    highest = _highest_floor(averages, found)
    floors = _FLOORS[highest >= _FLOORS]
    misfit = misfits([*partly, *(partly[-1] + floors[:, None])])
    # Too few modes cannot tell any of the colours apart.
    if np.ptp(misfit) < _SIGNIFICANT:
        return None
    # Under a bright sky, only the highest delays may hold noise. Smoothing leaves just the floor
    # there, which is white too.
    smoothed = misfit[_STRENGTHS.size - 1 :].min()
    if not noisy.all() and max(smoothed, misfit[0]) < misfit.min() + _SIGNIFICANT:
        return None
    # A sky or a leak that differs between the halves falls with delay too, but as a power law.
    if misfit.min() > min(misfit[0] - _SIGNIFICANT, _GOOD_FIT * delay.size, *misfits(power_laws)):
        return 0.0
    if highest > 1:
        return 1.0
    return float(_STRENGTHS[min(int(misfit.argmin()), _STRENGTHS.size - 1)])
