"""Averages in time: the files' own, and those of `gain_time`, whose loss is measured."""

from dataclasses import replace

import numpy as np

from triadspec.errors import InputError
from triadspec.estimate.options import Method
from triadspec.estimate.select.inputs import Feed
from triadspec.visibilities.recording import Recorded, Recording
from triadspec.visibilities.steady import Averaged, Drift, spans_of
from triadspec.visibilities.times import DAY, lst_bins, night_numbers

# Gains that drift more than this no longer cancel well in the closure quantities.
_MOST_LOSS = 0.3


def smearing_time(data: Recording, model: Recording | None, method: Method) -> float:
    """`Feed.smearing_time`."""
    # Only a simulation passes the dynamic-range cut, and simulations are of instants.
    source, passes_cut = model or data, model and method.analysis.min_dynamic_range > 0
    simulated = passes_cut or source.simulated or method.catalogue is not None
    # Arrays state no length, and baseline-dependent averaging is made to lose little.
    unknown = isinstance(source, Recorded) or source.averaged_pairs
    if method.fringes_stopped or simulated or unknown:
        return 0.0
    # In a file that was binned in LST, the lengths are sums over the nights.
    steps = np.diff(np.unique(source.jd)) * DAY
    longest = np.median(steps) if steps.size else np.inf
    return float(min(np.sqrt(np.mean(source.durations**2)), longest))


def averaged_in_time(feed: Feed, method: Method, notes: list[str]) -> Feed:
    """The feed with its visibilities averaged over ``gain_time``, within the bins of LST."""
    gain_time, data = method.gain_time, feed.data
    if gain_time is None:
        return feed
    one_night = np.ptp(night_numbers(data.jd, data.location)) == 0
    dealt = method.lst_bin is not None and (method.halves == "integrations" or one_night)
    interleaved = feed.cross is None and (dealt or method.alternate)
    origin, losses, lengths = float(data.lst[0]), [], [0.0]

    def averaged(source: Recording) -> Recording:
        bins = lst_bins(source.lst, method.lst_bin or gain_time, origin)
        spans = spans_of(source, gain_time, bins, interleaved=interleaved)
        if len(spans) == source.jd.size:
            notes.append(
                f"[[gain_time]] is too short to average any integrations of {source.name}."
            )
            return source
        drift = Drift.of(Averaged(source, spans), spans)
        notes.append(_drift_note(source, drift, max(span.size for span in spans)))
        losses.append(drift.loss)
        # An even spread of this length has the same variance.
        lengths.append(float(np.sqrt(12 * np.mean([source.jd[s].var() for s in spans])) * DAY))
        return Averaged(source, spans, 1 - drift.loss if drift.is_seen else 1.0)

    data, cross = averaged(data), feed.cross and averaged(feed.cross)
    drift_loss = max(filter(np.isfinite, losses), default=None)
    return replace(
        feed,
        data=data,
        cross=cross,
        first_lst=origin,
        averaging_time=max(lengths),
        drift_loss=drift_loss,
    )


def averaged_like(source: Recording, other: Recording) -> Recording:
    """A recording averaged as another was, which has the same integrations."""
    return Averaged(source, other.spans, other.kept) if isinstance(other, Averaged) else source


def _drift_note(source: Recording, drift: Drift, count: int) -> str:
    start = f"Averaged up to {count} integrations of {source.name} in {source.pol} before closure."
    if np.isnan(drift.loss):
        return f"{start} They are too few or too noisy to measure the drift of the gains."
    if drift.is_seen and drift.loss > _MOST_LOSS:
        raise InputError(
            f"Averaging {count} integrations of {source.name} loses {drift.loss:.0%} of their "
            "power, so the gains are not steady for that long. Lower [[gain_time]]."
        )
    found = f"{start} That loses {drift.loss:.1%} ± {drift.error:.1%} of their power to drift"
    return found + (", which the flux scale allows for." if drift.is_seen else ".")
