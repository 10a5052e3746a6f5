"""Whether two integrations of a bin share their noise, whatever their times and files say.

Shared noise would pass for a signal. The test needs a quantity that holds noise and nothing else.
The difference between two redundant triads has no sky, its change from one integration to the next
has no steady crosstalk, and its change from channel to channel has nothing smooth. The signs of
such changes agree between two integrations only by chance, however the noise varies. In very deep
data, unlike dishes leave a smooth change that is larger than the noise. So an agreement counts only
if it also holds in the finest structure, which the sky lacks.

Without redundant triads or successive integrations, the sky cannot be told from noise that is
partly shared, and only outright copies are found.
"""

import numpy as np
from numpy.typing import NDArray

from triadspec.errors import InputError
from triadspec.estimate.clean.views import View
from triadspec.estimate.plan import Plan
from triadspec.estimate.select.design import Piece
from triadspec.visibilities.times import DAY

# The triads, or pairs of redundant triads, that are looked at.
_MOST_WITNESSES = 4
# The mean product of signs that marks shared noise (a correlation of 0.45), and a copy.
_SHARED = 0.3
_COPIED = 0.98
# It must also lie this many standard deviations from zero, since there are very many pairs.
_SIGNIFICANT = 8.0
# Smaller changes, in rad, may be round-off. Without redundancy they may be a simulation's signal.
_ROUND_OFF = 1e-4
_PLAIN_NOISE = 0.03
# Crosstalk is taken to be steady for so many seconds.
_STEADY = 120.0
# The finest structure is so many further differences between channels. They multiply the RMS of
# white noise by the second number. It must agree by this share of what the changes themselves must.
_ORDER, _GAIN = 3, 35**0.5
_CONFIRMED = 0.8
# The most integrations that are compared with the others at a time.
_ROWS = 500


class Witnesses:
    """The closure phases of a few triads in a ``part`` of a schedule."""

    def __init__(self, plan: Plan, feed: int, part: slice) -> None:
        design = plan.design
        self._feed = plan.design.feeds[feed]
        self._timeline = design.timeline
        self._times = plan.schedule.time[part]
        self._bin = plan.schedule.bin[part]
        # A transform along time makes a half share its own noise, which is no false signal.
        mixed = any(transform.shares_noise for transform in plan.setup.transforms)
        self._half = plan.schedule.half[part] if mixed else None
        largest = design.members_of(design.classes[:1])
        # Shared noise is sought in closure phases, which are formed for that if none is measured.
        own = self._members = plan.members if len(plan.members.triads) else largest
        self._view = View(design, plan.cuts)
        n_triads = len(own.triads)
        column = np.full(len(design.selection.triads), -1)
        column[own.place[:n_triads]] = np.arange(n_triads)
        alike = np.flatnonzero(column[largest.place] >= 0)
        self._redundant = alike.size > 1
        if self._redundant:
            alike = alike[: min(alike.size // 2, _MOST_WITNESSES) * 2]
            self._columns = column[largest.place[alike]]
            self._sign = largest.loops.sign[alike] * own.loops.sign[self._columns]
        else:
            self._columns = np.arange(min(n_triads, _MOST_WITNESSES))
            self._sign = np.ones(self._columns.size, dtype=np.float32)
        n_witnesses = self._columns.size // (2 if self._redundant else 1)
        shape = (self._times.size, n_witnesses, design.setup.band.n_channels - 1)
        self._steps = np.empty(shape, dtype=np.complex64)

    def add(self, some: slice, piece: Piece) -> None:
        """Take in some of the integrations, with their cuts."""
        if piece.members is not self._members:
            design = self._view.design
            piece = self._view.of(design.read(piece.feed, piece.times, self._members, complex))
        own = piece.phasors[:, self._columns].astype(np.complex64)
        own.imag *= self._sign[:, None]
        if self._redundant:
            own = own[:, 0::2] * own[:, 1::2].conj()
        self._steps[some] = own[..., 1:] * own[..., :-1].conj()

    def require_independence(self) -> None:
        """Refuse data in which any two integrations of a bin share their noise."""
        timeline = self._timeline
        times = self._times
        floor = _ROUND_OFF if self._redundant else _PLAIN_NOISE
        each = np.arange(times.size) if self._half is None else self._half
        found = _agreeing(self._steps.imag, floor, self._bin, each, _COPIED)
        if found is None and self._redundant:
            # One source's integrations on one night, each of which shares a change with the next.
            stretch = 2 * timeline.night[times] + timeline.second[times]
            order = np.lexsort((timeline.jd[times], stretch))
            follows = np.diff(stretch[order]) == 0
            follows &= np.diff(timeline.jd[times][order]) * DAY < _STEADY
            earlier, later = order[:-1][follows], order[1:][follows]
            changes = np.zeros_like(self._steps)
            changes[later] = self._steps[later] * self._steps[earlier].conj()
            label = stretch if self._half is None else self._half
            found = _agreeing(changes.imag, floor, self._bin, label, _SHARED)
        if found is not None:
            one, other = (self._describe(times[row]) for row in found)
            if one == other:
                raise InputError(
                    f"The two halves of {one} have the same noise, wholly or in part, which would "
                    "pass for a signal. Give independent halves, or differences on the same scale "
                    "as their sums."
                )
            raise InputError(
                f"{one} and {other} have the same noise, wholly or in part, which would pass for "
                "a signal. They hold the same integrations, or one is an average that includes "
                "the other. Give each integration once."
            )

    def _describe(self, time: int) -> str:
        feed = self._feed
        timeline = self._timeline
        source = feed.cross if feed.cross and timeline.second[time] else feed.data
        return f"{source.origin_of(timeline.index[time])} at JD {timeline.jd[time]:.5f}"


def _signs(sines: NDArray, floor: float) -> NDArray:
    """The signs (n_times, n) of phase changes; 0 if flagged, or if most are below ``floor``."""
    sines = np.nan_to_num(sines).reshape(len(sines), -1)
    large = np.count_nonzero(np.abs(sines) > floor, axis=1) > np.count_nonzero(sines, axis=1) / 2
    return np.sign(sines) * large[:, None]


def _agreeing(
    sines: NDArray, floor: float, bins: NDArray, label: NDArray, least: float
) -> NDArray | None:
    """Two rows of a bin with different labels, whose signs have a mean product over ``least``."""
    signs = _signs(sines, floor)
    _, starts, sizes = np.unique(bins, return_index=True, return_counts=True)
    for size in np.unique(sizes[sizes > 1]):
        rows = starts[sizes == size, None] + np.arange(size)
        every = signs[rows]
        for first in range(0, size, _ROWS):
            some = slice(first, first + _ROWS)
            product = every[:, some] @ every.mT
            count = np.abs(every[:, some]) @ np.abs(every).mT
            # Neighbouring changes share a channel, which raises the variance by 2/9.
            bar = np.maximum(least * count, _SIGNIFICANT * np.sqrt(11 / 9 * count))
            agree = (product > bar) & (label[rows[:, some, None]] != label[rows[:, None]])
            for number, one, other in np.argwhere(agree):
                pair = rows[number, [first + one, other]]
                finest = _signs(np.diff(sines[pair], _ORDER) / _GAIN, floor / 2).prod(axis=0)
                if finest.sum() > _CONFIRMED * least * np.abs(finest).sum():
                    return pair
    return None
