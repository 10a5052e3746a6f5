"""The filtered visibilities of a plan, as its jobs read them."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from shutil import copyfileobj

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.fringe.series import Coefficients, Legs, filtered_rows
from triadspec.estimate.fringe.spool import Entry, Spool
from triadspec.storage.atomic import atomic_path

# The file ends with the place at which its index begins, in so many bytes.
_TAIL = 8


@dataclass(frozen=True)
class Shelf:
    """The series of one source. Each of its integrations has a ``series`` and a ``row`` in that.

    The series is −1 for one that was cut.
    """

    entries: list[Coefficients[Entry]]
    series: NDArray
    row: NDArray


@dataclass(frozen=True, kw_only=True)
class Filtered:
    """The coefficients of every series of a plan, and what the filter does to a signal.

    Attributes
    ----------
    data, models : for each feed, by the integrations of the timeline and of the model
    bin, fold : for each integration of the timeline. No series has both folds.
    kept : (n_feeds, n_bins, n_kinds) the share of the signal's power that passes
    steadiness : for each feed, the share that outlasts the gains' drift. It is put back.
    fewer_modes : the mean of `Projection.fewer_modes`
    """

    spool: Spool
    legs: Legs
    main_lobe: bool
    data: list[Shelf]
    models: list[Shelf | None]
    bin: NDArray
    fold: NDArray
    kept: NDArray
    steadiness: list[float]
    fewer_modes: float
    notes: list[str]

    def read(
        self, feed: int, times: NDArray, raw: Callable[[], NDArray]
    ) -> tuple[NDArray, NDArray]:
        """The visibilities and weights at these times. ``raw`` reads them as they were."""
        data, weights = self._read(self.data[feed], times, raw)
        return data / np.sqrt(self.steadiness[feed]), weights

    def read_model(self, feed: int, times: NDArray, raw: Callable[[], NDArray]) -> NDArray:
        """The same for integrations of the model."""
        shelf = self.models[feed]
        assert shelf is not None
        return self._read(shelf, times, raw)[0]

    def _read(
        self, shelf: Shelf, times: NDArray, raw: Callable[[], NDArray]
    ) -> tuple[NDArray, NDArray]:
        n_pairs, n_channels = shelf.entries[0].channels.shape
        data = np.full((times.size, n_pairs, n_channels), np.nan, dtype=complex)
        weights = np.ones(data.shape[:2])
        unfiltered = None if self.main_lobe else raw()
        for number in np.unique(shelf.series[times]):
            if number >= 0:
                own = shelf.series[times] == number
                data[own], weights[own] = filtered_rows(
                    shelf.entries[number].map(self.spool.get),
                    shelf.row[times[own]],
                    self.legs,
                    None if unfiltered is None else unfiltered[own],
                )
        return data, weights


def write_filtered(filtered: Filtered | None, path: Path) -> None:
    """With a pickle, which suits only a file that the same workflow reads and then deletes."""
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        index = None
        if filtered is not None:
            filtered.spool.file.seek(0)
            copyfileobj(filtered.spool.file, file)
            index = replace(filtered, spool=None)  # type: ignore[arg-type]
        start = file.tell()
        pickle.dump(index, file, pickle.HIGHEST_PROTOCOL)
        file.write(start.to_bytes(_TAIL))


def read_filtered(path: Path) -> Filtered | None:
    spool = Spool(Path(path).open("rb"))  # noqa: SIM115
    spool.file.seek(-_TAIL, 2)
    spool.file.seek(int.from_bytes(spool.file.read()))
    index = pickle.load(spool.file)
    return index and replace(index, spool=spool)
