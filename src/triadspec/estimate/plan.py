"""The plan: every decision of an estimate. A job that is handed it decides nothing."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from triadspec.errors import InputError
from triadspec.estimate.clean.cuts import Cuts
from triadspec.estimate.clean.views import InjectedSignal
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.fringe.filtered import Filtered
from triadspec.estimate.select.design import Design
from triadspec.estimate.select.matching import Schedule
from triadspec.estimate.select.members import Members, sides
from triadspec.instrument.redundancy import TriadGroup, redundant_groups

Halves = Literal["nights", "integrations", "files", "alternate", "none"]
# If a greater share of the integrations has no partner, all are used without halves. A tenth of
# noisy data that are crossed still gives a lower limit than all of them with their noise power.
_MOST_ALONE = {"paper": 0.5, "auto": 0.9}
_DEALT = (
    "No second half was given, so the integrations of each bin of LST were dealt into two "
    "in turn. That measures the noise, and keeps its power out of the spectra."
)


@dataclass(frozen=True, kw_only=True)
class Pass:
    """One run over all bins of LST, for one feed. No two passes have any noise in common.

    ``takes`` (2, n_members) says which members each half uses. With disjoint triads, each feed has
    two passes, in which the halves swap their sides of the array. ``setup`` has the delays at which
    spectra are measured.
    """

    feed: int
    setup: Setup
    takes: NDArray


@dataclass(frozen=True, kw_only=True)
class Plan:
    """How what the cuts leave of a design is measured.

    ``design`` has the recipe's choices, the bins and the triads, and ``cuts`` what is dropped.

    Attributes
    ----------
    schedule : with its halves, and without the integrations that are cut from every feed
    side_of_night : (n_nights,) 0 and 1 for the good nights in turn
    setup : with the triads that are left, the delays that are reported, and the first feed's beam
    dropped : the triads that are left out, and why
    signal : the one that is injected, if any
    powers_only : whether errors and null tests are left out, as in a Monte Carlo study
    filtered : what a fringe filter has made of the data, once its pass is done
    """

    design: Design
    cuts: Cuts
    schedule: Schedule
    halves: Halves
    side_of_night: NDArray
    setup: Setup
    passes: list[Pass]
    dropped: dict[str, str]
    signal: InjectedSignal | None
    powers_only: bool
    filtered: Filtered | None = None

    @cached_property
    def members(self) -> Members:
        return self.design.members_of(list(self.setup.groups))

    @cached_property
    def fold(self) -> NDArray:
        """0 or 1 for each scheduled integration. Each fold has every night, and its own noise."""
        schedule = self.schedule
        timeline = self.design.timeline
        if self.halves != "nights":
            return schedule.half
        if self.filtered is not None:
            return self.filtered.fold[schedule.time]
        night = timeline.night[schedule.time]
        block = schedule.bin * timeline.nights.size + night
        _, starts, which, counts = np.unique_all(block)
        # Where nights have one integration in a bin, successive nights of a half take turns.
        turn = night // 2
        if self.setup.fitted:
            # Otherwise each night gives a fold the same LSTs. If not, the gains' ripples would
            # multiply the sky's drift between them, and sound nights would seem to differ.
            turn = np.where(counts[which] > 1, 0, turn)
        return (np.arange(block.size) - starts[which] + turn) % 2


def arrange(design: Design, cuts: Cuts, *, powers_only: bool = False) -> Plan:
    """Choose the halves and the passes."""
    side_of_night = np.cumsum(~cuts.bad_night) % 2 ^ 1
    schedule, halves = _choose_halves(design, cuts, side_of_night)
    dropped = dict(design.selection.dropped)
    groups = _sound_groups(design, cuts, dropped)
    takes = [np.ones((2, sum(len(group.members) for group in groups)), dtype=bool)]
    if design.method.disjoint_triads:
        if halves == "none":
            raise InputError(
                "[[disjoint_triads]] needs two halves. Give more nights, or a wider [[lst_bin]]."
            )
        groups, side = _disjoint_groups(design, groups, dropped)
        takes = [np.array([side == 0, side == 1]), np.array([side == 1, side == 0])]
    setup = replace(design.setup, groups=groups)
    setups = [replace(setup, omega_pp=f.omega_pp, beam=f.beam).measured for f in design.feeds]
    injects = design.method.injection and not powers_only
    return Plan(
        design=design,
        cuts=cuts,
        schedule=schedule,
        halves=halves,
        side_of_night=side_of_night,
        setup=setup,
        passes=[Pass(feed=n, setup=own, takes=t) for n, own in enumerate(setups) for t in takes],
        dropped=dropped,
        signal=InjectedSignal(design, cuts.phase_rms) if injects else None,
        powers_only=powers_only,
    )


def _choose_halves(design: Design, cuts: Cuts, side_of_night: NDArray) -> tuple[Schedule, Halves]:
    timeline = design.timeline
    given = design.schedule
    sound = np.where(cuts.bad_time[:, given.time].all(axis=0), -1, given.half)
    schedule = given.rearranged(sound, timeline.jd, [])
    if given.n_halves == 2:
        paired = _with_both_halves(schedule, schedule.half, timeline.jd, "their other half is cut")
        return paired, "alternate" if design.method.alternate else "files"
    notes = []
    if design.method.halves == "nights":
        if np.sum(~cuts.bad_night) > 1:
            half = side_of_night[timeline.night[schedule.time]]
            why = "only one group of nights"
            why += " reaches their bin of LST"
            if timeline.pointing is not None:
                why += " with the same pointing"
            return _with_both_halves(schedule, half, timeline.jd, why), "nights"
        notes.append("There is only one good night, so the halves cannot be groups of nights.")
    # The schedule has each bin's integrations in order of date.
    alone = np.bincount(schedule.bin)[schedule.bin] == 1
    if alone.mean() > _MOST_ALONE[design.method.recipe]:
        return replace(schedule, notes=schedule.notes + notes), "none"
    half = (np.arange(alone.size) - np.searchsorted(schedule.bin, schedule.bin)) % 2
    schedule = replace(schedule, notes=[*schedule.notes, *notes, _DEALT])
    return _with_both_halves(schedule, half, timeline.jd, "alone in their bins"), "integrations"


def _with_both_halves(schedule: Schedule, half: NDArray, jd: NDArray, why: str) -> Schedule:
    """The schedule with these halves, less the bins that lack either, of which ``why`` speaks."""
    second = np.bincount(schedule.bin, half)
    both = ((second > 0) & (second < np.bincount(schedule.bin)))[schedule.bin]
    if not both.any():
        raise InputError(
            f"No bin of LST has data in both halves: for every integration, {why}. Give nights "
            "that overlap in LST and an [[lst_bin]], or set [[halves=integrations]]."
        )
    notes = [] if both.all() else [f"Dropped {np.sum(~both)} of {both.size} integrations: {why}."]
    return schedule.rearranged(np.where(both, half, -1), jd, notes)


def _sound_groups(design: Design, cuts: Cuts, dropped: dict[str, str]) -> list[TriadGroup]:
    """The groups that the cuts leave on any night. The other triads go into ``dropped``."""
    selection = design.selection
    bad = cuts.bad_triad[:, ~cuts.bad_night]
    sound = np.asarray(~bad.all(axis=(0, 1)))
    if sound.all():
        return list(design.setup.groups)
    for index in np.flatnonzero(~sound):
        dropped[selection.triads[index].name] = "no night has sound data for it"
    if len(design.setup.groups) == len(selection.quads):
        # The triads only served the cleaning.
        groups = []
    elif design.method.redundant and not selection.averaged:
        groups = redundant_groups([selection.triads[index] for index in np.flatnonzero(sound)])
    else:
        groups = [selection.groups[index] for index in np.flatnonzero(sound)]
    # Closure amplitudes that are bad throughout stay, and are flagged.
    return groups + selection.quads


def _disjoint_groups(
    design: Design, groups: list[TriadGroup], dropped: dict[str, str]
) -> tuple[list[TriadGroup], NDArray]:
    """The groups that have members on both `sides`, and the side of each member that is left."""
    if design.selection.averaged:
        raise InputError(
            "The data are redundantly averaged, so every redundant triad holds copies of the same "
            "values. Turn off [[disjoint_triads]], or give the data from before that average."
        )
    members = design.members_of(groups)
    side = sides(members, design.feeds[0].data.array)
    kept = []
    kept_sides = []
    for group, columns in zip(groups, members.groups, strict=True):
        own = side[columns]
        if (own == 0).any() and (own == 1).any():
            kept.append(
                TriadGroup(group.triad, [group.members[i] for i in np.flatnonzero(own >= 0)])
            )
            kept_sides.append(own[own >= 0])
        else:
            dropped[group.triad.name] = "its group does not reach both sides of the array"
    if not kept:
        raise InputError(
            "[[disjoint_triads]] needs redundant triads that share no baseline, and there are "
            "none. Choose a smaller shape, or turn it off."
        )
    return kept, np.concatenate(kept_sides)
