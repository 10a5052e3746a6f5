"""Stage 2: the triads, and the integrations in their bins of LST."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse

from triadspec.estimate.core.delay import Taper
from triadspec.estimate.core.motion import SkyMotion
from triadspec.estimate.core.response import ChannelResponse
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.options import Method
from triadspec.estimate.recipe.choices import for_selection
from triadspec.estimate.select.inputs import Feed, Inputs
from triadspec.estimate.select.matching import Schedule, match_integrations
from triadspec.estimate.select.members import Members
from triadspec.estimate.select.triads import TriadSelection, select_triads
from triadspec.instrument.redundancy import TriadGroup, redundant_groups
from triadspec.physics.cosmology import cosmology_of
from triadspec.visibilities.recording import Recording
from triadspec.visibilities.times import night_numbers


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """The I integrations in use, of the data and then of any second half. Arrays are (I,).

    ``second`` marks those of the second half, and ``index`` is each one's place in its source.
    ``pointing`` is (I, 3), or None for a drift scan.
    """

    second: NDArray
    index: NDArray
    jd: NDArray
    lst: NDArray
    duration: NDArray
    pointing: NDArray | None
    date: NDArray

    @classmethod
    def of(cls, feed: Feed, first: NDArray, second: NDArray) -> Self:
        """From the indices of the integrations in each source."""
        data = feed.data
        cross = feed.cross or feed.data

        def joined(ours: NDArray, theirs: NDArray) -> NDArray:
            return np.concatenate([ours[first], theirs[second]])

        pointing = None
        if data.pointing is not None:
            theirs = cross.pointing
            if theirs is None:
                theirs = np.resize(data.pointing, (cross.jd.size, 3))
            pointing = joined(data.pointing, theirs)
        jd = joined(data.jd, cross.jd)
        return cls(
            second=np.repeat([False, True], [first.size, second.size]),
            index=np.concatenate([first, second]),
            jd=jd,
            lst=joined(data.lst, cross.lst),
            duration=joined(data.durations, cross.durations),
            pointing=pointing,
            date=night_numbers(jd, data.location),
        )

    @cached_property
    def nights(self) -> NDArray:
        """The whole Julian dates, ascending."""
        return np.unique(self.date)

    @cached_property
    def night(self) -> NDArray:
        """Each integration's index in `nights`."""
        return np.searchsorted(self.nights, self.date)

    @cached_property
    def weight(self) -> NDArray:
        """Each integration's length over the usual, to which its inverse variance is in ratio."""
        return self.duration / np.median(self.duration)


@dataclass(frozen=True, kw_only=True)
class Piece:
    """Some ``times`` of the timeline, for some ``members`` in one ``feed``.

    Attributes
    ----------
    phasors : (n_times, n_members, n_channels) `Loops.phasors`; NaN if flagged
    visibilities, weights : as in `Visibilities`, on the members' baselines
    signal : an injected phase, in the shape of ``phasors``, which hold it already
    """

    feed: int
    times: NDArray
    members: Members
    phasors: NDArray
    visibilities: NDArray
    weights: NDArray
    signal: NDArray | None = None

    def legs(self, index: int, visibilities: NDArray) -> NDArray:
        """A group's rows (n_times × n_members, n_legs, n_channels), NaN wherever its phasors are.

        ``visibilities`` are this piece's own, as they are or normalised.
        """
        legs = self.members.legs(visibilities, self.members.columns(index))
        flags = np.isnan(self.phasors[:, self.members.groups[index]])
        np.copyto(legs, np.nan, where=flags.reshape(len(legs), 1, -1))
        return legs


@dataclass(frozen=True, kw_only=True, eq=False)
class Design:
    """Who goes with whom, before anything is cut.

    Attributes
    ----------
    schedule : with indices into ``timeline``. It has halves only if they were given as pairs.
    setup : with every triad that has data, and the first feed's beam
    """

    inputs: Inputs
    method: Method
    timeline: Timeline
    schedule: Schedule
    selection: TriadSelection
    setup: Setup

    @property
    def feeds(self) -> list[Feed]:
        return self.inputs.feeds

    @property
    def pols(self) -> list[str]:
        return [feed.pol for feed in self.feeds]

    @cached_property
    def bins(self) -> list[NDArray]:
        """The integrations of each bin, in order of date."""
        schedule = self.schedule
        order = np.lexsort((self.timeline.jd[schedule.time], schedule.bin))
        return np.split(schedule.time[order], np.flatnonzero(np.diff(schedule.bin)) + 1)

    @cached_property
    def classes(self) -> list[TriadGroup]:
        """Every triad in its redundant group, the largest first."""
        groups = self.selection.groups
        if not (self.selection.averaged or self.method.redundant):
            groups = redundant_groups(self.selection.triads)
        return sorted(groups, key=lambda group: -len(group.members))

    @cached_property
    def triads_beside_quads(self) -> tuple[sparse.csr_array, NDArray]:
        """Each baseline's triads (n_pairs, n_triads), and the legs (m, 4) of each amplitude."""
        members = self.members_of(self.selection.groups + self.selection.quads)
        columns = members.loops.columns
        places = members.place[: len(members.triads)]
        shape = (len(members.loops.pairs), len(self.selection.triads))
        uses = sparse.csr_array((np.ones(columns.size), (columns.ravel(), places.repeat(3))), shape)
        return uses, members.loops.quad_columns

    def members_of(self, groups: list[TriadGroup]) -> Members:
        """Some groups of this design's triads."""
        return Members.of(groups, self.selection.places)

    def sources(self, feed: int, times: NDArray) -> Iterator[tuple[Recording, NDArray, NDArray]]:
        """Each half that has any of these ``times``, a mask of them, and its indices for them."""
        for second, half in enumerate(self.feeds[feed].halves):
            if (own := self.timeline.second[times] == second).any():
                yield half, own, self.timeline.index[times[own]]

    def read(self, feed: int, times: NDArray, members: Members, dtype: DTypeLike) -> Piece:
        """These integrations of the ``timeline``, with phasors of this precision."""
        parts = []
        for half, _, index in self.sources(feed, times):
            found, phasors = half.close(index, members.loops, dtype)
            weights = np.ones(found.data.shape[:2]) if found.weights is None else found.weights
            parts.append({"phasors": phasors, "visibilities": found.data, "weights": weights})
        arrays = parts[0]
        if len(parts) == 2:
            second = self.timeline.second[times]
            arrays = {name: _interleaved(arrays[name], parts[1][name], second) for name in arrays}
        return Piece(feed=feed, times=times, members=members, **arrays)


def _interleaved(first: NDArray, second: NDArray, from_second: NDArray) -> NDArray:
    joined = np.empty((from_second.size, *first.shape[1:]), first.dtype)
    joined[~from_second] = first
    joined[from_second] = second
    return joined


def design_estimate(inputs: Inputs) -> Design:
    """Match the integrations with their model and their other half, and choose the triads."""
    feed = inputs.feeds[0]
    method = inputs.method
    schedule = match_integrations(feed, method)
    from_cross = (schedule.half == 1) & (feed.cross is not None)
    first, second = np.unique(schedule.time[~from_cross]), np.unique(schedule.time[from_cross])
    place = np.where(
        from_cross,
        first.size + np.searchsorted(second, schedule.time),
        np.searchsorted(first, schedule.time),
    )
    modelled = None if schedule.model is None else np.unique(schedule.model)
    selection = select_triads(inputs.feeds, (first, second, modelled), method)
    method = for_selection(method, selection, feed.data.band)
    if method.closure == "phases":
        selection = replace(selection, quads=[])
    options = method.analysis
    if method.fit_foregrounds:
        options = options.model_copy(update={"estimator": "fitted"})
    elif method.uses_all:
        # Only quantities that are linear in the legs can be added to one another.
        options = options.model_copy(update={"estimator": "unwrapped"})
    setup = Setup(
        groups=([] if method.closure == "amplitudes" else selection.groups) + selection.quads,
        taper=Taper(feed.data.band, method.taper),
        omega_pp=feed.omega_pp,
        options=options,
        combined=method.uses_all,
        fitted=method.fit_foregrounds,
        transforms=feed.transforms,
        knows_phases=feed.scale.has_phases and not method.fit_foregrounds,
        unlike_copies=method.recipe == "auto",
        mean_bias=inputs.given.chooses("correct_bias"),
        motion=SkyMotion.of(feed.data, feed.omega_pp),
        beam=feed.beam,
        channels=ChannelResponse.named(method.channel_response),
        cosmology=cosmology_of(method.cosmology),
    )
    return Design(
        inputs=inputs,
        method=method,
        timeline=Timeline.of(feed, first, second),
        schedule=replace(schedule, time=place),
        selection=selection,
        setup=setup,
    )
