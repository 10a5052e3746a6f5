"""The choices that follow from a cleaned field and the settings: halves, triads and beams."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from triadspec.errors import InputError
from triadspec.estimate.select.matching import Schedule
from triadspec.estimate.core.motion import SkyMotion
from triadspec.estimate.select.triads import dropped_triad_notes, live_baselines, require_same_array
from triadspec.estimate.core.setup import Setup
from triadspec.inputs import assumed_beam_note
from triadspec.instrument.array import Pair, ordered
from triadspec.instrument.beam import Beam
from triadspec.instrument.beam_models import load_beam
from triadspec.instrument.redundancy import TriadGroup, redundant_groups, single_groups
from triadspec.instrument.triads import TOLERANCE, Triad
from triadspec.estimate.clean.cuts import Cuts
from triadspec.season.field import Field
from triadspec.estimate.select.members import Members, sides
from triadspec.season.settings import Method
from triadspec.season.store import StoredSource
from triadspec.visibilities.arrays import Source
from triadspec.visibilities.averaged import Inflated
from triadspec.visibilities.fringes import longest_safe_baseline


@dataclass(frozen=True, kw_only=True)
class Pass:
    """One run over all bins of LST. The passes of a design have independent noise.

    ``takes`` (2, n_members) says which members each half uses. With disjoint triads, each
    polarisation has two passes, in which the halves swap their sides of the array. ``setup`` has
    the delays at which spectra are measured.
    """

    pol: str
    setup: Setup
    takes: NDArray
    data: StoredSource
    model: Source | None


@dataclass(frozen=True, kw_only=True)
class Design:
    """How a field is estimated.

    Attributes
    ----------
    halves : what the halves are: ``nights``, ``integrations``, ``files`` or ``none``
    fold : (n_scheduled,) 0 or 1. The folds have independent noise, and each has every night.
    alternate : (n_nights,) 0 and 1 for the good nights in turn
    setup : with the delays that are reported, and the first polarisation's beam
    dropped : the stored triads that are left out, and why
    """

    field: Field
    schedule: Schedule
    halves: str
    fold: NDArray
    alternate: NDArray
    setup: Setup
    passes: list[Pass]
    dropped: dict[str, str]
    notes: list[str]

    @cached_property
    def members(self) -> Members:
        return Members.of(self.setup.groups)

    @cached_property
    def pairs(self) -> list[Pair]:
        groups = self.setup.groups
        return sorted({ordered(leg) for g in groups for member in g.members for leg in member})


def design_estimate(field: Field, cuts: Cuts, method: Method) -> Design:
    """Choose the halves and the triads."""
    notes: list[str] = []
    alternate = np.cumsum(~cuts.bad_night) % 2 ^ 1
    schedule, halves = _choose_halves(field, alternate, int(np.sum(~cuts.bad_night)), method, notes)
    beams = {pol: _beam(field, pol, method, notes) for pol in field.pols}
    areas = {pol: method.omega_pp or float(b.omega_pp() if b else 0) for pol, b in beams.items()}
    first = field.pols[0]
    triads, dropped = _usable_triads(field, cuts, areas[first])
    groups = redundant_groups(triads) if method.redundant else single_groups(triads)
    arrangements = [np.ones((2, len(triads)), dtype=bool)]
    if method.disjoint_triads:
        if halves == "none":
            raise InputError("disjoint_triads needs two halves. Give more nights, or a wider bin.")
        groups, side = _disjoint_groups(field, groups, dropped)
        arrangements = [np.array([side == 0, side == 1]), np.array([side == 1, side == 0])]
    setup = Setup(
        groups=groups,
        band=field.store.band,
        omega_pp=areas[first],
        options=method.analysis,
        beam=beams[first],
        motion=SkyMotion.of(StoredSource(field.first, first), areas[first]),
    )
    passes = [
        Pass(
            pol=pol,
            setup=replace(setup, omega_pp=areas[pol], beam=beams[pol]).measured,
            takes=takes,
            data=StoredSource(field.store, pol),
            model=_model(field, pol),
        )
        for pol in field.pols
        for takes in arrangements
    ]
    return Design(
        field=field,
        schedule=schedule,
        halves=halves,
        fold=_rank_in_night(field, schedule) % 2 if halves == "nights" else schedule.half,
        alternate=alternate,
        setup=setup,
        passes=passes,
        dropped=dropped,
        notes=notes + schedule.notes + dropped_triad_notes(dropped),
    )


def _choose_halves(
    field: Field, alternate: NDArray, n_good_nights: int, method: Method, notes: list[str]
) -> tuple[Schedule, str]:
    if method.halves == "nights" and not field.has_second_half:
        if n_good_nights > 1:
            return field.by_nights(alternate), "nights"
        notes.append("There is only one good night, so the halves cannot be groups of nights.")
    old = field.schedule
    order = np.lexsort((field.store.jd[old.time], old.half, old.bin))
    model = None if old.model is None else old.model[order]
    schedule = replace(old, time=old.time[order], model=model)
    if field.has_second_half:
        return schedule, "files"
    return schedule, "integrations" if schedule.n_halves == 2 else "none"


def _rank_in_night(field: Field, schedule: Schedule) -> NDArray:
    """Each scheduled integration's place among those of its night in its bin."""
    block = schedule.bin * field.nights.size + field.night[schedule.time]
    _, starts, which = np.unique(block, return_index=True, return_inverse=True)
    # Where nights have one integration in a bin, successive nights of a half take turns.
    return np.arange(block.size) - starts[which] + field.night[schedule.time] // 2


def _beam(field: Field, pol: str, method: Method, notes: list[str]) -> Beam | None:
    if method.omega_pp is not None:
        return None
    if method.beam is None:
        assumed = assumed_beam_note(field.store.layout.telescope, float(field.store.jd.max()))
        if assumed is None:
            raise InputError(
                "The power's scale needs the primary beam. Set beam (a file, hera, airy:D or "
                "gaussian:D) or omega_pp."
            )
        notes.append(assumed)
    band = field.store.band
    beam = load_beam(method.beam or "hera", band, pol=pol, normalisation=method.beam_norm)
    if beam.normalisation_note:
        notes.append(beam.normalisation_note)
    return beam


def _model(field: Field, pol: str) -> Source | None:
    if field.model is None:
        return None
    data, model = StoredSource(field.store, pol), StoredSource(field.model, field.model_pol(pol))
    if not field.model.layout.compressed:
        require_same_array(data, model, "model")
        return model
    shared = sorted(set(data.pairs) & set(model.pairs))
    if (
        shared
        and np.abs(data.array.vectors(shared) - model.array.vectors(shared)).max() > TOLERANCE
    ):
        raise InputError(
            "The model numbers its antennas otherwise than the data. Give one for the same array."
        )
    return Inflated(model, data)


def _usable_triads(field: Field, cuts: Cuts, omega_pp: float) -> tuple[list[Triad], dict[str, str]]:
    """The triads that have data and a model, and the reason against each of the others."""
    store, modelled = field.store, set(field.store.pairs)
    if field.schedule.model is not None:
        model, times = _model(field, field.pols[0]), np.unique(field.schedule.model)
        assert model is not None
        modelled = live_baselines(model, times, store.pairs)
    longest = longest_safe_baseline(float(store.duration.max()), omega_pp, store.band)
    averaged = {
        (i, j) for s in store.segments for i, j in s.layout.pairs[s.layout.averaged].tolist()
    }
    has_data = np.sum(~cuts.bad_triad[:, ~cuts.bad_night], axis=(0, 1)) > 0

    triads, dropped = [], {}
    for antennas, live in zip(cuts.triads.tolist(), has_data, strict=True):
        triad = Triad.of(store.array, antennas)
        legs = [ordered(leg) for leg in triad.legs]
        if not live:
            dropped[triad.name] = "no night has sound data for it"
        elif not modelled.issuperset(legs):
            dropped[triad.name] = "the model lacks one of its baselines"
        elif any(x in averaged and b > longest for x, b in zip(legs, triad.lengths, strict=True)):
            dropped[triad.name] = "averaging its baselines to common times would lose signal"
        else:
            triads.append(triad)
    if not triads:
        name, reason = dropped.popitem()
        raise InputError(f"No triad can be used (for {name}, {reason}). Choose other shapes.")
    return triads, dropped


def _disjoint_groups(
    field: Field, groups: list[TriadGroup], dropped: dict[str, str]
) -> tuple[list[TriadGroup], NDArray]:
    """The groups that have members on both `sides`, and the side of each member that is left."""
    members = Members.of(groups)
    side, kept, kept_sides = sides(members, field.store.array), [], []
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
            "disjoint_triads needs redundant triads that share no baseline, and there are none. "
            "Choose a smaller shape, or turn it off."
        )
    return kept, np.concatenate(kept_sides)
