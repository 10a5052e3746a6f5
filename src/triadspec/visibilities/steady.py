"""Averaging visibilities for as long as the gains are steady, before anything is closed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, starmap
from typing import Self

import numpy as np
from numpy.typing import NDArray

from triadspec.instrument.array import Pair
from triadspec.instrument.site import DEFAULT_LATITUDE
from triadspec.visibilities.arrays import cross_pairs
from triadspec.visibilities.fringes import GatheredRows, stopped_rows, weighted_mean
from triadspec.visibilities.health import spread
from triadspec.visibilities.jumps import fastest_turn, find_jumps, witnesses
from triadspec.visibilities.pointing import ZENITH
from triadspec.visibilities.recording import Recording
from triadspec.visibilities.times import DAY, night_numbers

# An average has a channel if this share of its weight has.
_LEAST_SHARE = 0.5
# The visibilities that are read at a time.
_PIECE_VALUES = 2_000_000
# The averages and baselines on which the drift is measured.
_SPANS = 24
_BASELINES = 40
# Noise counts as weak if the sky has this share of the power.
_WEAK_NOISE = 0.8


def spans_of(
    data: Recording, gain_time: float, bins: NDArray, *, interleaved: bool = False
) -> list[NDArray]:
    """The integrations of each average, which stay within one night and one of their ``bins``.

    If ``interleaved``, the odd and the even integrations of a span are averaged apart.
    """
    order = np.argsort(data.jd, kind="stable")
    spans = []
    seconds = (data.jd - data.jd.min()) * DAY
    nights = night_numbers(data.jd, data.location)
    apart = np.diff([bins[order], nights[order]]).any(axis=0) | (
        np.diff(seconds[order]) > gain_time
    )
    for run in np.split(order, np.flatnonzero(apart) + 1):
        step = float(np.median(np.diff(seconds[run]))) if run.size > 1 else gain_time
        since = seconds[run] - seconds[run[0]]
        most = max(int(gain_time / step + 1e-3), 1)
        # Spans of equal length, none of which covers more than the time that is allowed.
        places = np.rint(since / step).astype(int)
        count = places[-1] // most + 1
        number = places * count // (places[-1] + 1)
        for span in np.split(run, np.flatnonzero(np.diff(number)) + 1):
            parts = [span[0::2], span[1::2]] if interleaved and span.size > 1 else [span]
            spans += sorted(parts, key=lambda part: seconds[part].mean())
    return spans


def _middles(jd: NDArray, spans: list[NDArray]) -> NDArray:
    middles = np.array([jd[span[0]] + (jd[span] - jd[span[0]]).mean() for span in spans])
    # The odd and the even integrations may have the same middle, and are still two averages.
    return middles + np.where(np.diff(middles, prepend=-np.inf) * DAY < 0.01, 0.02 / DAY, 0)


class Averaged(Recording):
    """The mean of each of some ``spans`` of a recording, with the beam centre's fringes stopped.

    Cross-correlations are divided by the root of ``kept``, the share of their power that outlasts
    the drift of the gains. That moves no closure quantity, and keeps the flux scale.
    """

    def __init__(self, source: Recording, spans: list[NDArray], kept: float = 1.0) -> None:
        super().__init__()
        for name in _SHARED:
            vars(self)[name] = vars(source)[name]
        self._source = source
        self.spans = spans
        self.kept = kept
        self._jumps: dict[int, dict[int, NDArray]] = {}
        self._longest = max(span.size for span in spans)
        place = self.location
        self._latitude = np.radians(DEFAULT_LATITUDE if place is None else place.lat.deg)
        first = np.array([span[0] for span in spans])
        self.jd = _middles(source.jd, spans)
        turned = [
            ((source.lst[span] - source.lst[span[0]] + 12) % 24 - 12).mean() for span in spans
        ]
        self.lst = (source.lst[first] + turned) % 24
        self.durations = np.array([source.durations[span].sum() for span in spans])
        self.pointing = None
        if source.pointing is not None:
            centres = np.array([source.pointing[span].mean(axis=0) for span in spans])
            self.pointing = centres / np.linalg.norm(centres, axis=1, keepdims=True)

    def origin_of(self, time: int) -> str:
        return self._source.origin_of(self.spans[time][0])

    def stopped(self, times: NDArray, pairs: Sequence[Pair]) -> Iterator[tuple[NDArray, NDArray]]:
        """The integrations of each average as `stopped_rows` gives them, with jumps undone."""
        crossed = any(i != j for i, j in pairs)
        unseen = [t for t in times.tolist() if t not in self._jumps and self.spans[t].size > 1]
        # The baselines that show the jumps are read along with the others.
        seeks = crossed and bool(unseen and self._witnesses)
        every = list(dict.fromkeys([*pairs, *self._witnesses])) if seeks else pairs
        column = {pair: number for number, pair in enumerate(every)}
        own = [column[pair] for pair in pairs] if seeks else slice(None)
        for time, data, weights in self._stopped_as_read(times, every):
            if seeks and time in unseen:
                seen = data[0][:, [column[pair] for pair in self._witnesses]]
                self._jumps[time] = find_jumps(seen, self._witnesses, self._turn(time))
            data = data[:, :, own]
            for antenna, change in self._jumps.get(time, {}).items():
                first, second = (np.array(pairs) == antenna).T
                data[0][:, first & ~second] *= change.conj()[:, None, None]
                data[0][:, second & ~first] *= change[:, None, None]
            yield data, weights[:, :, own]

    def _turn(self, time: int) -> float:
        """The most that the sky turns a witness's phase between an average's integrations."""
        step = float(np.median(np.diff(self._source.jd[self.spans[time]]))) * DAY
        return step * fastest_turn(self.whole_array.vectors(self._witnesses), self.band)

    @cached_property
    def _witnesses(self) -> list[Pair]:
        return witnesses(self.whole_array, cross_pairs(self) - self.left_out.keys())

    def _stopped_as_read(
        self, times: NDArray, pairs: Sequence[Pair]
    ) -> Iterator[tuple[int, NDArray, NDArray]]:
        """Several averages are read at once, since each read of a file has a cost of its own."""
        vectors = self.whole_array.vectors(pairs)
        most = max(_PIECE_VALUES // (self._longest * len(pairs) * self.band.n_channels), 1)
        for start in range(0, times.size, most):
            some = times[start : start + most].tolist()
            part = self._source.read(np.concatenate([self.spans[time] for time in some]), pairs)
            weights = np.ones(part.data.shape[:2]) if part.weights is None else part.weights
            jd = np.broadcast_to(part.jd[:, None], weights.shape)
            edges = np.cumsum([0, *(self.spans[time].size for time in some)])
            for time, span in zip(some, starmap(slice, pairwise(edges)), strict=True):
                rows = GatheredRows(part.data[None, span], weights[None, span], jd[None, span])
                centre = ZENITH if self.pointing is None else self.pointing[time]
                yield (
                    time,
                    *stopped_rows(
                        rows, self.jd[[time]], centre[None], vectors, self.band, self._latitude
                    ),
                )

    def _fetch(self, times: NDArray, pairs: Sequence[Pair]) -> tuple[NDArray, NDArray]:
        data = np.empty((times.size, len(pairs), self.band.n_channels), dtype=complex)
        weights = np.empty(data.shape[:2])
        most = max(_PIECE_VALUES // (self._longest * self.band.n_channels), 1)
        for some in (slice(start, start + most) for start in range(0, len(pairs), most)):
            for row, stopped in enumerate(self.stopped(times, pairs[some])):
                mean, weight = weighted_mean(*stopped, least_share=_LEAST_SHARE)
                data[row, some] = mean[0]
                weights[row, some] = weight[0]
        data[:, [i != j for i, j in pairs]] /= np.sqrt(self.kept)
        return data, weights


_SHARED = (
    *("name", "pol", "band", "array", "whole_array", "observed", "pairs", "autos", "location"),
    *("calibrated", "telescope", "orientation", "notes", "left_out", "redundantly_averaged"),
    *("averaged_pairs", "simulated", "conventions", "has_visibilities", "states_durations"),
)


@dataclass(frozen=True)
class Drift:
    """The share of the visibilities' power that an average loses, and its 1σ error.

    Both are NaN if the averages are too short to tell.
    """

    loss: float = np.nan
    error: float = np.nan

    @classmethod
    def of(cls, data: Averaged, spans: list[NDArray]) -> Self:
        """From products of different integrations, which hold no noise.

        Each channel is first scaled to unit power, so no steady gain has any part in it.
        """
        held = sorted(cross_pairs(data) - data.left_out.keys())
        by_length = np.argsort(
            np.linalg.norm(data.whole_array.vectors(held), axis=1), kind="stable"
        )
        # The shortest baselines are the brightest, and lose least to the turning of the sky.
        pairs = [held[index] for index in spread(by_length[: 5 * _BASELINES], _BASELINES)]
        long_enough = np.flatnonzero([span.size > 2 for span in spans])
        if long_enough.size == 0:
            return cls()
        powers = [_powers(rows[0]) for rows, _ in data.stopped(spread(long_enough, _SPANS), pairs)]
        averaged, instant = np.concatenate(powers, axis=1)
        if np.count_nonzero(instant) < 2 or instant.sum() <= 0:
            return cls()
        kept = averaged.sum() / instant.sum()
        error = np.sqrt(((averaged - kept * instant) ** 2).sum()) / instant.sum()
        return cls(float(1 - kept), float(error))

    @property
    def is_seen(self) -> bool:
        return self.loss > 3 * self.error


def _powers(rows: NDArray) -> NDArray:
    """The sky's power (2, n_pairs) in the mean of rows (n, n_pairs, n_channels), and in one row.

    In weak noise, the second follows from the amplitudes, which no change of phase touches.
    Otherwise it is carried on to no lag at all from the lags of one and two rows.
    """
    known = np.isfinite(rows)
    count = known.sum(axis=0)
    n_pairs = [(known[lag:] & known[:-lag]).sum(axis=0) for lag in (1, 2)]
    used = (n_pairs[0] > 0) & (n_pairs[1] > 0)
    rows = np.where(known & used, rows, 0)
    count = np.maximum(count, 3)
    rows /= np.sqrt(np.where(used, (np.abs(rows) ** 2).sum(axis=0) / count, 1))

    def mean(values: NDArray) -> NDArray:
        return (values * used).sum(axis=-1) / np.maximum(used.sum(axis=-1), 1)

    one, two = (
        mean((rows[lag:] * rows[:-lag].conj()).real.sum(axis=0) / np.maximum(n, 1))
        for lag, n in zip((1, 2), n_pairs, strict=True)
    )
    # Noise of variance σ² gives |V|² the variance 1 − (1 − σ²)², in units of its mean.
    spread_of_power = mean(((np.abs(rows) ** 4).sum(axis=0) - count) / (count - 1))
    from_amplitudes = np.sqrt(np.maximum(1 - spread_of_power, 0))
    instant = np.where(from_amplitudes > _WEAK_NOISE, from_amplitudes, 2 * one - two)
    others = mean((np.abs(rows.sum(axis=0)) ** 2 - count) / count**2)
    return np.array([others + instant * mean(1 / count), instant]) * used.mean(axis=-1)


def steady_time(data: Recording, most_loss: float) -> float | None:
    """The longest time, in s, over which averaging is seen to lose less than ``most_loss``.

    It is None if even four integrations lose more, or if noise hides the answer.
    """
    longest = None
    gain_time = 4 * float(np.median(data.durations))
    while gain_time <= 600:
        spans = spans_of(data, gain_time, np.zeros(data.jd.size))
        drift = Drift.of(Averaged(data, spans), spans)
        covered = max(data.durations[span].sum() for span in spans) > 0.6 * gain_time
        if not (covered and drift.loss + 2 * drift.error < most_loss):
            break
        longest = gain_time
        gain_time = 2 * gain_time
    return longest
