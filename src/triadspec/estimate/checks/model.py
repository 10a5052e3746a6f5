"""A model against the data: in its closure phases, and in its brightness."""

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core.averaging import average
from triadspec.estimate.core.delay import squared
from triadspec.estimate.core.inpaint import Gaps
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.measure.foregrounds import filter_to_wedge
from triadspec.estimate.measure.passes import Arrangement
from triadspec.estimate.measure.samples import Samples
from triadspec.estimate.uncertainty.flux_scale import ModelCheck
from triadspec.instrument.redundancy import TriadGroup

# How much of the data the check of the brightness reads.
_TIMES, _GROUPS = 12, 100


def check_model(plan: Arrangement, samples: Samples) -> ModelCheck:
    """How well the model, if there is one, describes the data."""
    feeds = plan.design.feeds
    if feeds[0].model is None:
        return ModelCheck()
    ratios = [_brightness_ratio(plan, n) for n, feed in enumerate(feeds) if feed.calibrated]
    # A faint model makes a limit too low, so the polarisation in which it is faintest counts.
    known = [ratio for ratio in ratios if np.isfinite(ratio[0])]
    return ModelCheck(_phase_agreement(samples), *max(known, default=(np.nan, np.nan)))


def _phase_agreement(samples: Samples) -> float:
    """`ModelCheck.agreement`. No gain can change it, so it serves for raw data too."""
    # Noise turns the data's phasors by as much as it parts the halves, or raises the white floor.
    steady = np.nan_to_num(samples.likeness, nan=1) - samples.floor
    known = np.where(np.isfinite(steady), samples.weight, 0)
    agreement, length = (
        float(average(values, known, over_triads=True).value)
        for values in (samples.agreement, np.sqrt(np.clip(steady, 0, 1)))
    )
    return min(agreement / length, 1.0) if length > 0.3 else np.nan


def _foreground_power(data: NDArray, setup: Setup) -> NDArray:
    """⟨|V|²⟩ over the band less the noise, in Jy²: shape (n_times, n_pairs); NaN if flagged."""
    reach = max(setup.visibility_reach(triad) for triad in setup.triads[:_GROUPS])
    spectra = data.reshape(-1, setup.band.n_channels)
    gaps = Gaps.find(np.isnan(spectra), setup.taper, reach, setup.options.max_gap)
    smooth, noise = filter_to_wedge(gaps.fill(spectra)[:, None], gaps)
    power = setup.taper.average(squared(smooth) - noise)[:, 0]
    return np.where(gaps.usable, power, np.nan).reshape(data.shape[:2])


def _brightness_ratio(plan: Arrangement, feed: int) -> tuple[float, float]:
    """`ModelCheck.brightness` and its error, from a sample of the integrations and baselines."""
    design, schedule, model = plan.design, plan.schedule, plan.design.feeds[feed].model
    assert schedule.model is not None and model is not None
    first_half = np.flatnonzero(schedule.half == 0)
    some = first_half[np.unique(np.linspace(0, first_half.size - 1, _TIMES).astype(int))]
    groups = [TriadGroup(g.triad, g.members[:1]) for g in design.selection.groups[:_GROUPS]]
    members, times = design.members_of(groups), schedule.time[some]
    data = design.read(feed, times, members, np.complex64).visibilities
    # A baseline counts only where it is in a triad that the cuts leave.
    time, triad = np.nonzero(~plan.cuts.bad_spectra(design, feed, times, members))
    sound = np.zeros(data.shape[:2], dtype=bool)
    sound[time[:, None], members.loops.columns[triad]] = True
    ours = _foreground_power(data, plan.setup)
    theirs = _foreground_power(
        model.read(schedule.model[some], members.loops.pairs).data, plan.setup
    )
    known = np.isfinite(ours + theirs) & sound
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
