"""Stage 3: the nights that hold no data, and what a search finds to be bad."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from triadspec.errors import InputError, counted
from triadspec.estimate.clean.bad_nights import FEWEST_NIGHTS
from triadspec.estimate.clean.bursts import rough_phases
from triadspec.estimate.clean.cuts import Cuts
from triadspec.estimate.clean.search import search
from triadspec.estimate.clean.views import InjectedSignal, View, group_sums, pieces_of
from triadspec.estimate.core.closure import direction
from triadspec.estimate.core.robust import deviation, median, ratio
from triadspec.estimate.select.design import Design
from triadspec.estimate.workers import Workers
from triadspec.visibilities.health import spread

# So many nights are looked at together, in the search for those with no data.
_PROBED_VALUES = 2_000_000
# The RMS of an injected phase, in rad, lies between the round-off of files and where it saturates.
_WEAKEST = 1e-4
_STRONGEST = 0.05
# The bins of LST in which it is chosen.
_SURVEYED_BINS = 3


def find_cuts(design: Design, *, workers: int | None = 1, progress: bool = False) -> Cuts:
    """What to drop from the design's closure phases, and from those with an injected signal."""
    cuts = Cuts.none(design)
    if design.timeline.nights.size > 1:
        _drop_empty_nights(design, cuts)
    views = [View(design, cuts)]
    rms = _signal_rms(design) if design.method.injection else 0.0
    if rms:
        views.append(View(design, deepcopy(cuts), InjectedSignal(design, rms)))
    if design.method.clean and not cuts.bad_time.all():
        search(views, Workers(workers, progress))
    if (cuts.bad_triad.all(axis=2).take(design.timeline.night, axis=1) | cuts.bad_time).all():
        first = f" For one, {cuts.dropped[0].reason}." if cuts.dropped else ""
        raise InputError(
            f"No closure phase is left: all are flagged, excluded or bad.{first} Choose another "
            "band or other LSTs, or exclude less."
        )
    # Interference that the signal hid would come back, and pass for a gain that masks a loss.
    return replace(cuts, with_signal=cuts | views[1].cuts, phase_rms=rms) if rms else cuts


def _signal_rms(design: Design) -> float:
    """The phase to inject, in rad: as much as one half's average scatters by already.

    A cut is most likely to bite on a signal of that strength. It is read off the first group of
    triads in a few bins, before any cut.
    """
    group = design.selection.groups[0]
    members = design.members_of([group])
    uncut = [View(design, Cuts.none(design))]
    means = []
    for number in spread(np.arange(len(design.bins)), _SURVEYED_BINS):
        sums, counts = group_sums(uncut, 0, design.bins[number], members)[0]
        means.append(ratio(sums.sum(axis=0), counts.sum(axis=0)))
    reach = group.triad.horizon + 3 / design.setup.band.bandwidth
    scatter = deviation(rough_phases(direction(np.array(means)), design.setup.taper, reach), 2)
    # A half has twice the variance of the whole. Where that is unknown, the strongest is taken.
    rms = np.sqrt(2) * median(scatter.ravel(), 0)[0]
    return float(np.clip(np.nan_to_num(rms, nan=_STRONGEST), _WEAKEST, _STRONGEST))


def _drop_empty_nights(design: Design, cuts: Cuts) -> None:
    """One integration shows that most nights have data. The others are read until one does."""
    timeline = design.timeline
    members = design.members_of(design.classes)
    open_times = np.flatnonzero(~cuts.bad_time[0])
    nights, first = np.unique(timeline.night[open_times], return_index=True)
    at_a_time = max(_PROBED_VALUES // (len(members) * design.setup.band.n_channels), 1)
    doubtful = []
    for start in range(0, nights.size, at_a_time):
        times = open_times[first[start : start + at_a_time]]
        seen = np.isfinite(design.read(0, times, members, np.complex64).phasors).any(axis=(1, 2))
        doubtful += timeline.night[times[~seen]].tolist()
    for night in doubtful:
        times = open_times[timeline.night[open_times] == night]
        if not any(
            np.isfinite(piece.phasors).any()
            for feed in range(len(design.feeds))
            for piece in pieces_of(design, feed, times, members)
        ):
            cuts.drop_night(design, night, "all of its data are flagged")


def cut_notes(design: Design, cuts: Cuts) -> list[str]:
    """What was dropped, in brief, and what could not be looked for."""
    method = design.method
    nights = design.timeline.nights
    notes = [f"Left out night {r.name}: {r.reason}." for r in cuts.dropped if r.kind == "night"]
    if method.clean and 1 < nights.size < FEWEST_NIGHTS:
        notes.append(f"Bad nights were not sought, since that needs {FEWEST_NIGHTS} nights.")
    if method.clean and (others := sum(row.kind != "night" for row in cuts.dropped)):
        made = counted(others, "cut")
        notes.append(f"The cleaning made {made} within nights, which dropped.ecsv lists.")
    return notes
