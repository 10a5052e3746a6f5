"""An array's antennas and site, from a telescope's name or from the files that its users have."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from triadspec.errors import InputError, counted
from triadspec.instrument.array import AntennaArray
from triadspec.instrument.layout_table import read_positions
from triadspec.instrument.offline import offline
from triadspec.instrument.site import SITES, coordinates_of, plain_name

# SKA-Low's core has this many stations, within this many m of its centre.
_CORE_STATIONS, _CORE_RADIUS = 224, 500.0
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
# No array spans this many m, but Earth-centred or UTM coordinates reach it.
_FURTHEST = 1e6


@dataclass(frozen=True)
class Layout:
    """Antennas, and what their positions were taken from.

    ``site`` has the arguments of `earth_location`, or is None if the source does not state them.
    """

    array: AntennaArray
    site: tuple[float, float, float] | None
    description: str


def read_layout(source: str | Path) -> Layout:
    """The layout of ``hera``, ``mwa`` or ``ska_low``, or that of a file.

    The file is a table of positions such as pyuvsim's, an MWA metafits file, or visibilities.
    """
    name = plain_name(source) if isinstance(source, str) else None
    if name == "ska_low":
        return _invented_core()
    if name in SITES:
        return _known_to_pyuvdata(name)
    path = Path(source).expanduser()
    try:
        head = b""
        if not path.is_dir():
            with path.open("rb") as file:
                head = file.read(8)
    except OSError as error:
        raise InputError(
            f"There is no layout file {path} to read ({error.strerror}). Give a file's path, or "
            f"one of {', '.join(SITES)}."
        ) from None
    if path.suffix == ".metafits":
        return _checked(_tiles_of_metafits(path), SITES["mwa"], f"the tiles of {path.name}")
    if path.is_dir() or path.suffix == ".sav" or head.startswith((b"\x89HDF", b"SIMPLE")):
        return _of_visibilities(path)
    return _checked(read_positions(path), None, f"the layout file {path.name}")


def _checked(
    positions: Mapping[int, ArrayLike], site: tuple[float, float, float] | None, description: str
) -> Layout:
    array = AntennaArray(positions)
    if len(positions) < 3:
        raise InputError(
            f"A closure phase needs three antennas, and there are {counted(len(positions), 'row')} "
            f"of positions in {description}. Give more."
        )
    places: dict[tuple[float, ...], int] = {}
    for number, position in array.positions.items():
        if (other := places.setdefault(tuple(position), number)) != number:
            raise InputError(
                f"Antennas {other} and {number} stand in the same place in {description}. Correct "
                "one, or leave it out."
            )
    if np.abs(list(places))[:, 2].max() > _FURTHEST:
        raise InputError(
            f"The heights in {description} exceed 1000 km, so its positions are Earth-centred. "
            "Give east, north and up in m, as pyuvdata.utils.ENU_from_ECEF does."
        )
    return Layout(array, site, description)


def _invented_core() -> Layout:
    """A sunflower's spiral fills a disc evenly, and has no redundant baselines."""
    number = np.arange(_CORE_STATIONS)
    radius = _CORE_RADIUS * np.sqrt((number + 0.5) / _CORE_STATIONS)
    place = radius * np.exp(1j * _GOLDEN_ANGLE * number)
    return _checked(
        {n: (p.real, p.imag, 0.0) for n, p in enumerate(place.round(3))},
        SITES["ska_low"],
        f"an invented layout like SKA-Low's core, {_CORE_STATIONS} stations on a spiral",
    )


def _positions_of(telescope: Any) -> dict[int, ArrayLike]:
    numbers = np.asarray(telescope.antenna_numbers).tolist()
    return dict(zip(numbers, telescope.get_enu_antpos(), strict=True))


def _known_to_pyuvdata(name: str) -> Layout:
    from pyuvdata import Telescope

    with offline():
        telescope = Telescope.from_known_telescopes(name.upper(), run_check=False)
    listed = _positions_of(telescope)
    # The MWA's list has every phase of the array, and so some places under two numbers.
    numbers = sorted(listed)
    repeats = KDTree([listed[number] for number in numbers]).query_pairs(1.0)
    for number in {numbers[second] for _, second in repeats}:
        del listed[number]
    return _checked(listed, SITES[name], f"pyuvdata's {name.upper()} positions")


def _tiles_of_metafits(path: Path) -> dict[int, ArrayLike]:
    """Each tile has a row for either polarisation. Its height is that above the sea."""
    from astropy.io import fits

    try:
        rows = fits.getdata(path, "TILEDATA", memmap=False)
        enu = np.column_stack([rows["East"], rows["North"], rows["Height"] - SITES["mwa"][2]])
        return dict(zip(rows["Tile"].tolist(), enu, strict=True))
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} has no whole table of tiles ({error}). Copy it again.") from None


def _of_visibilities(path: Path) -> Layout:
    """A header may also list antennas that the file has no data of. Those are left out."""
    from triadspec.visibilities.dataset import open_datasets

    header = open_datasets(path)[0].header
    observed = set(np.union1d(header.ant_1_array, header.ant_2_array).tolist())
    positions = {n: enu for n, enu in _positions_of(header.telescope).items() if n in observed}
    site = coordinates_of(header.telescope.location)
    return _checked(positions, site, f"the header of {path.name}")
