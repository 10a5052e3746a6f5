"""A few short baselines through whole nights: what is known before any filter is chosen."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core.closure import direction
from triadspec.estimate.core.delay import Taper, squared
from triadspec.estimate.core.motion import SkyMotion
from triadspec.estimate.fringe import gains
from triadspec.estimate.fringe.filling import Filled
from triadspec.estimate.fringe.rates import SkyRates
from triadspec.estimate.fringe.track import Track, seconds_of
from triadspec.instrument.array import Pair
from triadspec.instrument.site import SIDEREAL_DAY
from triadspec.visibilities.arrays import cross_pairs
from triadspec.visibilities.recording import Recording
from triadspec.visibilities.times import night_numbers

# The survey has the shortest baselines between one antenna and its nearest, on the longest nights.
_NEIGHBOURS, _BASELINES, _NIGHTS = 6, 12, 2
# A night shows fringe rates if it has so many seconds and integrations.
_SHORTEST, _FEWEST = 3600.0, 16
# Two copies must agree in phase this well for their drift to be measured, and it must then be known
# to this share of the power.
_LEAST_AGREEMENT, _MOST_ERROR = 0.2, 0.05
# The sky's band must hold this many times the power of its mirror image.
_ONE_SIDED = 2.0


@dataclass(frozen=True)
class SurveyedNight:
    """Rows (n_times, n_pairs, n_channels) without the changes of the gains that are known."""

    number: int
    track: Track
    rows: NDArray
    source: Recording
    times: NDArray


class Survey:
    """The survey of one feed's ``halves``. Nothing is read until something is asked of it."""

    def __init__(self, halves: list[Recording], omega_pp: float) -> None:
        self._halves = halves
        self._omega_pp = omega_pp
        self.taper = Taper(halves[0].band)

    @cached_property
    def motion(self) -> SkyMotion:
        return SkyMotion.of(self._halves[0], self._omega_pp)

    @cached_property
    def pairs(self) -> list[Pair]:
        held = [cross_pairs(half) - half.left_out.keys() for half in self._halves]
        usable = sorted(set.intersection(*held))
        lengths = np.linalg.norm(self._halves[0].whole_array.vectors(usable), axis=1).round(1)
        by_length = [usable[index] for index in np.argsort(lengths, kind="stable")]
        if self._halves[0].redundantly_averaged or not usable:
            return by_length[:_BASELINES]
        near: dict[int, list[int]] = {}
        reach: dict[int, float] = {}
        for (i, j), length in zip(by_length, np.sort(lengths).tolist(), strict=True):
            for one, other in ((i, j), (j, i)):
                if len(near.setdefault(one, [])) < _NEIGHBOURS:
                    near[one].append(other)
                    reach[one] = length
        centre = min(near, key=lambda antenna: (-len(near[antenna]), reach[antenna]))
        chosen = {centre, *near[centre]}
        return [pair for pair in by_length if chosen.issuperset(pair)][:_BASELINES]

    @cached_property
    def vectors(self) -> NDArray:
        return self._halves[0].whole_array.vectors(self.pairs)

    @cached_property
    def rates(self) -> list[SkyRates]:
        """Those of each baseline."""
        kinds, kind = SkyRates.of_baselines(self.vectors, self.motion, self.taper)
        return [kinds[index] for index in kind]

    @cached_property
    def nights(self) -> list[SurveyedNight]:
        """None of them, unless a drift scan is long enough to show its fringe rates."""
        if self.motion.tracking or not all(half.has_visibilities for half in self._halves):
            return []
        found = []
        for half in self._halves:
            numbers = night_numbers(half.jd, half.location)
            for number in np.unique(numbers).tolist():
                times = np.flatnonzero(numbers == number)
                times = times[np.argsort(half.jd[times], kind="stable")]
                track = Track.of(seconds_of(half.lst[times]), main_lobe=True)
                if track.length >= _SHORTEST and times.size >= _FEWEST:
                    found.append((number, track, half, times))
        found.sort(key=lambda each: -round(each[1].length / 600))
        return [self._read(*each) for each in found[:_NIGHTS] if self.pairs]

    def _read(self, number: int, track: Track, half: Recording, times: NDArray) -> SurveyedNight:
        rows = half.read(times, self.pairs).data.astype(np.complex64)
        antennas = np.unique(self.pairs)
        changes = gains.of_night(half, times, antennas, track, self.pairs, rows, self.rates)
        rows /= gains.of_baselines(changes, antennas, self.pairs)[..., None]
        return SurveyedNight(number, track, rows, half, times)

    def filled(self, night: SurveyedNight) -> Filled:
        """With whatever gaps can be filled at all."""
        lengths = np.linalg.norm(self.vectors, axis=1)
        band = self.taper.band
        return Filled.of(night.rows.astype(complex), lengths, band, band.n_channels)

    @cached_property
    def sky_drifts(self) -> bool:
        """Whether the foregrounds' fringes turn as the headers say that the sky's must.

        They do not if they were stopped, or if the data are conjugated.
        """
        along, against = 0.0, 0.0
        for night in self.nights:
            filled = self.filled(night)
            for column, rates in enumerate(self.rates):
                present = filled.present[:, column]
                if abs(rates.centre) > rates.half_width and present.sum() >= _FEWEST:
                    projection = night.track.projection(rates, present)
                    rows = filled.rows[present, column]
                    power = [squared(projection.filtered(r)).sum() for r in (rows, rows.conj())]
                    along += power[0] / sum(power)
                    against += power[1] / sum(power)
        return along > _ONE_SIDED * against

    @cached_property
    def steadiness(self) -> float | None:
        """The share of a baseline's power that outlasts the drift of the gains, within the filter.

        It comes from two views of one sky: redundant baselines, or else two nights. It is None if
        there are neither, or if noise hides the answer.
        """
        lag = 1 / (4 * np.median([rates.half_width for rates in self.rates]))
        views = [
            (gains.against_copy(night.rows, copies, signs), night.track.seconds)
            for night in self.nights
            for copies, signs in zip(*gains.copies_of(self.vectors), strict=True)
        ] or self._between_nights()
        found = np.array([_agreement(products, seconds, lag) for products, seconds in views])
        found = found.reshape(-1, 2)
        later, at_once = found[found[:, 1] > _LEAST_AGREEMENT].T
        if later.size < 2:
            return None
        agreement = later.sum() / at_once.sum()
        error = np.linalg.norm(later - agreement * at_once) / at_once.sum()
        # Each of two baselines has its part in that.
        share = float(np.sqrt(np.clip(agreement, 0, 1)))
        return share if error / 2 < max(_MOST_ERROR, (1 - share) / 3) else None

    def _between_nights(self) -> list[tuple[NDArray, NDArray]]:
        if len({night.number for night in self.nights}) < 2:
            return []
        first, second = self.nights
        ours = first.track.seconds
        apart = (second.track.seconds - ours[:, None] + SIDEREAL_DAY / 2) % SIDEREAL_DAY
        apart -= SIDEREAL_DAY / 2
        partner = np.abs(apart).argmin(axis=1)
        offset = apart[np.arange(ours.size), partner]
        both = np.abs(offset) <= np.median(np.diff(ours))
        if both.sum() < _FEWEST:
            return []
        return [
            (
                first.rows[both, column]
                * (second.rows[partner[both], column] / rates.fringe(offset[both, None])).conj(),
                ours[both],
            )
            for column, rates in enumerate(self.rates)
        ]


def _agreement(products: NDArray, seconds: NDArray, lag: float) -> tuple[float, float]:
    """The mean cosine of the change of the products' phase in ``lag`` s, and in no time at all.

    The second is less than 1 by noise alone. Both cross the odd channels with the even ones.
    """
    odd, even = (gains.common_phase(products[:, start::2]) for start in (0, 1))
    known = (odd != 0) & (even != 0)
    odd, even, seconds = direction(odd[known]), direction(even[known]), seconds[known]
    later = np.searchsorted(seconds, seconds + lag)
    now = np.flatnonzero(later < seconds.size)
    now = now[seconds[later[now]] - seconds[now] < 2 * lag]
    if now.size == 0:
        return 0.0, 0.0
    at_once = np.mean(odd * even.conj())
    crossed = odd[now] * even[later[now]].conj() + odd[later[now]] * even[now].conj()
    return float((crossed.mean() / 2 * at_once.conj()).real / abs(at_once)), float(abs(at_once))
