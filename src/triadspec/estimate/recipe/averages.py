"""How `recipe: auto` averages in time: the bins of LST, the halves, and `gain_time`."""

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core.motion import SkyMotion
from triadspec.estimate.recipe.noise import PhaseChanges
from triadspec.estimate.select.inputs import Feed
from triadspec.estimate.select.pointings import sky_bins
from triadspec.instrument.array import Pair
from triadspec.instrument.site import SIDEREAL_DAY
from triadspec.visibilities.recording import Recording
from triadspec.visibilities.steady import steady_time
from triadspec.visibilities.times import LONGEST_INTEGRATION, cadence_of, night_numbers

# The length of a bin, as a share of the time in which the usual baseline comes to see other modes.
# Longer bins have less noise, until the foregrounds' own phases drift too far within them.
_SHARE_OF_COHERENCE = 0.3
# Snapshots are averaged only with those of other nights that lie this close in LST, in s.
_SNAPSHOT_BIN = 120.0
# Nights make better halves than integrations, since they share no interference. They are taken if
# they keep this share of the information, which raises the noise by 12%.
_ENOUGH_OVERLAP = 0.8
# Above this variance in rad², averaging closure phases has more noise than averaging visibilities.
_NOISY_PHASE = 0.05
# The share of the visibilities' power that an average may lose to drift. The loss is divided out.
_MOST_DRIFT = 0.15
# The cleaning compares the spectra of a bin, so it should hold at least so many averages.
AVERAGES_IN_A_BIN = 4
# The most visibilities that one night's part of a bin may hold, since it is closed at once.
_MOST_VALUES = 6e6


def bin_length(feed: Feed, pairs: list[Pair]) -> float | None:
    """`Method.lst_bin` in s, for these baselines. None if no two integrations see the same sky."""
    data = feed.data
    if cadence_of(data.jd) > LONGEST_INTEGRATION:
        return _SNAPSHOT_BIN if np.ptp(night_numbers(data.jd, data.location)) else None
    return coherent_length(SkyMotion.of(data, feed.omega_pp), data.array.vectors(pairs))


def coherent_length(motion: SkyMotion, vectors: NDArray) -> float:
    """The seconds for which baselines (n, 3) in m see nearly the same modes of the sky."""
    rate = np.median(motion.rates(vectors))
    seconds = _SHARE_OF_COHERENCE / rate * SIDEREAL_DAY / (2 * np.pi)
    return float(np.clip(round(seconds, -1), 10, 1800))


def within_memory(lst_bin: float, data: Recording, n_pairs: int, gain_time: float | None) -> float:
    """A bin that is no longer than this one, and holds no more than can be closed at once."""
    step = max(gain_time or 0, cadence_of(data.jd))
    spectra = max(_MOST_VALUES // (n_pairs * data.band.n_channels), 4)
    return float(min(lst_bin, np.ceil(spectra * step)))


def nights_make_halves(feed: Feed, lst_bin: float | None) -> bool:
    """Whether alternate nights share enough of their bins."""
    data = feed.data
    night = np.unique(night_numbers(data.jd, data.location), return_inverse=True)[1]
    if lst_bin is None or night.max() == 0:
        return False
    bins = sky_bins(data, lst_bin, data.lst[0], feed.omega_pp)
    total = np.bincount(bins)
    odd = np.bincount(bins, night % 2)
    # The inverse variance of a cross-power is the product of its halves' numbers of spectra.
    dealt = np.sum(total // 2 * (total - total // 2))
    return bool(dealt > 0 and np.sum(odd * (total - odd)) >= _ENOUGH_OVERLAP * dealt)


def averaging_time(feeds: list[Feed], pairs: list[Pair], lst_bin: float | None) -> float | None:
    """`Method.gain_time` in s: as long as the gains allow, if single integrations are noisy.

    Quiet data gain nothing from it, and without it no change of the gains can alter a result.
    """
    halves = [half for feed in feeds for half in feed.halves]
    first = halves[0]
    if lst_bin is None or not all(half.has_visibilities for half in halves):
        return None
    longest = lst_bin / AVERAGES_IN_A_BIN
    if longest < 2 * cadence_of(first.jd):
        return None
    changes = PhaseChanges.of(first, pairs)
    if changes is None or changes.variance < _NOISY_PHASE:
        return None
    steady = min(steady_time(half, _MOST_DRIFT) or 0 for half in halves)
    return float(np.ceil(min(steady, longest))) or None
