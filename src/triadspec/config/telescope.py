"""The antennas, baselines and site that the group ``telescope`` describes."""

from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from triadspec.config.schema import Telescope
from triadspec.errors import InputError
from triadspec.instrument.array import AntennaArray
from triadspec.instrument.site import SITES, site_named
from triadspec.simulate.build import array_of
from triadspec.simulate.settings import AntennaRows
from triadspec.visibilities.layout import Layout, read_layout

MAX_ANTENNAS = 512
# Every baseline of 40 antennas, which a laptop can still simulate and analyse.
_AUTO_BASELINES = 780
_COORDINATES = ("latitude", "longitude", "height")


@dataclass(frozen=True)
class SimulatedArray:
    """The ``rows`` and ``max_baseline`` of `array_of`, and a description of their origin.

    ``site`` has the arguments of `earth_location`, by their names.
    """

    rows: AntennaRows
    max_baseline: float | None
    description: str
    site: dict[str, float]

    @cached_property
    def array(self) -> AntennaArray:
        return array_of(self.rows, self.max_baseline)

    @cached_property
    def n_baselines(self) -> int:
        return len(self.array.pairs)

    @cached_property
    def longest_baseline(self) -> float:
        return self.array.longest_baseline


def simulated_array(telescope: Telescope) -> SimulatedArray:
    """Read the layout, and choose its antennas and baselines."""
    # Every rule asks, and a large layout takes a second to read and to sort.
    return _simulated_array(telescope.model_dump_json(), _age_of(telescope.antennas))


def _age_of(antennas: object) -> int | None:
    is_file = isinstance(antennas, str) and Path(antennas).expanduser().is_file()
    return Path(str(antennas)).expanduser().stat().st_mtime_ns if is_file else None


@cache
def _simulated_array(settings: str, _: int | None) -> SimulatedArray:
    telescope = Telescope.model_validate_json(settings)
    layout = _layout(telescope)
    positions = layout.array.positions
    numbers = sorted(set(telescope.select or positions))
    if absent := [number for number in numbers if number not in positions]:
        raise InputError(
            f"telescope.select: there is no antenna {absent[0]} in {layout.description}. Its "
            f"numbers run from {min(positions)} to {max(positions)}."
        )
    if len(numbers) > MAX_ANTENNAS:
        raise InputError(
            f"There are {len(numbers)} antennas, and the workflow takes at most {MAX_ANTENNAS}. "
            "Choose some with telescope.select."
        )
    places = np.array([positions[number] for number in numbers]).tolist()
    rows = [(n, east, north, up) for n, (east, north, up) in zip(numbers, places, strict=True)]
    reach = _reach(array_of(rows), telescope)
    description = layout.description
    if len(numbers) < len(positions):
        description = f"{len(numbers)} of the {len(positions)} antennas in {description}"
    if reach is not None:
        description += f", with baselines up to {reach:g} m"
    return SimulatedArray(rows, reach, description, _site(telescope, layout))


def _layout(telescope: Telescope) -> Layout:
    if isinstance(telescope.antennas, str):
        return read_layout(telescope.antennas)
    if telescope.antennas is None:
        return Layout(array_of(None), None, "the paper's seven HERA antennas")
    return Layout(array_of(telescope.antennas), None, "the positions in the settings")


def _reach(array: AntennaArray, telescope: Telescope) -> float | None:
    """The longest baseline to simulate in m, or None for all."""
    if telescope.max_baseline is None:
        return None
    lengths = np.sort(np.linalg.norm(array.vectors(array.pairs), axis=1))
    if telescope.max_baseline != "auto":
        reach = telescope.max_baseline
    elif lengths.size > _AUTO_BASELINES:
        reach = round(float(lengths[_AUTO_BASELINES - 1]), 1)
    else:
        return None
    if lengths.size >= 3 and reach < lengths[2] - 0.2:
        raise InputError(
            f"telescope.max_baseline: fewer than three baselines are as short as {reach:g} m. The "
            f"shortest has {lengths[0]:.1f} m. Raise it."
        )
    return reach if reach < lengths[-1] else None


def _site(telescope: Telescope, layout: Layout) -> dict[str, float]:
    usual = layout.site or SITES["hera"]
    if telescope.site is not None:
        usual = site_named(telescope.site)
    site = dict(zip(_COORDINATES, usual, strict=True))
    for name, given in telescope.model_dump(include=set(_COORDINATES), exclude_none=True).items():
        if telescope.site is not None and given != site[name]:
            raise InputError(
                f"telescope.site is {telescope.site}, whose {name} is {site[name]:g}, but "
                f"telescope.{name} is {given:g}. Set one of them to null."
            )
        site[name] = given
    return site
