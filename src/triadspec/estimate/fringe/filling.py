"""Filling flagged channels before a filter along time.

A channel that lacked some of a series' times would be filtered unlike its neighbours, and the
foregrounds would leak. So a passing flag is filled from the other channels, and a lasting one is
extended to the whole series.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core.delay import NoTaper, squared
from triadspec.estimate.core.inpaint import Gaps
from triadspec.instrument.band import Band
from triadspec.physics.cosmology import SPEED_OF_LIGHT

# A channel that is flagged in a greater share of a series is flagged throughout.
_LASTING = 0.5
# `steady_spectra` may move the foregrounds by their own horizon. This much more delay, in s, is
# allowed for their amplitudes and the beam.
_MARGIN = 100e-9


def filling_reach(length: float) -> float:
    """The delays in s of a baseline's foregrounds, once they are divided by `steady_spectra`."""
    return 2 * length / SPEED_OF_LIGHT + _MARGIN


def steady_spectra(rows: NDArray, usable: NDArray) -> NDArray:
    """What all times of rows (n_times, n, n_channels) have in common: each baseline's gains.

    It is built from the mean ratio of each ``usable`` channel (n, n_channels) to the one before.
    So it has every ripple and cable delay of the gains, and also a smooth factor from the sky.
    """
    channels = np.arange(rows.shape[-1])
    last = np.maximum.accumulate(np.where(usable, channels, 0), axis=1)
    before = np.take_along_axis(rows, np.roll(last, 1, axis=1)[None], axis=2)
    both = np.isfinite(rows + before) & usable
    both[..., 0] = False
    here, before = np.where(both, rows, 0), np.where(both, before, 0)
    ours, theirs = (squared(each).sum(axis=0, dtype=float) + 1e-100 for each in (here, before))
    steps = np.log(ours / theirs) / 2 + 1j * np.angle((here * before.conj()).sum(axis=0))
    return np.exp(np.cumsum(steps, axis=1))


@dataclass(frozen=True)
class Filled:
    """One series of n baselines, with zeros in place of whatever is still missing.

    Attributes
    ----------
    rows : (n_times, n, n_channels)
    present : (n_times, n) a mask of the spectra that can be used
    channels : (n, n_channels) a mask of the channels that can
    guessed : (n_channels,) how many of those spectra were filled in each channel
    """

    rows: NDArray
    present: NDArray
    channels: NDArray
    guessed: NDArray

    @classmethod
    def of(cls, rows: NDArray, lengths: NDArray, band: Band, max_gap: int) -> Self:
        """From rows with NaN for flags, on baselines of these ``lengths`` in m."""
        flags = np.isnan(rows)
        present = ~flags.all(axis=2)
        flags &= present[..., None]
        channels = flags.sum(axis=0) <= _LASTING * present.sum(axis=0)[:, None]
        passing = flags & channels
        gappy = passing.any(axis=2)
        rows = rows.copy()
        for length in np.unique(np.ceil(lengths[gappy.any(axis=0)])):
            own = np.flatnonzero((np.ceil(lengths) == length) & gappy.any(axis=0))
            steady = steady_spectra(rows[:, own], channels[own])
            time, place = np.nonzero(gappy[:, own])
            where = time, own[place]
            reach = filling_reach(length)
            gaps = Gaps.find(flags[where] | ~channels[own[place]], NoTaper(band), reach, max_gap)
            rows[where] = gaps.fill(rows[where] / steady[place]) * steady[place]
            present[where] = gaps.usable
        rows[~(present[..., None] & channels)] = 0
        return cls(rows, present, channels, (passing & present[..., None]).sum(axis=(0, 1)))
