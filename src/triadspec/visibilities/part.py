"""One data set's share of an observation."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from triadspec.errors import InputError
from triadspec.instrument.array import Pair, ordered
from triadspec.instrument.band import Band
from triadspec.visibilities.channels import channels_in_band
from triadspec.visibilities.dataset import Dataset
from triadspec.visibilities.flags import ExternalFlags
from triadspec.visibilities.flux_scale import FluxScale
from triadspec.visibilities.fringes import Rows


class Part:
    """Where a data set's rows and channels belong in the whole observation.

    ``time`` and ``rank`` are those of `CommonTimes`, for ``dataset.cross_rows``. Each of its
    integrations gets the autocorrelations that are nearest to it.
    """

    def __init__(
        self, dataset: Dataset, pol: int, scale: FluxScale, band: Band, time: NDArray, rank: NDArray
    ) -> None:
        header = dataset.header
        self.dataset, self.pol, self.times = dataset, pol, np.unique(time[time >= 0])
        self._time, self._rank = np.full(header.Nblts, -1), np.zeros(header.Nblts, dtype=int)
        self._time[dataset.cross_rows], self._rank[dataset.cross_rows] = time, rank
        self._place_autos()
        self.channels, self.band_channels = channels_in_band(header.freq_array, band)
        self._factors = scale.factors(header.freq_array[self.channels])
        ends = np.column_stack([header.ant_1_array, header.ant_2_array])
        _, first, self._pair_of_row = np.unique(
            ends.astype(np.int64) @ [1 << 32, 1], return_index=True, return_inverse=True
        )
        self._ends = ends[first]
        self._held = [(i, j) for i, j in self._ends.tolist()]
        self.pairs = [(i, j) for i, j in self._held if i != j]
        self.autos = [i for i, j in self._held if i == j]
        averaged = np.unique(self._pair_of_row[(self._rank > 0) & (self._time >= 0)])
        self.averaged_pairs = {ordered(self._held[index]) for index in averaged}

    def _place_autos(self) -> None:
        header, cross = self.dataset.header, self.dataset.cross_rows
        rows = np.flatnonzero(header.ant_1_array == header.ant_2_array)
        if rows.size == 0 or cross.size == 0:
            return
        jd, first = np.unique(header.time_array[cross], return_index=True)
        nearest = np.searchsorted((jd[1:] + jd[:-1]) / 2, header.time_array[rows])
        time = self._time[cross[first[nearest]]]
        order = np.argsort(np.abs(header.time_array[rows] - jd[nearest]), kind="stable")
        cells = time * (int(header.ant_1_array.max()) + 1) + header.ant_1_array[rows].astype(int)
        best = order[np.unique(cells[order], return_index=True)[1]]
        self._time[rows[best]] = time[best]

    def fill(
        self,
        into: Rows,
        slot: NDArray,
        pairs: Sequence[Pair],
        flags: ExternalFlags | None,
        trust_nsample: Callable[[], bool],
    ) -> None:
        """Copy this data set's share to ``slot[time]``."""
        column = {pair: index for index, pair in enumerate(pairs)}
        forward = np.array([column.get((i, j), -1) for i, j in self._held], dtype=int)
        backward = np.array([column.get((j, i), -1) for i, j in self._held], dtype=int)
        columns = np.where(forward >= 0, forward, backward)[self._pair_of_row]
        wanted = np.flatnonzero((self._time >= 0) & (slot[self._time] >= 0) & (columns >= 0))
        if wanted.size == 0 or self.channels.size == 0:
            return
        values, weights = self._load(wanted, flags, trust_nsample)
        np.conjugate(values, out=values, where=(forward < 0)[self._pair_of_row[wanted], None])
        cells = (slot[self._time[wanted]], self._rank[wanted], columns[wanted])
        whole = np.array_equal(self.band_channels, np.arange(into.data.shape[-1]))
        if whole and np.isnan(into.jd[cells]).all():
            into.data[cells] = values
        else:
            self._place(into.data, cells, values)
        into.weights[cells] = weights
        into.jd[cells] = self.dataset.header.time_array[wanted]

    def _load(
        self, rows: NDArray, flags: ExternalFlags | None, trust_nsample: Callable[[], bool]
    ) -> tuple[NDArray, NDArray]:
        dataset = self.dataset
        block = dataset.load(rows, self.channels, self.pol)
        missing = block.flags
        if flags is not None:
            ends = self._ends[self._pair_of_row[rows]]
            external = flags.of(dataset.header.time_array[rows], dataset.durations[rows], ends)
            missing = missing | external[:, self.band_channels]
        # What an earlier pipeline has filled in holds foregrounds, and none of the signal.
        filled = ~missing & (block.nsample <= 0)
        # Some programs count no samples in autocorrelations.
        filled &= np.diff(self._ends[self._pair_of_row[rows]]) != 0
        if filled.any() and trust_nsample():
            missing = missing | filled
        values = block.data if (self._factors == 1).all() else block.data * self._factors
        values[missing] = np.nan
        counts = np.where(missing, 0, block.nsample).sum(axis=1, dtype=float)
        samples = counts / np.maximum(np.count_nonzero(~missing, axis=1), 1)
        return values, np.where(samples > 0, samples, 1) * dataset.durations[rows]

    def _place(self, data: NDArray, cells: tuple[NDArray, ...], values: NDArray) -> None:
        channels, first = np.unique(self.band_channels, return_index=True)
        merged = values[:, first]
        # Where spectral windows overlap, the first that is not flagged gives the value.
        for repeat in np.setdiff1d(np.arange(values.shape[1]), first):
            target = merged[:, np.searchsorted(channels, self.band_channels[repeat])]
            np.copyto(target, values[:, repeat], where=np.isnan(target))
        index = (*(axis[:, None] for axis in cells), channels)
        earlier = data[index]
        if (np.abs(earlier - merged) > 1e-6 * np.abs(merged)).any():
            raise InputError(
                f"{self.dataset.name} and an earlier file hold different data for the same time, "
                "baseline and channel. If they are independent halves, give one as [[cross]]; if "
                "one is a difference, give it as [[reading.diff]]."
            )
        data[index] = np.where(np.isnan(merged), earlier, merged)
