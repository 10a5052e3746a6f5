"""Stage 3: what the settings exclude, what holds no data, and what a search finds to be bad."""

import numpy as np
from numpy.typing import NDArray

from triadspec.errors import InputError
from triadspec.estimate.clean.bad_nights import FEWEST_NIGHTS
from triadspec.estimate.clean.cuts import Cuts
from triadspec.estimate.clean.search import nights_of, search
from triadspec.estimate.select.design import Design, Read
from triadspec.estimate.select.inputs import Dropped
from triadspec.instrument.site import sun_altitude
from triadspec.visibilities.times import lst_span

# So many nights are looked at together, in the search for those with no data.
_PROBED_VALUES = 2_000_000


def find_cuts(design: Design, *, read: Read | None = None, progress: bool = False) -> Cuts:
    """What to drop from the closure phases that the design, or else ``read``, gives."""
    cuts, method, nights = Cuts.none(design), design.method, design.timeline.nights
    for night in np.flatnonzero(np.isin(nights, method.cleaning.exclude_nights)).tolist():
        cuts.drop_night(design, night, "the settings exclude it")
    if not method.keep_daytime:
        _drop_daytime(design, cuts)
    if nights.size > 1:
        _drop_empty_nights(design, cuts)
    if method.searches and not cuts.bad_time.all():
        search(design, cuts, read or design.read, progress=progress)
    if (cuts.bad_triad.all(axis=2).take(design.timeline.night, axis=1) | cuts.bad_time).all():
        first = f" For one, {cuts.dropped[0].reason}." if cuts.dropped else ""
        raise InputError(
            f"No closure phase is left: all are flagged, excluded or bad.{first} Choose another "
            "band or other LSTs, or exclude less."
        )
    return cuts


def _daytime(design: Design) -> NDArray:
    timeline, location = design.timeline, design.feeds[0].data.location
    if location is None:
        return np.zeros(timeline.jd.size, dtype=bool)
    return sun_altitude(timeline.jd, timeline.lst, location) > 0


def _drop_daytime(design: Design, cuts: Cuts) -> None:
    timeline, by_day = design.timeline, _daytime(design) & ~cuts.bad_time[0]
    reason = "the Sun is above the horizon; [[keep_daytime=true]] keeps such data"
    for night in np.unique(timeline.night[by_day]).tolist():
        own = timeline.night == night
        if by_day[own].all():
            cuts.drop_night(design, night, reason)
        else:
            name = "{:.3f}-{:.3f} h".format(*lst_span(timeline.lst[own & by_day]))
            cuts.dropped.append(Dropped("lst", name, "all", str(timeline.nights[night]), reason))
    cuts.bad_time[:, by_day] = True


def _drop_empty_nights(design: Design, cuts: Cuts) -> None:
    """One integration shows that most nights have data. The others are read until one does."""
    timeline, members = design.timeline, design.members_of(design.classes)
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
            np.isfinite(phasors).any()
            for feed in range(len(design.feeds))
            for _, phasors in nights_of(design, design.read, feed, times, members)
        ):
            cuts.drop_night(design, night, "all of its data are flagged")


def cut_notes(design: Design, cuts: Cuts) -> list[str]:
    """What was dropped, in brief, and what could not be looked for."""
    method, nights = design.method, design.timeline.nights
    absent = sorted(set(method.cleaning.exclude_nights) - set(nights.tolist()))
    notes = [f"The data have no night {night} to exclude." for night in absent]
    notes += [f"Left out night {r.name}: {r.reason}." for r in cuts.dropped if r.kind == "night"]
    if n_daytime := int(_daytime(design).sum()):
        notes.append(
            f"The Sun is above the horizon in {n_daytime} of {design.timeline.jd.size} "
            + (
                "integrations. [[keep_daytime=false]] leaves them out."
                if method.keep_daytime
                else "integrations, which are left out."
            )
        )
    if method.searches and 1 < nights.size < FEWEST_NIGHTS:
        notes.append(f"With fewer than {FEWEST_NIGHTS} nights, none can be found to be bad.")
    if method.searches and (others := sum(row.kind != "night" for row in cuts.dropped)):
        notes.append(f"The cleaning made {others} cuts within nights, which dropped.ecsv lists.")
    return notes
