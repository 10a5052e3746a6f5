"""What a filter would do to some baselines, and whether the data allow it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core.delay import Taper
from triadspec.estimate.fringe.rates import SkyRates
from triadspec.estimate.fringe.track import Track, seconds_of
from triadspec.estimate.options import Method
from triadspec.estimate.select.inputs import Feed
from triadspec.estimate.select.matching import deals_integrations, match_integrations
from triadspec.instrument.array import Pair
from triadspec.instrument.spanning import Baselines
from triadspec.visibilities.health import spread
from triadspec.visibilities.times import cadence_of, night_numbers

# A baseline that keeps a smaller share of the sky's power is left out.
LEAST_KEPT = 0.5
# A series must have so many integrations for each mode of the filter.
_ROWS_FOR_A_MODE = 2
# So many of a night's times serve to work out what its filter keeps.
_MOST_TIMES = 400
# Gains that cost more of the power than this are too unsteady for any filter.
_MOST_LOSS = 0.3


def usual_track(series: list[NDArray], *, main_lobe: bool) -> Track:
    """Of series of LSTs in hours, the one of median length, if each integration has a vote."""
    tracks = [Track.of(seconds_of(lst), main_lobe=main_lobe) for lst in series]
    tracks.sort(key=lambda track: track.length)
    votes = np.cumsum([track.seconds.size for track in tracks])
    return tracks[int(np.searchsorted(votes, votes[-1] / 2))]


@dataclass(frozen=True, kw_only=True)
class Prospects:
    """A filter on the usual night of a feed.

    Attributes
    ----------
    kept : (n_pairs,) the share of the sky's power that each baseline keeps
    half_width : of the usual pass band, in Hz
    obstacle : why the filter cannot be used, if there is a reason
    """

    track: Track
    kept: NDArray
    half_width: float
    obstacle: str | None

    @classmethod
    def of(cls, feed: Feed, method: Method, pairs: list[Pair], *, main_lobe: bool) -> Self:
        data = feed.data
        schedule = match_integrations(feed, method)
        times = np.unique(schedule.time[schedule.half == 0])
        times = times[np.argsort(data.jd[times], kind="stable")]
        nights = night_numbers(data.jd, data.location)[times]
        series = np.split(data.lst[times], np.flatnonzero(np.diff(nights)) + 1)
        track = usual_track(series, main_lobe=main_lobe)
        if (obstacle := _obstacle_in_headers(feed)) is not None:
            return cls(track=track, kept=np.zeros(len(pairs)), half_width=0, obstacle=obstacle)

        vectors = data.array.vectors(pairs)
        kinds, kind = SkyRates.of_baselines(vectors, feed.survey.motion, Taper(data.band))
        some = spread(track.seconds, _MOST_TIMES)
        thinned = Track(some, main_lobe, track.span, track.length)
        kept = np.array([thinned.projection(rates).kept for rates in kinds])[kind]
        usual = sorted((kinds[index] for index in kind), key=lambda r: r.spread)[len(kind) // 2]

        n_modes = thinned.notch.shape[1] + (track.n_passed(usual) if main_lobe else 0)
        n_rows = track.seconds.size / (2 if deals_integrations(feed, method) else 1)
        if method.gain_time and method.gain_time > cadence_of(data.jd):
            n_rows = min(n_rows, track.length / method.gain_time)
        left = [pair for pair, share in zip(pairs, kept, strict=True) if share >= LEAST_KEPT]
        closes = bool(left) and (
            data.redundantly_averaged or len(Baselines(data.array, left).triangles()) > 0
        )
        hours = f"a night's track of {track.length / 3600:.2g} h"
        if not (closes and feed.survey.nights):
            obstacle = f"{hours} is too short to tell the sky's fringes from what stands still"
        elif n_rows < _ROWS_FOR_A_MODE * n_modes:
            obstacle = f"{hours} has too few integrations for the filter's {n_modes} modes"
        else:
            obstacle = _obstacle_in_data(feed)
        return cls(track=track, kept=kept, half_width=usual.half_width, obstacle=obstacle)


def _obstacle_in_headers(feed: Feed) -> str | None:
    if not all(half.has_visibilities for half in feed.halves):
        return "the store holds only closure phases"
    if feed.survey.motion.tracking:
        return "the telescope tracks a field, and the filter needs a drift scan"
    return None


def _obstacle_in_data(feed: Feed) -> str | None:
    survey = feed.survey
    if survey.steadiness is not None and survey.steadiness < 1 - _MOST_LOSS:
        return (
            f"the gains' phases are too unsteady, and would cost {1 - survey.steadiness:.0%} of "
            "the sky's power"
        )
    if not survey.sky_drifts:
        return (
            "the foregrounds' fringes do not turn as those of a drift scan must. They may have "
            "been stopped, or the data may be conjugated or mostly noise"
        )
    return None
