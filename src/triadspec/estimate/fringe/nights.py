"""The pass that filters a plan: each night is read once, and gives the coefficients of its series.

A series is what one night has of one half and one fold. No two share any noise, so the halves stay
independent, and so do the folds that the null tests cross. What the cleaning has cut is left out
beforehand, so that no burst of interference is spread over the night.
"""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from triadspec.errors import InputError
from triadspec.estimate.fringe import gains
from triadspec.estimate.fringe.filtered import Filtered, Shelf
from triadspec.estimate.fringe.prospects import usual_track
from triadspec.estimate.fringe.rates import SkyRates
from triadspec.estimate.fringe.series import Coefficients, Legs, SeriesSums
from triadspec.estimate.fringe.spool import Spool
from triadspec.estimate.fringe.track import Track, seconds_of
from triadspec.estimate.measure.chunk import combine, summing
from triadspec.estimate.plan import Plan
from triadspec.estimate.workers import Workers
from triadspec.visibilities.arrays import Source
from triadspec.visibilities.health import spread
from triadspec.visibilities.jumps import witnesses

# The visibilities that are read at a time, and the bytes that a worker needs for each.
_BLOCK_VALUES, _BYTES = 4_000_000, 120
# Alternate integrations make the folds if those of one fold lie at most so many seconds apart.
_LONGEST_STEP = 400.0
# So many times of the usual series serve to work out what it keeps.
_MOST_TIMES = 400
# A smaller loss to the gains' drift cannot be told from the scatter between unlike dishes.
_SLIGHT_LOSS = 0.01


@dataclass(frozen=True)
class _Night:
    """What a feed's first or second source has in one night: its ``times`` in the timeline."""

    feed: int
    times: NDArray


@dataclass(frozen=True, kw_only=True)
class _Series:
    """What a worker hands back of one series.

    Attributes
    ----------
    level : `SeriesSums.level`
    bins : those that it reaches
    skies : for each kind, the sums (n, 2, m) of `SeriesSums.mock_skies` in those bins
    had_data, lost : on how many baselines it had data, and how many of them could not be filtered
    """

    times: NDArray
    coefficients: Coefficients[NDArray]
    level: NDArray
    bins: NDArray
    skies: list[NDArray | None]
    had_data: int
    lost: int


class _Pass:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        design, schedule = plan.design, plan.schedule
        timeline = design.timeline
        self.pairs = plan.members.loops.pairs
        self.main_lobe = design.method.fringe_filter == "main_lobe"
        self.bin, self.half = np.full((2, timeline.jd.size), -1)
        self.bin[schedule.time] = schedule.bin
        self.half[schedule.time] = schedule.half
        times = schedule.time[np.argsort(timeline.jd[schedule.time], kind="stable")]
        label = 2 * timeline.night[times] + timeline.second[times]
        self._nights = [times[label == number] for number in np.unique(label)]
        self.fold = self._folds()

        every = [series for night in self._nights for series in self._series_of(night)]
        self.usual = usual_track([timeline.lst[own] for own in every], main_lobe=self.main_lobe)
        vectors = design.feeds[0].data.whole_array.vectors(self.pairs)
        kinds, kind = SkyRates.of_baselines(vectors, plan.setup.motion, plan.setup.taper)
        thinned = replace(self.usual, seconds=spread(self.usual.seconds, _MOST_TIMES))
        self.projections = [thinned.projection(rates) for rates in kinds]
        self.legs = Legs(
            lengths=np.linalg.norm(vectors, axis=1),
            kinds=kinds,
            kind=kind,
            usual=np.array([projection.kept for projection in self.projections]),
        )

    def _folds(self) -> NDArray:
        """If the halves are nights: alternate integrations, or else every other night of a half."""
        if self.plan.halves != "nights":
            return self.half
        timeline = self.plan.design.timeline
        steps = np.concatenate([np.diff(seconds_of(timeline.lst[own])) for own in self._nights])
        in_a_bin = np.concatenate([np.unique_counts(self.bin[own]).counts for own in self._nights])
        fold = timeline.night // 2
        if np.median(in_a_bin) >= 2 and 2 * np.median(steps) <= _LONGEST_STEP:
            for own in self._nights:
                fold[own] = np.arange(own.size)
        return fold % 2

    def _series_of(self, times: NDArray) -> list[NDArray]:
        label = 2 * self.half[times] + self.fold[times]
        return [times[label == number] for number in np.unique(label)]

    def nights(self, feed: int) -> list[_Night]:
        sound = (own[~self.plan.cuts.bad_time[feed, own]] for own in self._nights)
        return [_Night(feed, times) for times in sound if times.size]

    def _sums(self, seconds: NDArray, changes: NDArray) -> SeriesSums:
        setup = self.plan.setup
        track = Track.of(seconds, main_lobe=self.main_lobe, like=self.usual)
        return SeriesSums(track, self.legs, changes, setup.taper, setup.options.max_gap)

    def _blocks(self, columns: NDArray, n_times: int) -> list[NDArray]:
        most = max(_BLOCK_VALUES // (n_times * self.plan.setup.band.n_channels), 1)
        return [columns[start : start + most] for start in range(0, columns.size, most)]

    def _read(self, source: Source, index: NDArray, columns: NDArray) -> tuple[NDArray, NDArray]:
        found = source.read(index, [self.pairs[column] for column in columns])
        weights = np.ones(found.data.shape[:2]) if found.weights is None else found.weights
        return found.data, weights

    def filter_night(self, night: _Night) -> list[_Series]:
        design, times = self.plan.design, night.times
        source, _, index = next(design.sources(night.feed, times))
        cut = self.plan.cuts.bad_channel[night.feed, times][:, None]

        def read(columns: NDArray) -> Iterator[tuple[NDArray, NDArray, NDArray]]:
            for block in self._blocks(columns, times.size):
                rows, weights = self._read(source, index, block)
                yield block, np.where(cut, np.nan, rows) if cut.any() else rows, weights

        # The baselines that show the gains are kept in single precision, and are not read again.
        shown = witnesses(source.whole_array, self.pairs)
        is_shown = np.zeros(len(self.pairs), dtype=bool)
        is_shown[[bisect_left(self.pairs, pair) for pair in shown]] = True
        first = [(c, rows.astype(np.complex64), w) for c, rows, w in read(np.flatnonzero(is_shown))]
        seconds = seconds_of(design.timeline.lst[times])
        antennas = np.unique(self.pairs)
        changes = gains.of_night(
            source,
            index,
            antennas,
            Track.of(seconds, main_lobe=False),
            shown,
            np.concatenate([rows for _, rows, _ in first], axis=1),
            [self.legs.kinds[kind] for kind in self.legs.kind[is_shown]],
        )
        changes = gains.of_baselines(changes, antennas, self.pairs)

        masks = [np.isin(times, own) for own in self._series_of(times)]
        sums = [self._sums(seconds[mask], changes[mask]) for mask in masks]
        for blocks in (first, read(np.flatnonzero(~is_shown))):
            for columns, rows, weights in blocks:
                for mask, own in zip(masks, sums, strict=True):
                    own.add(columns, rows[mask], weights[mask])
        return [self._handed_back(times[mask], own) for mask, own in zip(masks, sums, strict=True)]

    def _handed_back(self, times: NDArray, sums: SeriesSums) -> _Series:
        bins, place = np.unique(self.bin[times], return_inverse=True)
        used = sums.coefficients.weights > 0
        # Integrations that are flagged on every baseline have no part in a bin.
        weight = self.plan.design.timeline.weight[times] * used.mean(axis=1)
        to_bins = summing(place, bins.size, weight)
        return _Series(
            times=times,
            coefficients=sums.coefficients,
            level=sums.level,
            bins=bins,
            skies=[
                None if sky is None else combine(to_bins, sky.swapaxes(0, 1))
                for sky in sums.mock_skies()
            ],
            had_data=int(sums.had_data.sum()),
            lost=int(np.sum(sums.had_data & ~used.any(axis=0))),
        )

    def filter_model(self, model: Source, level: tuple[NDArray, NDArray], spool: Spool) -> Shelf:
        """The model is one series. It is filtered over the data's ``level`` at their LSTs."""
        assert self.plan.schedule.model is not None
        index = np.unique(self.plan.schedule.model)
        angle = self.plan.setup.motion.angle(model.lst[index])
        index = index[np.argsort(angle, kind="stable")]
        changes = np.interp(model.lst[index], *level, period=24)[:, None]
        sums = self._sums(seconds_of(model.lst[index]), changes * np.ones(len(self.pairs)))
        for columns in self._blocks(np.arange(len(self.pairs)), index.size):
            sums.add(columns, *self._read(model, index, columns))
        series, row = np.full((2, model.jd.size), -1)
        series[index], row[index] = 0, np.arange(index.size)
        return Shelf([sums.coefficients.map(spool.put)], series, row)


class _Response:
    """The share of the signal's power that each bin keeps, from the mock skies of all series."""

    def __init__(self, legs: Legs, n_bins: int, n_halves: int) -> None:
        sizes = [rates.mock_sky(np.zeros(1)).size for rates in legs.kinds]
        self._sums = [np.zeros((n_halves, n_bins, 2, size), dtype=complex) for size in sizes]

    def add(self, half: int, series: _Series) -> None:
        for sums, sky in zip(self._sums, series.skies, strict=True):
            if sky is not None:
                sums[half, series.bins] += sky

    def kept(self) -> NDArray:
        """(n_bins, n_kinds): the halves' cross-power after the filter, over that before it."""
        before, after = np.array([(s[0] * s[-1].conj()).real.sum(axis=-1) for s in self._sums]).T
        return np.divide(after, before, out=np.ones(before.shape), where=before > 0).clip(0, None)


def filter_plan(plan: Plan, workers: Workers) -> Filtered | None:
    """Read every night, if the plan has a filter."""
    design = plan.design
    if design.method.fringe_filter == "none":
        return None
    run = _Pass(plan)
    spool = Spool.temporary()
    shelves, models, kept = [], [], []
    had_data, lost = 0, 0
    for number, feed in enumerate(design.feeds):
        shelf = Shelf([], *np.full((2, design.timeline.jd.size), -1))
        response = _Response(run.legs, plan.schedule.n_bins, plan.schedule.n_halves)
        level = np.zeros(1), np.ones(1)
        for night in workers.run(run.filter_night, run.nights(number), _BLOCK_VALUES * _BYTES):
            for series in night:
                shelf.series[series.times] = len(shelf.entries)
                shelf.row[series.times] = np.arange(series.times.size)
                shelf.entries.append(series.coefficients.map(spool.put))
                response.add(run.half[series.times[0]], series)
                had_data += series.had_data
                lost += series.lost
                if series.times.size > level[0].size:
                    level = design.timeline.lst[series.times], series.level
        shelves.append(shelf)
        models.append(None if feed.model is None else run.filter_model(feed.model, level, spool))
        kept.append(response.kept())
    if lost == had_data:
        raise InputError(
            "The flags and cuts leave no night that can be filtered. Give [[fringe_filter=none]]."
        )
    steadiness = [_steadiness(plan, feed) for feed in range(len(design.feeds))]
    fewer_modes = np.array([projection.fewer_modes for projection in run.projections])
    return Filtered(
        spool=spool,
        legs=run.legs,
        main_lobe=run.main_lobe,
        data=shelves,
        models=models,
        bin=run.bin,
        fold=run.fold,
        kept=np.array(kept),
        steadiness=steadiness,
        fewer_modes=float(fewer_modes[run.legs.kind].mean()),
        notes=_notes(run, lost / had_data, min(steadiness)),
    )


def _steadiness(plan: Plan, feed: int) -> float:
    """The notch passes what the drift has moved out of the sky's band, so it loses none of that."""
    found = plan.design.feeds[feed].survey.steadiness
    if plan.design.method.fringe_filter == "notch" or found is None or found > 1 - _SLIGHT_LOSS:
        return 1.0
    return found


def _notes(run: _Pass, lost: float, steadiness: float) -> list[str]:
    kept = " to ".join(dict.fromkeys(f"{f(run.legs.usual):.0%}" for f in (np.min, np.max)))
    notes = [
        f"The fringe filter acts on tracks of {run.usual.length / 3600:.2g} h. The baselines keep "
        f"{kept} of the signal's power, and the loss is divided out."
    ]
    if steadiness < 1:
        notes.append(
            f"The gains' phases drift, which costs the filter another {1 - steadiness:.0%} of the "
            "power. The flux scale allows for that."
        )
    if lost:
        notes.append(
            f"The fringe filter left out {lost:.1%} of the baselines' nights, which are much "
            "shorter or more heavily flagged than the others."
        )
    return notes
