"""The coefficients of one series of integrations, and the filtered visibilities that they give."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core.delay import Taper
from triadspec.estimate.fringe.filling import Filled
from triadspec.estimate.fringe.rates import SkyRates
from triadspec.estimate.fringe.track import Track

_Held = TypeVar("_Held")
_Other = TypeVar("_Other")

# A series is used on a baseline if it keeps this share of what the usual series does. The filtered
# foregrounds of a much shorter one are too unlike the other nights' to be summed with them.
_LIKE_THE_USUAL = 0.85
# A baseline with gaps of its own must keep this share of what the others do in that series, since
# only their loss is divided out.
_LIKE_THE_OTHERS = 0.95


@dataclass(frozen=True, kw_only=True)
class Legs:
    """The n baselines that are filtered.

    Attributes
    ----------
    lengths : (n,) in m
    kinds, kind : the different `SkyRates`, and each baseline's index (n,) among them
    usual : (n_kinds,) the share of the sky's power that each kind keeps in the usual series
    """

    lengths: NDArray
    kinds: list[SkyRates]
    kind: NDArray
    usual: NDArray

    @property
    def spreads(self) -> list[float]:
        return sorted({rates.spread for rates in self.kinds})


@dataclass(frozen=True, kw_only=True)
class Coefficients(Generic[_Held]):
    """One series of T integrations on n baselines: arrays, or else their places in a file.

    Attributes
    ----------
    seconds : (T,)
    gains : (T, n) the known changes of the gains, which the filter did not see
    weights : (T, n) as in `Visibilities`, and 0 for a spectrum that is not used
    channels : (n, n_channels) a mask of those that are used
    modes : (T, 1, K) the notch's, or (T, n_spreads, K) those of the pass bands, padded with zeros
    values : (n, K, n_channels)
    """

    seconds: _Held
    gains: _Held
    weights: _Held
    channels: _Held
    modes: _Held
    values: _Held

    def map(self, change: Callable[[_Held], _Other]) -> "Coefficients[_Other]":
        return Coefficients(**{name: change(part) for name, part in vars(self).items()})


def filtered_rows(
    series: Coefficients[NDArray], rows: NDArray, legs: Legs, raw: NDArray | None
) -> tuple[NDArray, NDArray]:
    """The visibilities and weights of some ``rows``. Only the notch needs the ``raw`` ones."""
    modes = series.modes[rows]
    if raw is None:
        spreads = np.searchsorted(legs.spreads, [rates.spread for rates in legs.kinds])
        fringes = np.array([rates.fringe(series.seconds[rows]) for rates in legs.kinds]).T
        modes = (modes[:, spreads] * fringes[..., None])[:, legs.kind]
    fit = ((modes * series.gains[rows][..., None]).swapaxes(0, 1) @ series.values).swapaxes(0, 1)
    weights = series.weights[rows]
    used = (weights > 0)[..., None] & series.channels
    return np.where(used, fit if raw is None else raw - fit, np.nan), np.where(weights, weights, 1)


class SeriesSums:
    """Works out the `Coefficients` of a series, a few baselines at a time.

    ``gains`` are (T, n), and ``level`` (T,) is their usual amplitude.
    """

    def __init__(
        self, track: Track, legs: Legs, gains: NDArray, taper: Taper, max_gap: int
    ) -> None:
        self._track = track
        self._legs = legs
        self._taper = taper
        self._max_gap = max_gap
        self._whole = [track.projection(rates) for rates in legs.kinds]
        self._used = np.array([own.kept for own in self._whole]) >= _LIKE_THE_USUAL * legs.usual
        self.level = np.abs(gains).mean(axis=1)
        self._guessed = 0.0

        n_times, n_pairs = gains.shape
        each = [track.notch]
        if track.main_lobe:
            each = [track.passed(SkyRates(0, spread)) for spread in legs.spreads]
        modes = np.zeros((n_times, len(each), max(own.shape[1] for own in each)))
        for number, own in enumerate(each):
            modes[:, number, : own.shape[1]] = own
        n_channels = taper.band.n_channels
        self.coefficients = Coefficients(
            seconds=track.seconds,
            gains=gains.astype(complex),
            weights=np.zeros((n_times, n_pairs)),
            channels=np.zeros((n_pairs, n_channels), dtype=bool),
            modes=modes,
            values=np.zeros((n_pairs, modes.shape[-1], n_channels), dtype=complex),
        )
        self.had_data = np.zeros(n_pairs, dtype=bool)

    def add(self, columns: NDArray, rows: NDArray, weights: NDArray) -> None:
        """Take in the visibilities (T, m, n_channels) and weights (T, m) of some baselines."""
        found, legs = self.coefficients, self._legs
        rows = rows / found.gains[:, columns, None]
        self.had_data[columns] = np.isfinite(rows).any(axis=(0, 2))
        filled = Filled.of(rows, legs.lengths[columns], self._taper.band, self._max_gap)
        found.channels[columns] = filled.channels
        self._guessed += float(self._taper.average(filled.guessed))
        labels = np.column_stack([legs.kind[columns], np.packbits(filled.present, axis=0).T])
        _, first, alike = np.unique(labels, axis=0, return_index=True, return_inverse=True)
        for number, column in enumerate(first):
            kind, present = legs.kind[columns[column]], filled.present[:, column]
            if not (self._used[kind] and present.any()):
                continue
            projection = self._whole[kind]
            if not present.all():
                projection = self._track.projection(legs.kinds[kind], present)
                too_few = present.sum() <= len(projection.to_modes)
                if too_few or projection.kept < _LIKE_THE_OTHERS * self._whole[kind].kept:
                    continue
            own = np.flatnonzero(alike == number)
            values = np.tensordot(projection.to_modes, filled.rows[np.ix_(present, own)], 1)
            found.values[columns[own], : len(values)] = values.swapaxes(0, 1)
            found.weights[:, columns[own]] = weights[:, own] * present[:, None]

    def mock_skies(self) -> list[NDArray | None]:
        """For each kind that is used, `Projection.mock_skies` (2, T, m)."""
        measured = 1.0
        if self._track.main_lobe:
            # A filled channel has no signal, and this filter spreads that lack over all times.
            measured -= self._guessed / max(int(np.count_nonzero(self.coefficients.weights)), 1)
        share = np.array([1, max(measured, 0)])[:, None, None]
        return [
            share * np.array(own.mock_skies(self.level)) if used else None
            for own, used in zip(self._whole, self._used, strict=True)
        ]
