"""Finding a catalogue's columns by name, and putting them in degrees and janskys."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from astropy import units
from numpy.typing import NDArray

from triadspec.errors import InputError

# The names of each role's column, best first, in lower case and without punctuation. VizieR's
# and the survey's own names for GLEAM's wide-band flux imply Jy at 200 MHz.
_GLEAM_FLUX = ("fintwide", "intfluxwide")
_NAMES = {
    "ra": ("raj2000", "raicrs", "ra", "radeg", "rightascension"),
    "dec": ("dej2000", "decj2000", "deicrs", "decicrs", "dec", "de", "decdeg", "declination"),
    "flux": (*_GLEAM_FLUX, "flux", "fluxdensity", "intflux", "s200", "fluxjy", "fluxmjy"),
    "alpha": ("alpha", "spectralindex", "spindex"),
    "frequency": ("frequency", "freq", "referencefrequency"),
}
_TITLE = re.compile(r"(?P<name>.*?)\s*(?:[\[(](?P<unit>[^\])]*)[\])])?\s*", re.S)
# Spreadsheets change letter case. Megajanskys and millihertz are never meant.
_UNITS = {
    **dict.fromkeys(("deg", "degree", "degrees", "°", "d:m:s"), units.deg),
    **dict.fromkeys(("h", "hr", "hour", "hours", "h:m:s"), units.hourangle),
    **{str(u).lower(): u for u in (units.Jy, units.mJy, units.Hz, units.MHz, units.GHz, units.rad)},
}
_SEXAGESIMAL = re.compile(r"([+-]?)(\d+)\s*([:hd° ])\s*(\d+)[:m'′ ]*(\d+\.?\d*)?[s\"″]?")


class Column(NamedTuple):
    """A column's title as in the file, its values, and its unit if the file gives one."""

    title: str
    values: NDArray
    unit: str


def _key(title: str) -> str:
    match = _TITLE.fullmatch(title)
    assert match is not None
    return re.sub(r"[^a-z0-9]", "", match["name"].lower())


def unit_in_title(title: str) -> str:
    """The unit of a title such as ``Flux [mJy]`` or ``flux_mjy``, or an empty string."""
    match = _TITLE.fullmatch(title)
    assert match is not None
    return match["unit"] or {"fluxjy": "Jy", "fluxmjy": "mJy"}.get(_key(title), "")


def find_columns(titles: Sequence[str]) -> dict[str, int]:
    """The position of each role's column, for the roles that are there."""
    keys = [_key(title) for title in titles]
    best = {role: next((n for n in names if n in keys), None) for role, names in _NAMES.items()}
    return {role: keys.index(name) for role, name in best.items() if name}


def require_columns(titles: Sequence[str], path: str) -> dict[str, int]:
    """`find_columns`, refusing a table without positions and fluxes, or with two of either."""
    found, keys = find_columns(titles), [_key(title) for title in titles]
    for role, example in (("ra", "RAJ2000"), ("dec", "DEJ2000"), ("flux", "Fintwide")):
        if role not in found:
            raise InputError(
                f"{path} has no {role} column that triadspec knows. Name it {example}; the "
                f"columns are {', '.join(titles[:20])}."
            )
    for position in found.values():
        # VizieR's _RAJ2000 beside RAJ2000 is the same position, recomputed.
        twins = [t for t, key in zip(titles, keys, strict=True) if key == keys[position]]
        if len([title for title in twins if not title.startswith("_")]) > 1:
            raise InputError(f"{path} has more than one column {titles[position]}. Keep one.")
    return found


def is_gleam_flux(column: Column) -> bool:
    """Whether the column's name alone says that it is Jy at 200 MHz."""
    return _key(column.title) in _GLEAM_FLUX


def sexagesimal_degrees(text: str, *, hours: bool) -> float | None:
    """An angle such as ``05:19:49.7`` or ``-45 46 44``; None if the text is not one.

    With ``hours`` it counts hours, unless it is marked as degrees. astropy's Angle would do, but
    is far slower on a catalogue: see docs/performance.md.
    """
    match = _SEXAGESIMAL.fullmatch(text.strip())
    if match is None:
        return None
    sign, whole, mark, minutes, seconds = match.groups()
    if int(minutes) >= 60 or float(seconds or 0) > 60:
        return None
    angle = int(whole) + int(minutes) / 60 + float(seconds or 0) / 3600
    if hours and mark not in "d°":
        angle *= 15
    return -angle if sign == "-" else angle


def convert(column: Column, target: units.UnitBase, path: str, *, implied: bool) -> NDArray:
    """The values in ``target``, which with ``implied`` is also the unit of a column without one."""
    unit = column.unit.strip(" \"'[]()")
    if not unit:
        if implied:
            return column.values
        raise InputError(
            f"Column {column.title} of {path} has no unit. Give it one, as in "
            f"'{column.title} [{target}]'."
        )
    try:
        factor = units.Unit(_UNITS.get(unit.lower(), unit)).to(target)
    except (ValueError, TypeError):
        raise InputError(
            f"Column {column.title} of {path} is in '{unit}', which does not convert to {target}."
        ) from None
    return np.asarray(column.values * factor)
