"""Opening a job: the labels of its data, their reader, and the foregrounds of each group."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.clean.cuts import Cuts
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.measure.chunk import Cells, Chunk, FringeStopping, Rows
from triadspec.estimate.measure.foregrounds import BinForegrounds, ModelRows, average_foregrounds
from triadspec.estimate.measure.sizes import most_model_members, most_model_times
from triadspec.estimate.observables.base import Observable, RowObservable
from triadspec.estimate.plan import Pass, Plan
from triadspec.estimate.select.design import Piece
from triadspec.estimate.select.members import Members
from triadspec.instrument.redundancy import TriadGroup
from triadspec.visibilities.arrays import Visibilities, part_of
from triadspec.visibilities.health import spread


class JobReader:
    """Reads one feed for a job. What it reads for the flux scale it keeps, and reads no more."""

    def __init__(self, plan: Plan, feed: int) -> None:
        self._design = plan.design
        self._members = plan.members
        self._filtered = plan.filtered
        self._feed = feed
        self._held: dict[int, tuple[NDArray, NDArray]] = {}

    def piece(self, times: NDArray) -> Piece:
        """`Design.read`, in double precision. Each time is asked for once."""
        if not self._held and self._filtered is None:
            return self._design.read(self._feed, times, self._members, complex)
        self._hold(times)
        data, weights = map(np.array, zip(*map(self._held.pop, times.tolist()), strict=True))
        return Piece(
            feed=self._feed,
            times=times,
            members=self._members,
            phasors=self._members.loops.phasors(data, complex),
            visibilities=data,
            weights=weights,
        )

    def in_jansky(self, times: NDArray) -> NDArray:
        """`ScaleSource.in_jansky` of these integrations."""
        self._hold(times)
        data = np.array([self._held[time][0] for time in times.tolist()])
        scale = self._design.feeds[self._feed].scale
        # What `in_jansky` may read in place of these data has not been filtered.
        change = scale.in_jansky if self._filtered is None else scale.normalised
        return self._by_half(change, times, data)

    def model(self, times: NDArray) -> Visibilities:
        """These integrations of the feed's model, filtered as the data are."""
        given = self._design.feeds[self._feed].model
        assert given is not None
        pairs = self._members.loops.pairs
        if self._filtered is None:
            return given.read(times, pairs)
        data = self._filtered.read_model(self._feed, times, lambda: given.read(times, pairs).data)
        return part_of(given, times, pairs, data)

    def normalised(self, piece: Piece) -> NDArray:
        """`ScaleSource.normalised` of a piece's visibilities."""
        scale = self._design.feeds[self._feed].scale
        return self._by_half(scale.normalised, piece.times, piece.visibilities)

    def _hold(self, times: NDArray) -> None:
        lacking = times[[time not in self._held for time in times.tolist()]]
        if lacking.size == 0:
            return
        if self._filtered is None:
            data, weights = self._unfiltered(lacking)
        else:
            data, weights = self._filtered.read(
                self._feed, lacking, lambda: self._unfiltered(lacking)[0]
            )
        self._held.update(zip(lacking.tolist(), zip(data, weights, strict=True), strict=True))

    def _unfiltered(self, times: NDArray) -> tuple[NDArray, NDArray]:
        pairs = self._members.loops.pairs
        data = np.empty((times.size, len(pairs), self._design.setup.band.n_channels), complex)
        weights = np.ones(data.shape[:2])
        for half, own, index in self._design.sources(self._feed, times):
            found = half.read(index, pairs)
            data[own] = found.data
            if found.weights is not None:
                weights[own] = found.weights
        return data, weights

    def _by_half(self, change: Callable[..., NDArray], times: NDArray, data: NDArray) -> NDArray:
        changed = np.empty_like(data)
        for half, own, index in self._design.sources(self._feed, times):
            changed[own] = change(half, index, self._members.loops.pairs, data[own])
        return changed


class GroupModel:
    """The foregrounds of a group's rows. ``row_of`` is the model's row for each of the data's."""

    def __init__(
        self,
        rows: ModelRows,
        row_of: NDArray,
        fringes: FringeStopping,
        setup: Setup,
        *,
        exact: bool,
    ) -> None:
        self.rows = rows
        self.row_of = row_of
        self._fringes = fringes
        self._setup = setup
        self._exact = exact and not rows.noisy.any()
        self._last: tuple[NDArray, BinForegrounds] | None = None

    def averaged(self, rows: Rows, share: NDArray) -> BinForegrounds:
        """Each bin's foregrounds, with the fringes of its first integration."""
        # An injected signal seldom changes the shares.
        if self._last is None or not np.array_equal(self._last[0], share):
            fringes = self._fringes
            lst = fringes.source.lst.repeat(len(fringes.group.members))
            stopped = self.rows.stopped(fringes)
            found = average_foregrounds(
                stopped,
                lst,
                rows,
                self.row_of,
                share,
                fringes.group,
                self._setup,
                exact=self._exact,
            )
            self._last = share, replace(found, legs=self.rows.restored(found.legs, fringes))
        return self._last[1]


class JobModel:
    """The visibilities that give a job its flux scale, under some cuts.

    Attributes
    ----------
    visibilities : the model's, or else the data's own in Jy, at a bounded number of times in a bin
    time : their integration for each of the job's
    """

    def __init__(self, job: "Job", cuts: Cuts) -> None:
        plan = job.plan
        feed = job.run.feed
        data = job.chunk.data
        self._chunk = job.chunk
        self._setup = job.setup
        self._feed = plan.design.feeds[feed]
        self._most_members = most_model_members(plan)
        self._groups: dict[int, GroupModel] = {}

        given = self._feed.model
        own = job.times if plan.schedule.model is None else plan.schedule.model[job.span]
        sound = ~cuts.bad_time[feed, job.times]
        stand_in = _stand_ins(job.chunk.bin, own, data.lst, sound, most_model_times(plan))
        wanted, first, self.time = np.unique(own[stand_in], return_index=True, return_inverse=True)
        if given is None:
            model = replace(labels_of(plan, feed, wanted), data=job.reader.in_jansky(wanted))
        else:
            model = job.reader.model(wanted)
        if model.pointing is None and data.pointing is not None:
            model = replace(model, pointing=data.pointing[first])
        self.visibilities = model

        # A model that is made of the data has their faults, and a bad antenna would lower V_eff.
        behind = job.times[stand_in[first]]
        self._bad = np.zeros((wanted.size, len(plan.members)), dtype=bool)
        if given is None or (stand_in != np.arange(job.times.size)).any():
            self._bad = cuts.bad_spectra(plan.design, feed, behind, plan.members)
        if given is None:
            time, channel = np.nonzero(cuts.bad_channel[feed, behind])
            model.data[time, :, channel] = np.nan
        self._usable = ~self._bad.any(axis=0) & _has_data(model.data, plan.members)

    def of_group(self, index: int, observable: RowObservable) -> GroupModel:
        """The foregrounds of each row of a group. This is the costly part."""
        if index not in self._groups:
            chunk = self._chunk
            setup = self._setup
            group = setup.groups[index]
            columns = chunk.members.columns(index)
            chosen, stand_ins = _modelled(self._usable[columns], self._most_members)
            legs = chunk.members.legs(self.visibilities.data, columns[chosen])
            legs[self._bad[:, columns[chosen]].ravel()] = np.nan
            modelled = TriadGroup(group.triad, [group.members[number] for number in chosen])
            self._groups[index] = GroupModel(
                self._feed.scale.rows(legs, observable, index, setup),
                np.add.outer(self.time * chosen.size, stand_ins).ravel(),
                FringeStopping(chunk, self.visibilities, self.time, modelled, setup.motion),
                setup,
                exact=self._feed.scale.has_model,
            )
        return self._groups[index]


@dataclass(frozen=True, kw_only=True)
class Job:
    """One pass over a ``span`` of the plan's schedule that holds whole bins, under some cuts.

    ``with_errors`` is false where only powers are wanted. ``beside`` is the job without a signal,
    if this one has the same cuts and so the same foregrounds.
    """

    plan: Plan
    run: Pass
    span: slice
    cuts: Cuts
    chunk: Chunk
    reader: JobReader
    with_errors: bool
    beside: "Job | None" = None

    @classmethod
    def open(cls, plan: Plan, run: Pass, span: slice) -> Self:
        schedule = plan.schedule
        chunk = Chunk(
            data=labels_of(plan, run.feed, schedule.time[span]),
            bin=schedule.bin[span] - schedule.bin[span.start],
            half=schedule.half[span],
            dealt=plan.design.schedule.n_halves == 1,
            members=plan.members,
        )
        return cls(
            plan=plan,
            run=run,
            span=span,
            cuts=plan.cuts,
            chunk=chunk,
            reader=JobReader(plan, run.feed),
            with_errors=not plan.powers_only,
        )

    def with_signal(self) -> Self:
        """The job that measures the same reads with the injected signal, under its cuts."""
        cuts = self.cuts.with_signal
        assert cuts is not None
        beside = None if cuts.drop_more_than(self.cuts) else self
        return replace(self, cuts=cuts, with_errors=False, beside=beside)

    @property
    def setup(self) -> Setup:
        return self.run.setup

    @property
    def times(self) -> NDArray:
        """Its integrations of the timeline."""
        return self.plan.schedule.time[self.span]

    def kept(self, index: int, *, in_visibilities: bool = False) -> NDArray:
        """The share (T, n_legs) of the signal's power that the transforms leave a group's legs."""
        classes = np.abs(self.setup.leg_classes[index]) - 1
        kept = self.setup.class_kept[int(in_visibilities), classes]
        if (filtered := self.plan.filtered) is None:
            return np.tile(kept, (self.chunk.starts.size, 1))
        members = self.plan.members
        legs = members.loops.locate(members.columns(index))[0][0]
        bins = filtered.bin[self.times[self.chunk.starts]]
        return kept * filtered.kept[self.run.feed][np.ix_(bins, filtered.legs.kind[legs])]

    @cached_property
    def cells(self) -> Cells:
        timeline = self.plan.design.timeline
        tested = self.with_errors and self.plan.design.method.null_tests
        return Cells(
            self.chunk.bin,
            self.chunk.half,
            timeline.night[self.times],
            timeline.weight[self.times],
            self.plan.fold[self.span] if tested else None,
        )

    @cached_property
    def shared(self) -> dict[Observable, Any]:
        """What an observable keeps of this job for the one that is ``beside`` it."""
        return {}

    @cached_property
    def model(self) -> JobModel:
        """Nothing is read or worked out for it until an observable asks."""
        return self.beside.model if self.beside else JobModel(self, self.cuts)


def _has_data(visibilities: NDArray, members: Members) -> NDArray:
    """A mask of the members whose every leg has some data at every time."""
    present = ~np.isnan(visibilities).all(axis=2).any(axis=0)
    loops = members.loops
    return np.concatenate(
        [present[legs].all(axis=1) for legs in (loops.columns, loops.quad_columns)]
    )


def _modelled(usable: NDArray, most: int) -> tuple[NDArray, NDArray]:
    """The members of a group whose foregrounds are worked out, and which of them serves each."""
    every = np.arange(usable.size)
    if usable.size <= most:
        return every, every
    chosen = spread(every[usable] if usable.any() else every, most)
    return chosen, np.abs(every[:, None] - chosen).argmin(axis=1)


def labels_of(plan: Plan, feed: int, times: NDArray) -> Visibilities:
    """Integrations of the timeline with room for their weights, and none for their values."""
    timeline = plan.design.timeline
    data = plan.design.feeds[feed].data
    pairs = plan.members.loops.pairs
    return Visibilities(
        data=np.broadcast_to(np.nan, (times.size, len(pairs), data.band.n_channels)),
        pairs=pairs,
        array=data.array,
        band=data.band,
        jd=timeline.jd[times],
        lst=timeline.lst[times],
        weights=np.ones((times.size, len(pairs))),
        pointing=None if timeline.pointing is None else timeline.pointing[times],
    )


def _stand_ins(bins: NDArray, models: NDArray, lst: NDArray, sound: NDArray, most: int) -> NDArray:
    """For each integration, the one whose model it uses: itself, unless its bin has too many."""
    stand_in = np.arange(bins.size)
    for number in np.flatnonzero(np.bincount(bins) > most):
        own = np.flatnonzero(bins == number)
        if np.unique(models[own]).size > most:
            offsets = (lst - lst[own[0]] + 12) % 24
            candidates = own[sound[own]] if sound[own].any() else own
            ranked = candidates[np.argsort(offsets[candidates], kind="stable")]
            chosen = ranked[spread(np.arange(ranked.size), most)]
            stand_in[own] = chosen[np.abs(offsets[own, None] - offsets[chosen]).argmin(axis=1)]
    return stand_in
