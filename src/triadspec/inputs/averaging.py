"""Averages in time: the files' own, and those of `gain_time`, whose loss is measured."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from triadspec.errors import InputError
from triadspec.estimate.core.motion import SkyMotion
from triadspec.estimate.core.transform import Transform
from triadspec.estimate.options import Method
from triadspec.estimate.recipe.noise import PhaseChanges
from triadspec.estimate.select.inputs import Feed
from triadspec.estimate.select.matching import deals_integrations
from triadspec.estimate.select.pointings import sky_bins
from triadspec.visibilities.arrays import cross_pairs
from triadspec.visibilities.fringes import MAX_LOSS
from triadspec.visibilities.recording import Recording
from triadspec.visibilities.steady import Averaged, Drift, spans_of
from triadspec.visibilities.times import DAY, LONGEST_INTEGRATION, cadence_of

# Gains that drift more than this no longer cancel well in the closure quantities.
_MOST_LOSS = 0.3
# Shared noise is sought on so many of the shortest baselines, where the sky drifts least.
_SHORTEST = 60


@dataclass(frozen=True)
class FringeSmearing(Transform):
    """The correlator's own average, for so many ``seconds``, in what gives the flux scale.

    It has been done already, so only its response is left. ``in_data`` is false for a model's.
    """

    seconds: float
    in_data: bool

    @classmethod
    def of(cls, feed: Feed, method: Method, notes: list[str]) -> Self | None:
        source = feed.scale.smeared_in(feed.data)
        # Baseline-dependent averaging is made to lose little.
        if method.fringes_stopped or source is None or source.simulated or source.averaged_pairs:
            return None
        cadence = cadence_of(source.jd)
        if source.states_durations:
            # In a file that was binned in LST, the lengths are sums over the nights.
            seconds = min(float(np.sqrt(np.mean(source.durations**2))), cadence)
        elif method.recipe == "auto" and cadence <= LONGEST_INTEGRATION:
            # Arrays state no length. Each lasts until the next, if its bin has room for that.
            seconds = min(cadence, method.lst_bin or cadence)
        else:
            return None
        return cls(seconds, in_data=not feed.scale.has_model)

    def signal_kept(self, baselines: NDArray, motion: SkyMotion) -> NDArray:
        """`SkyMotion.left_by_smearing`, or 1 if no baseline loses much."""
        left = motion.left_by_smearing(baselines, self.seconds)
        return left if left.min() < 1 - MAX_LOSS else np.ones(left.size)

    def visibility_kept(self, baselines: NDArray, motion: SkyMotion) -> NDArray:
        return self.signal_kept(baselines, motion) if self.in_data else np.ones(len(baselines))

    def notes(self, baselines: NDArray, motion: SkyMotion) -> list[str]:
        if (left := self.signal_kept(baselines, motion).min()) == 1:
            return []
        return [
            f"The flux scale comes from integrations of {self.seconds:.0f} s, in which the "
            f"fringes' motion takes up to {1 - left:.0%} of a baseline's power. That is divided "
            "out. If the fringes were stopped, give [[fringes_stopped]]."
        ]


def require_own_noise(feed: Feed, method: Method) -> None:
    """Refuse to cross successive integrations that share their noise."""
    if not deals_integrations(feed, method):
        return
    data = feed.data
    pairs = sorted(cross_pairs(data) - data.left_out.keys())
    shortest = np.argsort(np.linalg.norm(data.array.vectors(pairs), axis=1), kind="stable")
    changes = PhaseChanges.of(data, [pairs[n] for n in shortest[:_SHORTEST]]) if pairs else None
    if changes is not None and changes.neighbours_share_noise:
        raise InputError(
            f"Successive integrations of {data.name} share their noise, as they do once they are "
            "interpolated to a finer cadence or smoothed in time. Crossing them would pass that "
            "noise off as a signal. Give the data as they were recorded, several nights with "
            "[[halves=nights]], or an independent second half with [[cross]]."
        )


@dataclass(frozen=True, kw_only=True)
class GainAveraging(Transform):
    """The mean over `gain_time` within the bins of LST, with the fringes stopped.

    ``averages`` has the spans of each half, and the share of its power that they keep. That loss
    is put back into the visibilities. The other fields are as in `Feed`.
    """

    averages: dict[Recording, tuple[list[NDArray], float]]
    averaging_time: float
    first_lst: float
    drift_loss: float | None

    @classmethod
    def of(cls, feed: Feed, method: Method, notes: list[str]) -> Self | None:
        if (gain_time := method.gain_time) is None:
            return None
        origin = float(feed.data.lst[0])
        averages: dict[Recording, tuple[list[NDArray], float]] = {}
        losses = []
        longest = 0.0
        for half in feed.halves:
            bins = sky_bins(half, method.lst_bin or gain_time, origin, feed.omega_pp)
            spans = spans_of(half, gain_time, bins, interleaved=deals_integrations(feed, method))
            averages[half] = spans, 1.0
            if len(spans) == half.jd.size:
                notes.append(
                    f"[[gain_time]] is too short to average any integrations of {half.name}."
                )
                continue
            drift = Drift.of(Averaged(half, spans), spans)
            notes.append(_drift_note(half, drift, max(span.size for span in spans)))
            losses.append(drift.loss)
            if drift.is_seen:
                averages[half] = spans, 1 - drift.loss
            # An even spread of this length has the same variance.
            variance = np.mean([half.jd[span].var() for span in spans])
            longest = max(longest, float(np.sqrt(12 * variance) * DAY))
        return cls(
            averages=averages,
            averaging_time=longest,
            first_lst=origin,
            drift_loss=max(filter(np.isfinite, losses), default=None),
        )

    def applied(self, source: Recording) -> Recording:
        """The sums that the halves were formed from are averaged as the first half is."""
        spans, kept = self.averages.get(source) or next(iter(self.averages.values()))
        return source if len(spans) == source.jd.size else Averaged(source, spans, kept)

    def changed(self, feed: Feed) -> Feed:
        return replace(super().changed(feed), first_lst=self.first_lst, drift_loss=self.drift_loss)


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
