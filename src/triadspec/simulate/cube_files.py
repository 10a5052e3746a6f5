"""The signal model ``cubes``: a user's arrays, and 21cmFAST's saved boxes and light cones."""

import zipfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from astropy.cosmology import Planck18
from numpy.typing import NDArray

from triadspec.errors import InputError
from triadspec.instrument.band import Band
from triadspec.physics.cosmology import Distances
from triadspec.settings import Paths
from triadspec.simulate.build import channel_depth
from triadspec.simulate.instrument_file import Instrument
from triadspec.simulate.tiled_signal import as_laid, observe_tiles
from triadspec.sky.reionisation import MARGIN, release_of
from triadspec.sky.tiling import MIRROR_FROM, Tile
from triadspec.visibilities.recording import name_of_files

_MIN_CELLS = 16
# A coeval box further than this from the band's redshift is worth a note.
_REDSHIFT_SLACK = 0.25
# 21cmFAST's cells, in Mpc, if it is given no size.
_DEFAULT_CELL = 1.5
# Before this release, 21cmFAST cuts the side of such a box to whole Mpc, and so shrinks the cells.
_ROUNDS_FROM = (4, 2)
# A light cone made with apply_rsds keeps its undistorted temperatures too.
_DISTORTED = "brightness_temp_with_rsds"


@dataclass(frozen=True)
class Volume:
    """Temperatures in mK on the axes (x, y, line of sight), in cubic cells of ``cell_size`` Mpc.

    Distance rises along the last axis. A coeval box may know its ``redshift``. ``distorted``
    marks a light cone whose cells 21cmFAST has moved into redshift space.
    """

    cells: NDArray
    cell_size: float
    periodic: bool
    redshift: float | None = None
    distorted: bool = False


def _part_in_band(path: Path, slices: int, centre: float, cell_size: float, band: Band) -> slice:
    """The slices of a light cone that the band sees, if its centre lies at the slice ``centre``."""
    reach = (band.n_channels - 1) / 2 * channel_depth(band) / cell_size
    room = min(centre, slices - 1 - centre)
    if reach > room + 0.5:
        raise InputError(
            f"{path} does not cover the band {band}, which needs {reach * cell_size:.0f} Mpc on "
            f"each side of z = {Distances.at(band.centre).redshift:.2f}; the file has "
            f"{max(room, 0) * cell_size:.0f} Mpc. Give a deeper light cone, or choose another band."
        )
    count = min(int(np.ceil(2 * reach)) + 1 + 2 * MARGIN, slices)
    first = int(np.clip(round(centre - (count - 1) / 2), 0, slices - count))
    return slice(first, first + count)


def _require_cube(path: Path, cells: Any) -> None:
    shape = cells.shape
    if len(shape) != 3 or shape[0] != shape[1] or min(shape) < _MIN_CELLS:
        raise InputError(
            f"{path} has the shape {shape}. A cube needs the axes x, y and line of sight, with "
            f"x and y equally long, and at least {_MIN_CELLS} cells along each."
        )
    if cells.dtype.kind not in "fiu":
        raise InputError(f"{path} holds {cells.dtype} values. Give real temperatures, in mK.")


def _read_array(path: Path, cell_size: float | None, periodic: bool | None, band: Band) -> Volume:
    try:
        cells = np.load(path, mmap_mode="r")
        if isinstance(cells, np.lib.npyio.NpzFile):
            with cells as archive:
                arrays = [archive[name] for name in archive.files]
            (cells,) = (array for array in arrays if array.ndim > 1)
    except (ValueError, EOFError, OSError, zipfile.BadZipFile):
        raise InputError(
            f"{path} is not a whole .npy file, an .npz file with one cube, or a file that "
            "21cmFAST saved. Save the cube again with numpy.save."
        ) from None
    _require_cube(path, cells)
    if cell_size is None:
        raise InputError(
            f"{path} does not give its cells' size. Set signal.cubes.cell_size, in Mpc."
        )
    if periodic is None:
        if len(set(cells.shape)) > 1:
            raise InputError(f"{path} may be a box or a light cone. Set signal.cubes.periodic.")
        periodic = True
    if not periodic:
        slices = cells.shape[2]
        cells = cells[..., _part_in_band(path, slices, (slices - 1) / 2, cell_size, band)]
    return Volume(cells, cell_size, periodic)


def _cell_size(inputs: h5py.Group) -> float:
    options = inputs["simulation_options"].attrs
    cells = options["HII_DIM"]
    if "BOX_LEN" in options:
        return float(options["BOX_LEN"] / cells)
    side = cells * options.get("LOWRES_CELL_SIZE_MPC", _DEFAULT_CELL)
    if release_of(str(inputs.attrs["21cmFAST-version"])) < _ROUNDS_FROM:
        return float(int(side) / cells)
    return float(np.round(side, 3) / cells)


def _lacks_velocity_gradients(file: h5py.File) -> bool:
    """Whether a light cone may be the file that `run_lightcone` wrote as it went.

    21cmFAST corrects for the gradients only in memory, after its last checkpoint. That leaves the
    temperatures in double precision, unless there is a spin temperature.
    """
    fields = file["lightcones"]
    checkpointed = file.attrs["last_completed_node"] >= 0
    return checkpointed and "los_velocity" in fields and fields["brightness_temp"].dtype == "f4"


def _read_light_cone(path: Path, file: h5py.File, band: Band) -> Volume:
    fields = file["lightcones"]
    inputs = file["InputParameters"]
    distorted = _DISTORTED in fields
    cells = fields[_DISTORTED if distorted else "brightness_temp"]
    _require_cube(path, cells)
    if file.attrs["last_completed_lcidx"] > 0:
        raise InputError(f"{path} is a light cone that 21cmFAST has not finished. Finish it.")
    if not distorted and _lacks_velocity_gradients(file):
        raise InputError(
            f"{path} looks like a checkpoint of run_lightcone, whose temperatures lack the "
            "correction for velocity gradients. Call run_lightcone without lightcone_filename, and "
            "save the light cone that it returns."
        )
    # Redshift-space distortions spoil the slices in these buffers.
    near, far = file.attrs.get("lowz_buffer_pixels", 0), file.attrs.get("highz_buffer_pixels", 0)
    distances = file["lightcone_distances"][near : cells.shape[2] - far]
    cell_size = _cell_size(inputs)
    if not np.allclose(np.diff(distances), cell_size, rtol=1e-3):
        raise InputError(
            f"The slices of {path} are not {cell_size:.4g} Mpc apart, as its cells are wide. "
            "Make the light cone at the resolution of its boxes."
        )
    own = inputs["cosmo_params"].attrs
    cosmology = Planck18.clone(H0=100 * own["hlittle"], Om0=own["OMm"], Ob0=own["OMb"])
    centre = (Distances.at(band.centre, cosmology).per_radian - distances[0]) / cell_size
    part = _part_in_band(path, distances.size, centre, cell_size, band)
    seen = cells[..., near + part.start : near + part.stop]
    return Volume(seen, cell_size, periodic=False, distorted=distorted)


def _read_21cmfast(path: Path, band: Band) -> Volume:
    try:
        with h5py.File(path) as file:
            if "lightcones" in file:
                return _read_light_cone(path, file, band)
            box = file["BrightnessTemp"]
            cells = box["OutputFields/brightness_temp"][()]
            size = _cell_size(box["InputParameters"])
            _require_cube(path, cells)
            return Volume(cells, size, periodic=True, redshift=float(box.attrs["redshift"]))
    except KeyError:
        raise InputError(
            f"{path} holds no brightness temperature as 21cmFAST 4 saves it, in a coeval box or a "
            "light cone. Save the temperatures with numpy.save, and give that file."
        ) from None
    except OSError as error:
        raise InputError(f"{path} is truncated or damaged ({error}). Copy it again.") from None


def read_volume(path: Path, cell_size: float | None, periodic: bool | None, band: Band) -> Volume:
    """A periodic box, or the part of a light cone that the band sees."""
    if h5py.is_hdf5(path):
        volume = _read_21cmfast(path, band)
    else:
        volume = _read_array(path, cell_size, periodic, band)
    other_size = cell_size is not None and not np.isclose(cell_size, volume.cell_size, rtol=1e-3)
    if other_size or periodic not in (None, volume.periodic):
        kind = "a periodic box" if volume.periodic else "a light cone"
        raise InputError(
            f"{path} is {kind} with cells of {volume.cell_size:.4g} Mpc, against the settings. "
            "Leave signal.cubes.cell_size and signal.cubes.periodic null."
        )
    if volume.cell_size > (depth := channel_depth(band)):
        width = band.channel_width * volume.cell_size / depth
        raise InputError(
            f"The cells of {path}, {volume.cell_size:.4g} Mpc, are coarser than a channel, "
            f"{depth:.4g} Mpc, so the highest delays would hold no signal. Give finer cubes, or "
            f"make band.channel_width at least {np.ceil(width / 1e3):.0f}e3."
        )
    cells = np.asarray(volume.cells, dtype=np.float32)
    if not np.isfinite(cells).all():
        raise InputError(f"{path} holds NaN or infinite temperatures. Give each cell a value.")
    if cells.min() == cells.max():
        raise InputError(f"{path} is uniform within the band, and so has no power. Give another.")
    return replace(volume, cells=cells)


def _notes(path: Path, volume: Volume, band: Band) -> list[str]:
    notes = []
    redshift = Distances.at(band.centre).redshift
    if volume.redshift is not None and abs(volume.redshift - redshift) > _REDSHIFT_SLACK:
        notes.append(
            f"{path.name} is a box at z = {volume.redshift:.2f}, and is observed as if it lay at "
            f"the band's z = {redshift:.2f}."
        )
    depth = volume.cells.shape[2] * volume.cell_size
    seen = band.n_channels * channel_depth(band)
    if volume.periodic and depth < seen / 2:
        notes.append(
            f"The cubes are {depth:.0f} Mpc deep and repeat within the band's {seen:.0f} Mpc, so "
            "their spectrum has power only at some delays. Compare with p_truth_windowed."
        )
    return notes


def _tile(volume: Volume, pixel_size: float) -> Tile:
    """Only the last axis serves as the line of sight, which may differ from the others."""
    width = len(volume.cells) * volume.cell_size
    box = np.ascontiguousarray(np.moveaxis(volume.cells, 2, 0)[::-1])
    wide = width >= MIRROR_FROM
    return Tile.from_box(
        box, width, pixel_size, coeval=volume.periodic, isotropic=False, mirror=wide
    )


def cubes_signal(
    *,
    instrument: Path,
    files: Paths,
    output: Path,
    cell_size: float | None,
    periodic: bool | None,
    field_size: float,
    pixels: int,
    n_lsts: int,
    seed: int,
) -> None:
    """Tile each file's cube over the beam, taking the files in turn at the LSTs."""
    if len(files) > n_lsts:
        raise InputError(f"{len(files)} cubes need as many LSTs. Raise observation.n_lsts.")
    seen_by = Instrument.read(instrument)
    tiles = []
    forms = []
    notes = []
    for path in files:
        volume = read_volume(path, cell_size, periodic, seen_by.band)
        kind = "periodic" if volume.periodic else "not periodic"
        if volume.distorted:
            kind += f", from {_DISTORTED}"
        shape = " x ".join(map(str, volume.cells.shape))
        forms.append(f"{shape} cells of {volume.cell_size:.6g} Mpc, {kind}")
        if forms[-1] != forms[0]:
            raise InputError(
                f"The cubes must be alike, but {files[0]} has {forms[0]}, and {path} has "
                f"{forms[-1]}. Run them under separate names."
            )
        tiles.append(_tile(volume, field_size / pixels))
        notes += _notes(path, volume, seen_by.band)
    tiles = as_laid(tiles, seen_by)
    names = name_of_files([path.name for path in files])
    signal = observe_tiles(
        tiles,
        seen_by,
        field_size=field_size,
        n_lsts=n_lsts,
        seed=seed,
        title="Cubes from files",
        description=f"{names}, {forms[0]}, {'mirrored' if tiles[0].mirrored else 'in mosaics'}",
    )
    replace(signal, notes=list(dict.fromkeys(notes + signal.notes))).write(output)
