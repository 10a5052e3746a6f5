"""One file, or one UVData, from which parts can be read."""

import warnings
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from pyuvdata import UVData

from triadspec.cosmology import SPEED_OF_LIGHT
from triadspec.errors import InputError
from triadspec.offline import offline
from triadspec.visibilities.formats import Stored


def _read(stored: Stored, **options: Any) -> UVData:
    options |= {"file_type": stored.file_type, **stored.companions}
    try:
        with offline(), warnings.catch_warnings():
            # Real files draw many warnings about metadata that the estimator never uses.
            warnings.simplefilter("ignore")
            return UVData.from_file(stored.files, run_check=False, fix_autos=False, **options)
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(
            f"Cannot read {stored.name} as visibilities: it is truncated, damaged or not in a "
            f"format that pyuvdata reads ({type(error).__name__}: {error}). Check the file."
        ) from None


class Dataset:
    """Stored data or a UVData. ``header`` holds its metadata, and `load` reads its data."""

    def __init__(self, source: Stored | UVData) -> None:
        self._stored = source if isinstance(source, Stored) else None
        self._whole: UVData | None = None
        if self._stored is None:
            self.name, self.header = "the UVData", cast(UVData, source)
            self._whole = self.header
            if self.header.metadata_only:
                raise InputError("The UVData holds no data. Read it with read_data=True.")
        elif self._stored.reads_in_parts:
            self.name, self.header = self._stored.name, _read(self._stored, read_data=False)
        else:
            self._whole = _read(self._stored)
            self.name, self.header = self._stored.name, self._whole.copy(metadata_only=True)

    def release(self) -> None:
        """Free the data of a file that had to be read whole."""
        if self._stored is not None:
            self._whole = None

    def load(self, rows: NDArray, channels: NDArray, pol: int) -> tuple[NDArray, NDArray]:
        """Unprojected data (n_rows, n_channels), NaN where flagged, and each row's weight.

        ``rows`` and ``channels`` are ascending indices on pyuvdata's axes. A weight is the
        number of samples times the integration time.
        """
        stored = self._stored
        if stored is not None and stored.reads_in_parts:
            # One slab of the file reads far faster than many thin slices.
            dense = 2 * rows.size > rows[-1] - rows[0]
            read = np.arange(rows[0], rows[-1] + 1) if dense else rows
            options = {"multidim_index": True} if stored.file_type == "uvh5" else {}
            part = _read(
                stored,
                blt_inds=read,
                freq_chans=channels,
                polarizations=[pol],
                **options,
            )
            index: Any = np.s_[np.searchsorted(read, rows), :, 0]
            row_index = index[0]
        else:
            if self._whole is None:
                assert stored is not None
                self._whole = _read(stored)
            part, row_index = self._whole, rows
            index = np.s_[rows[:, None], channels, list(part.polarization_array).index(pol)]
        data = part.data_array[index].astype(complex)
        data[part.flag_array[index] | ~np.isfinite(data) | (data == 0)] = np.nan
        data *= _unprojection(part, row_index, self.header.freq_array[channels])
        counts = np.where(np.isnan(data), 0, np.abs(part.nsample_array[index])).sum(axis=1)
        samples = counts / np.maximum((~np.isnan(data)).sum(axis=1), 1)
        # Some pipelines leave nsample at zero on good data.
        return data, np.where(samples > 0, samples, 1) * part.integration_time[row_index]


def _unprojection(part: UVData, rows: NDArray, frequencies: NDArray) -> NDArray | float:
    """The factors that undo phasing to a phase centre.

    Closure phases ignore it, but it would move the foregrounds in the visibilities' delay spectra.
    """
    drifting = [
        number
        for number, centre in part.phase_center_catalog.items()
        if centre["cat_type"] == "unprojected"
    ]
    phased = ~np.isin(part.phase_center_id_array[rows], drifting)
    if not phased.any():
        return 1.0
    w = np.where(phased, part.uvw_array[rows, 2], 0.0)
    return np.exp(2j * np.pi * w[:, None] * frequencies / SPEED_OF_LIGHT)
