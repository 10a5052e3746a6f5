"""Flags that are kept apart from the data, in pyuvdata's UVFlag."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np
from numpy.typing import NDArray
from pyuvdata import UVFlag

from triadspec.errors import InputError
from triadspec.instrument.band import Band
from triadspec.visibilities.failures import reading_file
from triadspec.visibilities.times import DAY, SAME_TIME, merge

# A flag holds until half-way to the next, but for no more than this many seconds in all.
_LONGEST_STEP = 60.0


def _step(values: NDArray) -> float:
    return float(np.diff(np.unique(values)).min()) if np.ptp(values) > 0 else 0.0


def _read(given: Any) -> UVFlag:
    uvflag = given
    if not isinstance(uvflag, UVFlag):
        with reading_file(str(given), "UVFlag"):
            uvflag = UVFlag(str(given), run_check=False)
    if uvflag.mode != "flag":
        raise InputError(
            f"{_name(given)} holds a metric and no flags. Give the flags, or make them with "
            "UVFlag.to_flag."
        )
    return uvflag


def _name(given: Any) -> str:
    return "the UVFlag" if isinstance(given, UVFlag) else str(given)


@dataclass(frozen=True)
class _Axes:
    """A UVFlag's distinct dates, the one of each of its rows, its frequencies and its kind."""

    jd: NDArray
    time_of_row: NDArray
    frequencies: NDArray
    kind: str

    @classmethod
    def of(cls, uvflag: UVFlag) -> Self:
        first, time_of_row = merge(uvflag.time_array, SAME_TIME / DAY)
        return cls(uvflag.time_array[first], time_of_row, np.ravel(uvflag.freq_array), uvflag.type)


@lru_cache(maxsize=10_000)
def _axes_of_file(path: str, *stamp: int) -> _Axes:
    """Many data files lie near each flag file, which is read once for all of them."""
    return _Axes.of(_read(path))


def _axes(given: Any) -> _Axes:
    if isinstance(given, UVFlag):
        return _Axes.of(_read(given))
    status = Path(given).stat()
    return _axes_of_file(str(given), status.st_ino, status.st_size, status.st_ctime_ns)


def _span(given: Any) -> tuple[float, float]:
    """The first and last date of some flags."""
    if isinstance(given, UVFlag):
        jd = given.time_array
    elif not Path(given).is_file():
        raise InputError(f"There is no flag file {given}. Check the path.")
    else:
        # UVFlag cannot read a header alone.
        with reading_file(str(given), "UVFlag"), h5py.File(given) as file:
            jd = file["Header/time_array"][()]
    return jd.min(), jd.max()


def _reach(durations: NDArray) -> float:
    """No flag bears on integrations that are centred further from it than this, in days."""
    return max(float(durations.max()), _LONGEST_STEP) / DAY


class FlagFiles:
    """Any number of UVFlag files or objects, of which only the dates are read."""

    def __init__(self, given: Sequence[Any]) -> None:
        self._given = given
        self._spans = np.array([_span(item) for item in given]).reshape(-1, 2)

    def near(self, jd: NDArray, durations: NDArray) -> list[Any]:
        """Those that may bear on these dates; or else the nearest, so that the lack is noticed."""
        gap = np.maximum(self._spans[:, 0] - jd.max(), jd.min() - self._spans[:, 1])
        chosen = np.flatnonzero(gap <= max(gap.min(initial=np.inf), _reach(durations)))
        return [self._given[index] for index in chosen]


class _FlagFile:
    """One UVFlag, matched to a band. The flags themselves are loaded when they are needed."""

    def __init__(self, given: Any, axes: _Axes, band: Band, pol: int) -> None:
        self._given, self._pol, self.name = given, pol, _name(given)
        self.jd, self._time_of_row, self._kind = axes.jd, axes.time_of_row, axes.kind
        self._step = min(_step(self.jd) * DAY, _LONGEST_STEP)
        reach = 0.505 * max(_step(axes.frequencies), band.channel_width)
        self.channels = np.abs(axes.frequencies[:, None] - band.frequencies) <= reach
        self._columns: dict[Any, int] = {}
        self._cube: NDArray | None = None

    def _load(self) -> NDArray:
        """Flags (n_times, n_columns + 1, n_channels). The last column is for what is absent."""
        uvflag = _read(self._given)
        pols = list(uvflag.polarization_array)
        # Flags of one polarisation hold for all, as they do in pyuvdata.
        chosen = [pols.index(self._pol)] if self._pol in pols else slice(None)
        stored = uvflag.flag_array[..., chosen].any(axis=-1)
        if self._kind == "antenna":
            stored = stored.transpose(2, 0, 1)
        flags = np.stack([stored[..., near].any(axis=-1) for near in self.channels.T], axis=-1)

        time = self._time_of_row
        if self._kind == "baseline":
            ends = np.sort(np.column_stack([uvflag.ant_1_array, uvflag.ant_2_array]), axis=1)
            pairs, column = np.unique(ends, axis=0, return_inverse=True)
            self._columns = {(i, j): n for n, (i, j) in enumerate(pairs.tolist())}
        elif self._kind == "antenna":
            self._columns = {number: n for n, number in enumerate(uvflag.ant_array.tolist())}
            time, column = time[:, None], np.arange(len(self._columns))
        else:
            column = np.zeros(time.size, dtype=int)
        cube = np.zeros((self.jd.size, column.max() + 2, flags.shape[-1]), dtype=bool)
        cube[time, column], cube[:, -1] = flags, True
        return cube

    def release(self) -> None:
        self._cube = None

    def during(self, jd: NDArray, durations: NDArray) -> tuple[NDArray, NDArray]:
        """The start and stop, among this file's times, of those that bear on each row."""
        reach = (0.505 * np.maximum(durations, self._step) + SAME_TIME) / DAY
        return np.searchsorted(self.jd, jd - reach), np.searchsorted(self.jd, jd + reach)

    def add_to(self, flags: NDArray, jd: NDArray, durations: NDArray, ends: NDArray) -> None:
        start, stop = self.during(jd, durations)
        if (start == stop).all():
            return
        if self._cube is None:
            self._cube = self._load()
        if self._kind == "baseline":
            pairs = np.sort(ends, axis=1).tolist()
            columns = np.array([[self._columns.get((i, j), -1) for i, j in pairs]])
        elif self._kind == "antenna":
            columns = np.array([[self._columns.get(n, -1) for n in end] for end in ends.T.tolist()])
        else:
            columns = np.zeros((1, jd.size), dtype=int)
        for offset in range((stop - start).max()):
            rows = np.flatnonzero(start + offset < stop)
            flags[rows] |= self._cube[start[rows] + offset, columns[:, rows]].any(axis=0)


class ExternalFlags:
    """The union of UVFlag files or objects: waterfalls, or flags by antenna or by baseline.

    A visibility is flagged by any flag that overlaps it in time and frequency, so the two grids
    need not be the same.
    """

    def __init__(
        self, given: Sequence[Any], band: Band, pol: int, jd: NDArray, durations: NDArray
    ) -> None:
        """Only the flags near these integrations are kept."""
        near, reach = FlagFiles(given).near(jd, durations), _reach(durations)
        self._files = [_FlagFile(item, _axes(item), band, pol) for item in near]
        self._spans = np.array([(file.jd[0] - reach, file.jd[-1] + reach) for file in self._files])
        self._n_channels, self._loaded = band.n_channels, set[int]()
        covered = np.any([file.channels.any(axis=0) for file in self._files], axis=0)
        if not covered.all():
            raise InputError(
                f"The flags ({self._files[0].name}) have no channel at "
                f"{band.frequencies[~covered][0] / 1e6:.3f} MHz. Choose a band that they cover."
            )

    def require_times(self, jd: NDArray, durations: NDArray, name: str) -> None:
        """Refuse integrations that no file covers, since they would pass for clean."""
        covered, order = np.zeros(jd.size, dtype=bool), np.argsort(jd)
        for file, (first, last) in zip(
            self._files, np.searchsorted(jd[order], self._spans), strict=True
        ):
            own = order[first:last]
            start, stop = file.during(jd[own], durations[own])
            covered[own] |= stop > start
        if not covered.all():
            raise InputError(
                f"The flags do not cover {(~covered).sum()} of the {jd.size} integrations of "
                f"{name}, the first at JD {jd[~covered][0]:.5f}. Give the flags of every file."
            )

    def of(self, jd: NDArray, durations: NDArray, ends: NDArray) -> NDArray:
        """A mask (n_rows, n_channels) for rows with these times, and antennas (n_rows, 2)."""
        flags = np.zeros((jd.size, self._n_channels), dtype=bool)
        near = (self._spans[:, 0] <= jd.max()) & (self._spans[:, 1] >= jd.min())
        needed = set(np.flatnonzero(near).tolist())
        for index in self._loaded - needed:
            self._files[index].release()
        self._loaded = needed
        for index in needed:
            self._files[index].add_to(flags, jd, durations, ends)
        return flags
