"""One polarisation of a store, as a source like any other."""

from collections import OrderedDict
from collections.abc import Iterator, Sequence
from typing import Self

import h5py
import numpy as np
from numpy.typing import DTypeLike, NDArray

from triadspec.errors import InputError
from triadspec.instrument.array import AntennaArray, Pair, ordered
from triadspec.season.store import Store
from triadspec.season.store_file import Layout, Segment, reading_store
from triadspec.visibilities.arrays import Visibilities
from triadspec.visibilities.averaged import Representatives
from triadspec.visibilities.loops import Loops
from triadspec.visibilities.recording import Recording, name_of_files

# Well below the usual limit of 1024 open files, for all the sources of a field together.
_MOST_OPEN = 400
_open: OrderedDict[tuple[Segment, str], h5py.Dataset] = OrderedDict()


def _rows(segment: Segment, name: str, rows: NDArray) -> NDArray:
    """The datasets that were read last stay open, since each night is read again for each bin."""
    with reading_store(segment.path):
        dataset = _open.pop((segment, name), None)
        if dataset is None:
            # HDF5 closes the file with the last of its datasets.
            dataset = h5py.File(segment.path, rdcc_nbytes=0)[segment.group][name]
        _open[segment, name] = dataset
        if len(_open) > _MOST_OPEN:
            _open.popitem(last=False)
        if rows[-1] - rows[0] + 1 == rows.size and (np.diff(rows) == 1).all():
            return dataset[rows[0] : rows[-1] + 1]
        distinct, repeat = np.unique(rows, return_inverse=True)
        runs = np.split(distinct, np.flatnonzero(np.diff(distinct) > 1) + 1)
        return np.concatenate([dataset[run[0] : run[-1] + 1] for run in runs])[repeat]


def _columns_of(held: NDArray, wanted: NDArray) -> NDArray:
    """Where each row of antennas in ``wanted`` is among the ascending rows ``held``, or −1."""
    digits = (1 << 20) ** np.arange(held.shape[1])[::-1]
    ours, theirs = wanted.astype(np.int64) @ digits, held.astype(np.int64) @ digits
    place = np.minimum(np.searchsorted(theirs, ours), len(held) - 1)
    return np.where(theirs[place] == ours, place, -1)


class StoredSource(Recording):
    """The integrations of a store that are in the mask ``chosen``.

    Raw data of format 1 have only closure phases. Their visibilities read as 1 where they were not
    flagged, and `close` gives the stored phases.
    """

    def __init__(self, store: Store, pol: str, chosen: NDArray) -> None:
        super().__init__()
        self.pol, self.orientation, self.band = pol, store.orientation, store.band
        self.telescope, self.location = store.layout.telescope, store.location
        self.calibrated, self.notes = bool(store.layout.calibrated), list(store.notes)
        self.jd, self.lst, self.durations = (
            a[chosen] for a in (store.jd, store.lst, store.duration)
        )
        self.pointing = None if (store.pointing[chosen, 2] == 1).all() else store.pointing[chosen]
        inside = [holding for holding in store.holdings if chosen[holding.time].any()]
        self.name = name_of_files(store.names_at(chosen))
        self._holdings = [holding for holding in inside if holding.pol == pol]
        self._index_rows(chosen)

        layouts = {id(each.segment): each.segment.layout for each in inside}.values()
        held = np.unique(np.concatenate([layout.pairs for layout in layouts]), axis=0).tolist()
        self.pairs = [(i, j) for i, j in held if i != j]
        self.autos = [i for i, j in held if i == j]
        self.averaged_pairs = {
            (i, j) for own in layouts for i, j in own.pairs[own.averaged].tolist()
        }
        self.observed = {number for layout in layouts for number in layout.observed.tolist()}
        self.whole_array = AntennaArray(store.positions)
        self.array = AntennaArray({n: store.positions[n] for n in self.observed})
        self._only_phases = [h for h in self._holdings if h.segment.layout.triads is not None]

    def _index_rows(self, chosen: NDArray) -> None:
        """List the holding and the row of each stored integration, in order of time."""
        number = np.where(chosen, np.cumsum(chosen) - 1, -1)
        entries = [
            [number[each.time], np.full(each.rows.size, index), each.rows]
            for index, each in enumerate(self._holdings)
        ]
        table = np.concatenate([np.zeros((3, 0), dtype=int), *entries], axis=1)
        self._time, self._holding, self._row = table[:, np.argsort(table[0], kind="stable")]
        self._segments = list({id(h.segment): h.segment for h in self._holdings}.values())
        places = {id(segment): place for place, segment in enumerate(self._segments)}
        self._segment = np.array([places[id(h.segment)] for h in self._holdings], int)[
            self._holding
        ]

    def _shares(self, times: NDArray) -> Iterator[tuple[Segment, NDArray, NDArray]]:
        """Each segment that has any of the times, with their places in ``times`` and its rows."""
        start, stop = (np.searchsorted(self._time, times, side) for side in ("left", "right"))
        place = np.repeat(np.arange(times.size), stop - start)
        entry = start[place] + np.arange(place.size) - np.searchsorted(place, place)
        for number in np.unique(self._segment[entry]):
            own = self._segment[entry] == number
            yield self._segments[number], place[own], self._row[entry[own]]

    def _fetch(self, times: NDArray, pairs: Sequence[Pair]) -> tuple[NDArray, NDArray]:
        data = np.full((times.size, len(pairs), self.band.n_channels), np.nan, dtype=complex)
        weights = np.ones(data.shape[:2])
        for segment, places, rows in self._shares(times):
            ends = np.array(self._stand_ins(segment.layout, pairs))
            columns = _columns_of(segment.layout.pairs, np.sort(ends, axis=1))
            cells, held = np.ix_(places, columns >= 0), columns[columns >= 0]
            weights[cells] = _rows(segment, "weights", rows)[:, held]
            if segment.layout.triads is None:
                values = _rows(segment, "visibilities", rows).take(held, axis=1)
                backwards = (ends[:, 0] > ends[:, 1])[columns >= 0, None]
                data[cells] = np.conjugate(values, out=values, where=backwards)
            else:
                data[cells] = np.where(_unflagged(segment, rows)[:, held], 1, np.nan)
        return data, weights

    def _stand_ins(self, layout: Layout, pairs: Sequence[Pair]) -> Sequence[Pair]:
        """The baselines to read for these. Compressed nights may each keep others of a group."""
        if not (layout.compressed and self.redundantly_averaged):
            return pairs
        held = {(i, j) for i, j in layout.pairs.tolist() if i != j}
        if all(ordered(pair) in held for pair in pairs):
            return pairs
        twins = Representatives(self.whole_array, held).of(self.whole_array.vectors(pairs))
        found = zip(pairs, twins, strict=True)
        return [pair if ordered(pair) in held else twin or pair for pair, twin in found]

    def close(self, times: NDArray, loops: Loops, dtype: DTypeLike) -> tuple[Visibilities, NDArray]:
        visibilities, phasors = super().close(times, loops, dtype)
        for segment, places, rows in self._shares(times) if self._only_phases else ():
            if segment.layout.triads is not None:
                columns = _columns_of(segment.layout.triads, np.sort(loops.legs[..., 0], axis=1))
                phases = _rows(segment, "phase", rows)[:, columns] * loops.sign[:, None]
                phases[:, columns < 0] = np.nan
                phasors[places] *= np.cos(phases) + 1j * np.sin(phases)
        return visibilities, phasors

    def origin_of(self, time: int) -> str:
        return self._holdings[self._holding[np.searchsorted(self._time, time)]].name

    @property
    def has_visibilities(self) -> bool:
        return not self._only_phases

    def require_visibilities(self, purpose: str) -> None:
        """Refuse raw data of format 1, for what their closure phases cannot give."""
        if self._only_phases:
            holding = self._only_phases[0]
            raise InputError(
                f"{holding.segment.path} has format 1, which holds only the closure phases of "
                f"{holding.name}, and so cannot give {purpose}. Restore that file, and it is "
                "extracted again."
            )

    def half(self, difference: Recording, sign: int) -> Self:
        self.require_visibilities("halves from sums and differences")
        return super().half(difference, sign)


def _unflagged(segment: Segment, rows: NDArray) -> NDArray:
    """A mask (n_rows, n_pairs, n_channels) of the baselines that are in any unflagged triad."""
    assert segment.layout.triads is not None
    known = ~np.isnan(_rows(segment, "phase", rows))
    found = np.zeros((rows.size, len(segment.layout.pairs), known.shape[2]), dtype=bool)
    for legs in ([0, 1], [1, 2], [0, 2]):
        columns = _columns_of(segment.layout.pairs, segment.layout.triads[:, legs])
        for triad, column in enumerate(columns):
            found[:, column] |= known[:, triad]
    return found
