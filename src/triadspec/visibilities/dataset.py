"""One file, or one UVData, from which parts can be read."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyuvdata import UVData

from triadspec.cosmology import SPEED_OF_LIGHT
from triadspec.errors import InputError
from triadspec.offline import offline

# pyuvdata can read the metadata of these formats alone, and then any part of their data.
_PARTIAL_FORMATS = {b"\x89HDF": "uvh5", b"SIMP": "uvfits"}


def _read(path: Path, **options: Any) -> UVData:
    try:
        with offline(), warnings.catch_warnings():
            # Real files draw many warnings about metadata that the estimator never uses.
            warnings.simplefilter("ignore")
            return UVData.from_file(str(path), run_check=False, fix_autos=False, **options)
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(
            f"Cannot read {path} as visibilities: it is truncated, damaged or not in a format "
            f"that pyuvdata reads ({type(error).__name__}: {error}). Check the file."
        ) from None


class Dataset:
    """A file or a UVData. ``header`` holds its metadata, and `load` reads its data."""

    def __init__(self, source: str | Path | UVData) -> None:
        self._path: Path | None = None
        self._format: str | None = None
        self._whole: UVData | None = None
        if isinstance(source, UVData):
            if source.metadata_only:
                raise InputError("The UVData holds no data. Read it with read_data=True.")
            self.name, self.header, self._whole = "the UVData", source, source
            return
        self._path = Path(source)
        self.name = str(source)
        if not self._path.exists():
            raise InputError(f"There is no visibility file {source}. Check the path.")
        if self._path.is_file():
            with self._path.open("rb") as file:
                self._format = _PARTIAL_FORMATS.get(file.read(4))
        if self._format == "uvfits" and self._path.suffix == ".fits":
            self._format = None  # MWA correlator files are FITS too; pyuvdata tells them apart.
        if self._format:
            self.header = _read(self._path, file_type=self._format, read_data=False)
        else:
            self._whole = _read(self._path)
            self.header = self._whole.copy(metadata_only=True)

    def release(self) -> None:
        """Free the data of a file that had to be read whole."""
        if self._path is not None:
            self._whole = None

    def load(self, rows: NDArray, channels: NDArray, pol: int) -> tuple[NDArray, NDArray]:
        """Unprojected data (n_rows, n_channels), NaN where flagged, and each row's weight.

        ``rows`` and ``channels`` are ascending indices on pyuvdata's axes. A weight is the
        number of samples times the integration time.
        """
        if self._format:
            # One slab of the file reads far faster than many thin slices.
            dense = 2 * rows.size > rows[-1] - rows[0]
            read = np.arange(rows[0], rows[-1] + 1) if dense else rows
            options = {"multidim_index": True} if self._format == "uvh5" else {}
            assert self._path is not None
            part = _read(
                self._path,
                file_type=self._format,
                blt_inds=read,
                freq_chans=channels,
                polarizations=[pol],
                **options,
            )
            index: Any = np.s_[np.searchsorted(read, rows), :, 0]
            row_index = index[0]
        else:
            if self._whole is None:
                assert self._path is not None
                self._whole = _read(self._path)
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
