"""Opening one field of a store, and its design."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from triadspec.errors import InputError
from triadspec.estimate.select.design import Design, design_estimate
from triadspec.inputs.prepare import Recordings, prepare_inputs
from triadspec.season.extract import placed
from triadspec.season.settings import Range, Reduction
from triadspec.season.store import Store
from triadspec.season.stored_source import StoredSource
from triadspec.visibilities.polarisation import choose_polarisation
from triadspec.visibilities.reading import Reading
from triadspec.visibilities.times import night_numbers, select_times


@dataclass(frozen=True)
class Shelf:
    """The store files of one role, as `Store` takes them."""

    ignored: dict[Path, list[str]]
    archived: list[str] = field(default_factory=list)


def design_field(shelves: Mapping[str, Shelf], hours: Range, settings: Reduction) -> Design:
    """Stages 1 and 2, between two ``hours`` of LST.

    ``shelves`` may have the roles data, cross, diff and model.
    """
    stores = {
        role: Store(shelf.ignored, shelf.archived, skip_unreadable=settings.skip_unreadable)
        for role, shelf in shelves.items()
        if shelf.ignored
    }
    data, notes = stores["data"], list[str]()
    if "cross" in stores and (both := set(data.names) & set(stores["cross"].names)):
        raise InputError(f"{min(both)} is in both data and cross. Give it to one of them.")
    reading = Reading(**dict(settings.reading), beam_norm=settings.beam_norm, lst_range=hours)
    inside = select_times(data.lst, night_numbers(data.jd, data.location), reading, data.names[0])

    def opened(role: str, pol: str) -> StoredSource | None:
        if role not in stores:
            return None
        store = stores[role]
        own = _polarisation(store, pol, accept_stokes_i=role == "model")
        source = StoredSource(
            store, own, inside if role == "data" else np.ones(store.jd.size, bool)
        )
        declared = None if role == "model" else reading.redundantly_averaged
        if declared is None and store.compressed and source.calibrated:
            declared = True
        if declared:
            source.require_visibilities("redundantly averaged baselines")
        source.redundantly_averaged = declared if source.has_visibilities else False
        return source

    recordings = []
    for pol in _choose_pols(stores, settings.pols, notes):
        first = opened("data", pol)
        assert first is not None
        recordings.append(
            Recordings(
                data=first,
                cross=opened("cross", pol),
                model=opened("model", pol),
                difference=opened("diff", pol),
            )
        )
    inputs = prepare_inputs(recordings, settings, reading)
    if settings.triads:
        present = placed(settings.triads, inputs.feeds[0].data.array) or settings.triads
        notes += [
            f"Left out {t}: no file has its antennas." for t in settings.triads if t not in present
        ]
        settings = settings.model_copy(update={"triads": present})
    files = [row for store in stores.values() for row in store.dropped]
    notes += [f"Left out {row.name}: {row.reason}" for row in files[:3]]
    inputs = replace(inputs, notes=notes + inputs.notes, dropped=files + inputs.dropped)
    return design_estimate(inputs, settings)


def _polarisation(store: Store, wanted: str | None, *, accept_stokes_i: bool = False) -> str:
    holding = f"{store.names[0]} and its like hold {', '.join(store.pols)}"
    return choose_polarisation(
        store.pols, wanted, store.orientation, holding, accept_stokes_i=accept_stokes_i
    )


def _choose_pols(
    stores: Mapping[str, Store], wanted: list[str] | None, notes: list[str]
) -> list[str]:
    """Those that are wanted; or else pI, or every feed that the data's companions have too."""
    data = stores["data"]
    if wanted:
        return list(dict.fromkeys(_polarisation(data, pol) for pol in wanted))
    usable = []
    for pol in data.pols:
        lacking = [
            role
            for role, store in stores.items()
            if pol not in store.pols and not (role == "model" and "pI" in store.pols)
        ]
        if lacking:
            notes.append(f"Left out the polarisation {pol}: the files of {lacking[0]} lack it.")
        else:
            usable.append(pol)
    return ["pI"] if "pI" in usable else usable or data.pols[:1]
