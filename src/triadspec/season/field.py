"""The stored integrations of one field: matched with their model, and put in bins of LST."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from triadspec.errors import InputError
from triadspec.estimate.select.matching import DEALT_NOTE, Schedule, make_schedule
from triadspec.season.settings import Range, Selecting
from triadspec.season.store import Store, StoredSource, same_channels
from triadspec.visibilities.reading import Reading
from triadspec.visibilities.times import select_times

# In order of preference. With no feed orientation, x is taken to point east.
_POLS = {"pi": "pI", "ee": "ee", "nn": "nn", "rr": "rr", "ll": "ll"}


@dataclass(frozen=True, kw_only=True, eq=False)
class Field:
    """What one estimate is made from.

    Attributes
    ----------
    store : the integrations that have a place in the ``schedule``, of both halves
    first : all of the first half's within the field, as `triadspec estimate` would read them
    schedule : as `triadspec estimate` would make it, but with indices into ``store``
    """

    store: Store
    first: Store
    model: Store | None
    pols: list[str]
    schedule: Schedule
    notes: list[str]

    @cached_property
    def nights(self) -> NDArray:
        """The whole Julian dates, ascending."""
        return np.unique(self.store.night)

    @cached_property
    def night(self) -> NDArray:
        """The index in `nights` of each integration of the store."""
        return np.searchsorted(self.nights, self.store.night)

    @cached_property
    def bins(self) -> list[NDArray]:
        """The integrations of each bin, in order of date."""
        schedule = self.schedule
        order = np.lexsort((self.store.jd[schedule.time], schedule.bin))
        return np.split(schedule.time[order], np.flatnonzero(np.diff(schedule.bin)) + 1)

    @property
    def has_second_half(self) -> bool:
        return bool(self.store.second.any())

    def model_pol(self, pol: str) -> str:
        """The model's polarisation that goes with one of the data's."""
        return pol if self.model is None or pol in self.model.places else "pI"

    def by_nights(self, half_of_night: NDArray) -> Schedule:
        """The schedule with each of `nights` in half 0 or 1, less the bins that lack either."""
        old = self.schedule
        half = half_of_night[self.night[old.time]]
        second = np.bincount(old.bin, half)
        both = ((second > 0) & (second < np.bincount(old.bin)))[old.bin]
        if not both.any():
            raise InputError(
                "No bin of LST has data in both groups of nights. Give nights that overlap in "
                "LST, or set halves: integrations."
            )
        notes = [note for note in old.notes if note != DEALT_NOTE]
        if not both.all():
            notes.append(
                f"Dropped {np.sum(~both)} of {both.size} integrations: only one group of nights "
                "reaches their bin of LST."
            )
        order = np.lexsort((self.store.jd[old.time], half, old.bin))
        order = order[both[order]]
        return Schedule(
            time=old.time[order],
            bin=np.unique(old.bin[order], return_inverse=True)[1],
            half=half[order],
            model=None if old.model is None else old.model[order],
            notes=notes,
        )


def open_field(
    data: Sequence[Path],
    *,
    cross: Sequence[Path] = (),
    model: Sequence[Path] = (),
    hours: Range,
    selecting: Selecting,
) -> Field:
    """The field between two ``hours`` of LST, from files of the store."""

    def opened(paths: Sequence[Path]) -> Store:
        return Store.open(paths, skip_unreadable=selecting.skip_unreadable)

    first = opened(data)
    first = first.only(select_times(first.lst, first.night, Reading(lst_range=hours), first.name))
    second = opened(cross) if cross else None
    foregrounds = opened(model) if model else None
    store = first if second is None else first.with_second_half(second)
    if foregrounds is not None and not same_channels(store.band, foregrounds.layout.frequencies):
        raise InputError(
            f"The model has {foregrounds.band.n_channels} channels over {foregrounds.band}, and "
            f"the data {store.band.n_channels} over {store.band}. Give the same channels."
        )
    notes = store.notes + (foregrounds.notes if foregrounds else [])
    pols = _choose_pols(store, foregrounds, selecting.pols, notes)
    schedule = make_schedule(
        StoredSource(first, pols[0]),
        cross=None if second is None else StoredSource(second, pols[0]),
        model=None if foregrounds is None else StoredSource(foregrounds, pols[0]),
        alternate=False,
        lst_bin=selecting.lst_bin,
        tolerance=selecting.lst_tolerance,
    )
    time = schedule.time if second is None else schedule.time + first.jd.size * schedule.half
    used, time = np.unique(time, return_inverse=True)
    return Field(
        store=store.only(used),
        first=first,
        model=foregrounds,
        pols=pols,
        schedule=replace(schedule, time=time),
        notes=notes,
    )


def _choose_pols(
    data: Store, model: Store | None, wanted: Sequence[str], notes: list[str]
) -> list[str]:
    def modelled(pol: str) -> bool:
        return model is None or pol in model.places or "pI" in model.places

    held = [pol for pol in _POLS.values() if pol in data.places]
    chosen = list(dict.fromkeys(_POLS.get(pol.lower(), pol) for pol in wanted))
    if missing := [pol for pol in chosen if pol not in held]:
        raise InputError(f"The data have no polarisation {missing[0]}. Choose from {held}.")
    kinds = {
        {"pI": "Stokes", "ee": "linear", "nn": "linear"}.get(pol, "circular") for pol in chosen
    }
    if len(kinds) > 1:
        raise InputError(f"The polarisations {chosen} share their noise. Choose pI or the feeds.")
    usable = [pol for pol in chosen or held if modelled(pol)]
    lacking = [pol for pol in chosen or held if not modelled(pol)]
    if not usable or (chosen and lacking):
        raise InputError(f"The model has no polarisation {lacking[0]}. Give one that has, or pI.")
    if usable[0] == "pI":
        return ["pI"]
    notes += [f"Left out the polarisation {pol}: the model lacks it." for pol in lacking]
    return usable
