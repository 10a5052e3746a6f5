"""Stage 1: every guard on what was opened, and the beam and the model that go with it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from triadspec.errors import InputError, MachineError, marked
from triadspec.estimate.fringe.survey import Survey
from triadspec.estimate.options import Method
from triadspec.estimate.recipe.choices import before_reading, from_the_data
from triadspec.estimate.select.inputs import Dropped, Feed, Inputs
from triadspec.estimate.select.triads import require_same_array, require_three_antennas
from triadspec.inputs.averaging import require_own_noise
from triadspec.inputs.beam import choose_beam
from triadspec.inputs.convention import settle_conventions
from triadspec.inputs.files import Recordings
from triadspec.inputs.omitting import Omissions
from triadspec.inputs.scale import scale_of
from triadspec.inputs.screening import recognise_averages, screen_antennas
from triadspec.inputs.transforms import TRANSFORMS
from triadspec.instrument.array import Pair
from triadspec.visibilities.arrays import cross_pairs
from triadspec.visibilities.averaged import Inflated, looks_compressed
from triadspec.visibilities.channels import require_same_band
from triadspec.visibilities.health import spread
from triadspec.visibilities.polarisation import require_independent
from triadspec.visibilities.reading import Reading
from triadspec.visibilities.recording import Recording
from triadspec.visibilities.screening import exclude_baselines, leave_out_smeared
from triadspec.visibilities.times import DAY, SAME_TIME

_Before = TypeVar("_Before")
_After = TypeVar("_After")


def prepare_inputs(opened: list[Recordings], given: Method, reading: Reading) -> Inputs:
    """Check the recordings, set aside what would spoil an estimate, and add what they lack."""
    _require_one_kind_of_each(opened[0], given)
    require_independent([each.data.pol for each in opened])
    method = before_reading(given, opened[0].data)
    omissions = Omissions(method.cleaning.exclude_nights, method.keep_daytime)
    notes, dropped = omissions.account([s for s in (opened[0].data, opened[0].cross) if s])
    opened = [each.without(omissions) for each in opened]
    by_pol = {each.data.pol: each for each in opened}

    def screened(each: Recordings) -> Feed:
        _require_same_times(opened[0], each)
        return _prepare_feed(each, method, reading, notes, dropped)

    feeds = _for_each_feed(screened, by_pol, given, notes)
    method = from_the_data(method, list(feeds.values()), notes)

    def ready(feed: Feed) -> Feed:
        own = by_pol[feed.pol]
        # The recipe's choices may bear on the source.
        scale = scale_of(method, own.model)
        feed = replace(feed, scale=scale)
        require_own_noise(feed, method)
        for kind in TRANSFORMS:
            if (transform := kind.of(feed, method, notes)) is not None:
                _leave_out(feed, transform.left_out, dropped)
                feed = transform.changed(feed)
                if own.difference is not None:
                    own = replace(own, data=transform.applied(own.data))
        return scale.for_feed(feed, own, reading, notes, dropped)

    done = list(_for_each_feed(ready, feeds, given, notes).values())
    done = scale_of(method, by_pol[done[0].pol].model).for_all(done, notes)
    if not done[0].calibrated:
        notes.append("The data are uncalibrated, so p_vis is left empty.")
    return Inputs(feeds=done, given=given, method=method, notes=notes, dropped=dropped)


def _for_each_feed(
    step: Callable[[_Before], _After], feeds: dict[str, _Before], given: Method, notes: list[str]
) -> dict[str, _After]:
    """A step's results by polarisation. The recipe goes on without a feed that cannot be used."""
    done = {}
    failed = {}
    for pol, feed in feeds.items():
        try:
            done[pol] = step(feed)
        except InputError as error:
            if isinstance(error, MachineError) or not given.chooses("pols"):
                raise
            failed[pol] = error
    if not done:
        raise next(iter(failed.values()))
    notes += [f"Left out the polarisation {pol}. {marked(e)}" for pol, e in failed.items()]
    return done


def _require_one_kind_of_each(given: Recordings, method: Method) -> None:
    has_cross = given.cross is not None
    has_difference = given.difference is not None
    for clash, names in (
        (has_cross and method.alternate, "a second half or alternate integrations"),
        (has_cross and has_difference, "a second half or differences"),
        (has_difference and method.alternate, "differences or alternate integrations"),
    ):
        if clash:
            raise InputError(f"Give {names}, not both.")


def _require_same_times(first: Recordings, other: Recordings) -> None:
    for role, ours in first.by_role.items():
        theirs = other.by_role[role]
        if ours.jd.size != theirs.jd.size or np.abs(ours.jd - theirs.jd).max() * DAY > SAME_TIME:
            raise InputError(
                f"The {role} have other integrations in {ours.pol} than in {theirs.pol}. Give "
                "both at the same times, or estimate one at a time."
            )


def _prepare_feed(
    given: Recordings, method: Method, reading: Reading, notes: list[str], dropped: list[Dropped]
) -> Feed:
    data = given.data
    cross = given.cross
    model = given.model
    difference = given.difference
    scale = scale_of(method, model)
    require_three_antennas(data)
    averaged = recognise_averages(
        data,
        has_halves=cross is not None or difference is not None,
        dealt=method.alternate or bool(method.lst_bin) or method.chooses("lst_bin"),
    )
    for role, source in given.by_role.items():
        if source is not data:
            require_same_band(source.band, data.band, role)
            require_same_array(data, source, role)

    own = settle_conventions(given.by_role, scale)
    beam = choose_beam(data, method, reading, own)
    omega_pp = method.omega_pp if beam is None else float(beam.omega_pp())
    assert omega_pp is not None
    for half in (data, cross):
        if half is not None:
            leave_out_smeared(half, omega_pp)
            _read_a_little(half)
    unwanted = (*reading.exclude_baselines, *method.cleaning.exclude_baselines)
    own += exclude_baselines(data, unwanted)
    for i, j in sorted(set(unwanted) & cross_pairs(data)) if unwanted else ():
        dropped.append(Dropped("baseline", f"{i}-{j}", "all", "all", "the settings exclude it"))
    excluded = (*reading.exclude_antennas, *method.cleaning.exclude_antennas)
    own += screen_antennas(data, cross, difference, excluded, reading, dropped, cleans=method.clean)
    notes += [note for source in (data, cross, model) if source for note in source.notes] + own

    if difference is not None:
        notes.append(f"The halves are the sums plus and minus the differences, {difference.name}.")
    first, second = (data, cross) if difference is None else _halves_of(data, difference)
    if averaged and second is not None:
        second = Inflated(second, data)
    feed = Feed(
        data=first,
        cross=second,
        model=model,
        beam=beam,
        omega_pp=omega_pp,
        scale=scale,
        survey=Survey([half for half in (first, second) if half is not None], omega_pp),
    )
    # A model may hold one baseline of each redundant group, whatever the data hold.
    if model is not None and (averaged or model.redundantly_averaged or looks_compressed(model)):
        feed = replace(feed, model=Inflated(model, data))
    return feed


def _halves_of(sums: Recording, difference: Recording) -> tuple[Recording, Recording]:
    return sums.half(difference, 1), sums.half(difference, -1)


def _leave_out(feed: Feed, reasons: Mapping[Pair, str], dropped: list[Dropped]) -> None:
    for half in feed.halves:
        half.left_out = {**reasons, **half.left_out}
    for (i, j), reason in reasons.items():
        dropped.append(Dropped("baseline", f"{i}-{j}", feed.pol, "all", reason))


def _read_a_little(data: Recording) -> None:
    """Bring to light, before the notes are gathered, what only the values show."""
    pairs = [data.pairs[index] for index in spread(np.arange(len(data.pairs)), 100)]
    data.read(spread(np.arange(data.jd.size), 3), pairs)
