"""Beam files, read through pyuvdata at only the frequencies that are needed."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import yaml
from astropy import units
from numpy.typing import NDArray

from triadspec.errors import InputError
from triadspec.instrument.offline import offline

# An MWA tile's lobes are tens of degrees wide. pyuvdata's default of 5 takes 51 MB a frequency.
_MWA_PIXELS_PER_DEGREE = 2
# CST's columns for the whole field, and for its square: directivity, gain and realised gain.
_CST_FIELDS, _CST_POWERS = ("abs(e)", "abs(v)"), ("abs(dir.)", "abs(gain)", "abs(grlz)")


class BeamFile:
    """A file of any format that pyuvdata reads. ``frequencies`` are all that it has, in Hz."""

    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise InputError(
                f"There is no beam file {path}. Give a file's path, hera, mwa, ska_low, airy:D, "
                "gaussian:D or station:D."
            )
        self._path = path
        self._cst: dict[str, Any] | None = None
        self._whole: Any = None
        with self._explaining():
            if path.suffix.lower() in (".h5", ".hdf5"):
                self.frequencies = _mwa_frequencies(path)
            elif path.suffix.lower() in (".yaml", ".yml"):
                settings = yaml.safe_load(path.read_bytes())
                self._cst = settings
                self.frequencies = np.array(settings["frequencies"], dtype=float)
            else:
                self._whole = _from_file(path)
                self.frequencies = self._whole.freq_array

    def read(self, chosen: NDArray) -> Any:
        """A UVBeam of the frequencies with these indices, which span a range without gaps."""
        with self._explaining():
            if self._whole is not None:
                return self._whole.select(freq_chans=chosen, run_check=False, inplace=False)
            if self._cst is not None:
                return _read_cst(self._path, self._cst, chosen)
            wanted = self.frequencies[chosen]
            return _from_file(
                self._path,
                freq_range=(wanted.min() - 1, wanted.max() + 1),
                pixels_per_deg=_MWA_PIXELS_PER_DEGREE,
            )

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:
            raise InputError(
                f"pyuvdata cannot read {self._path} as a beam ({type(error).__name__}: {error})."
            ) from None


def _from_file(path: Path, **options: Any) -> Any:
    from pyuvdata import UVBeam

    with offline():
        return UVBeam.from_file(str(path), run_check=False, **options)


def _mwa_frequencies(path: Path) -> NDArray:
    """The MWA's file names each dipole's modes by their frequency, as in X16_150000000."""
    with h5py.File(path) as file:
        names = [name for name in file if re.fullmatch(r"[XY]\d+_\d+", name)]
    if not names:
        raise InputError(f"{path} is not the MWA's beam file. Give other beams as beamfits.")
    return np.unique([float(name.partition("_")[2]) for name in names])


def _read_cst(path: Path, settings: dict[str, Any], chosen: NDArray) -> Any:
    """pyuvdata ignores the field's unit and the order of the rows, so it is given tidy copies."""
    kept = dict(settings)
    kept["frequencies"] = [float(settings["frequencies"][index]) for index in chosen]
    kept["filenames"] = [f"{index}.txt" for index in chosen]
    if isinstance(settings["feed_pol"], list) and len(settings["feed_pol"]) > 1:
        kept["feed_pol"] = [settings["feed_pol"][index] for index in chosen]
    header = "Theta [deg.] Phi [deg.] Abs(E) [V/m]\n-"
    with tempfile.TemporaryDirectory() as scratch:
        for index in chosen:
            rows = _cst_field(path.parent / settings["filenames"][index])
            np.savetxt(Path(scratch) / f"{index}.txt", rows, "%.10g", header=header, comments="")
        copy = Path(scratch) / "beam.yaml"
        copy.write_text(yaml.safe_dump(kept), encoding="utf-8")
        return _from_file(copy)


def _cst_field(path: Path) -> NDArray:
    """Rows of θ and φ in degrees and |E| in V/m. θ runs fastest, and φ runs from 0 to below 360."""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        titles = re.findall(r"([^\[\]]+)\[([^\]]*)\]", file.readline())
        values = np.loadtxt(file, skiprows=1)
    columns = {
        name.replace(" ", "").lower(): (column, unit.strip())
        for (name, unit), column in zip(titles, values.T, strict=False)
    }
    name = next((name for name in _CST_FIELDS + _CST_POWERS if name in columns), None)
    if name is None or not {"theta", "phi"} <= set(columns):
        raise InputError(f"{path} needs the columns Theta, Phi and Abs(E). Export them from CST.")
    field = _linear_field(*columns[name], is_power=name in _CST_POWERS, path=path)
    theta, phi = (
        angle if "deg" in unit.lower() else np.degrees(angle)
        for angle, unit in (columns["theta"], columns["phi"])
    )
    # CST can also run θ from −180° to 180°, through the zenith, over half a turn of φ.
    if theta.min() < 0:
        pole = np.isclose(theta % 180, 0)
        theta, phi, field = (np.concatenate([each, each[pole]]) for each in (theta, phi, field))
        opposite = np.concatenate([(theta[: pole.size] < 0), theta[pole.size :] >= 0])
        theta, phi = np.abs(theta), np.where(opposite, phi + 180, phi)
    grid = np.column_stack([phi.round(6) % 360, theta.round(6)]).round(6)
    grid, first = np.unique(grid, axis=0, return_index=True)
    return np.column_stack([grid[:, 1], grid[:, 0], field[first]])


def _linear_field(values: NDArray, unit: str, *, is_power: bool, path: Path) -> NDArray:
    """|E| from a field or a power, in a unit such as V/m, dBV/m, dB(uV/m) or dBi."""
    in_decibels = unit.lower().startswith("db")
    if in_decibels:
        unit = unit[2:].strip("() ")
        # A level is 10 log₁₀ of a power, and so 20 log₁₀ of a field.
        values = 10 ** (values / 20)
    elif values.min() < 0:
        raise InputError(
            f"{path} has magnitudes below zero, and its header does not say dB. Export it again "
            "on a linear scale."
        )
    elif is_power:
        values = np.sqrt(values)
    if is_power or not unit:
        return values
    try:
        return values * units.Unit(unit.removesuffix("/m").replace("v", "V")).to(units.V)
    except ValueError:
        raise InputError(f"{path} gives the field in '{unit}'. Export it in V/m.") from None
