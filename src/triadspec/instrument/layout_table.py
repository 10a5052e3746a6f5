"""Antenna positions in delimited text, such as pyuvsim's layout files."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from astropy import units

from triadspec.errors import InputError
from triadspec.storage.cells import DELIMITERS, cells_of, lines_of, number_in, text_of

_AXES = ("east", "north", "up")
_TITLES = {
    "number": "number numbers num no id ant antenna antennanumber antnum antennaid station",
    "east": "e east easting",
    "north": "n north northing",
    "up": "u up height h z altitude alt elevation",
    "name": "name names antennaname tile tilename",
}
_UNIT = re.compile(r"\s*[\[(](.*)[\])]$|[_ ](k?m|cm|mm|ft)$", re.I)
_FORM = "Its header must name the columns Number, E, N and U, in m, as pyuvsim's does."

# A line's number, and its cells by their roles.
Row = tuple[int, dict[str, str]]


def _columns(titles: list[str]) -> list[tuple[str, int]]:
    """The role and the place of each title that has a role."""
    words = [re.sub(r"[\W_]", "", _UNIT.sub("", title).lower()) for title in titles]
    return [
        (role, place)
        for role, known in _TITLES.items()
        for place, word in enumerate(words)
        if word in known.split()
    ]


def _header(lines: list[str], path: Path) -> tuple[int, str, list[str]]:
    """The index of the header's line, its delimiter and its titles."""
    for index, line in enumerate(lines):
        for delimiter in DELIMITERS if line.strip("# \t") else ():
            titles = cells_of(line.lstrip("# "), delimiter)
            roles = [role for role, _ in _columns(titles)]
            # A comment such as "east and north in m" is no header.
            is_prose = delimiter == " " and 2 * len(roles) <= len(titles)
            if {"east", "north"} <= set(roles) and not is_prose:
                # pyuvsim's own files mix tabs and spaces.
                if delimiter == "\t" and cells_of(line.lstrip("# "), " ") == list(
                    filter(None, titles)
                ):
                    return index, " ", list(filter(None, titles))
                return index, delimiter, titles
            if {"x", "y", "z"} <= {_UNIT.sub("", title).lower() for title in titles}:
                raise InputError(
                    f"{path} has the columns x, y and z, which may be local or Earth-centred. If "
                    "they are east, north and up, name them E, N and U. Otherwise convert them "
                    "with pyuvdata.utils.ENU_from_ECEF."
                )
    raise InputError(f"{path} is no layout that triadspec can read. {_FORM}")


def _places(titles: list[str], path: Path) -> dict[str, int]:
    places: dict[str, int] = {}
    for role, place in _columns(titles):
        if places.setdefault(role, place) != place and role != "name":
            raise InputError(
                f"{path} has the columns {titles[places[role]]} and {titles[place]}, and either "
                f"could be the {role}. Delete one, or rename it."
            )
    return places


def _rows(
    lines: list[str], start: int, delimiter: str, titles: list[str], path: Path
) -> Iterator[Row]:
    """The lines after the header, without comments, rules, totals or repeated headers."""
    places = _places(titles, path)
    for number, line in enumerate(lines[start + 1 :], start + 2):
        if not line.strip(' \t;,|-="'):
            continue
        cells = cells_of(line, delimiter)
        # A spreadsheet's #N/A, and a name such as #2, start a row and no comment.
        is_name = places.get("name") == 0 and re.fullmatch(r"#(N/A|\d+|[A-Z/0]+[!?])", cells[0])
        if cells[0].startswith("#") and not is_name:
            continue
        if cells == titles or cells[0].lower() in ("total", "sum"):
            continue
        uneven = len(cells) != len(titles) if delimiter == " " else any(cells[len(titles) :])
        if uneven or len(cells) <= max(places.values()):
            raise InputError(
                f"Line {number} of {path} has {len(cells)} fields, and the header has "
                f"{len(titles)}. Correct the line, or start it with # to skip it."
            )
        yield number, {role: cells[place] for role, place in places.items()}


def _metres_per_unit(title: str, path: Path) -> float:
    stated = _UNIT.search(title)
    unit = (stated[1] or stated[2] or "m").strip().lower() if stated else "m"
    try:
        with units.imperial.enable():
            return units.Unit(re.sub(r"met(re|er)s?$", "meter", unit)).to("m")
    except ValueError:
        raise InputError(f"The column {title} of {path} is no length. Give it in m.") from None


def _has_decimal_commas(rows: list[Row], path: Path) -> bool:
    cells = [(line, row[axis]) for line, row in rows for axis in _AXES if axis in row]
    with_comma = [(line, cell) for line, cell in cells if "," in cell]
    if any(not re.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", c) for _, c in with_comma):
        return True
    if with_comma and not any("." in cell for _, cell in cells):
        line, cell = with_comma[0]
        raise InputError(
            f"Line {line} of {path} has '{cell}', whose comma may mark decimals or thousands. "
            "Write it with a decimal point, or without the comma."
        )
    return False


def _value(row: Row, role: str, decimal_comma: bool, path: Path) -> float:
    line, cells = row
    try:
        value = number_in(cells[role], decimal_comma)
    except ValueError:
        value = np.nan
    if role == "number" and not (value >= 0 and value.is_integer()):
        raise InputError(
            f"Line {line} of {path} has the antenna number '{cells[role]}'. Give a whole number "
            "from 0 up, or call that column Name."
        )
    if not np.isfinite(value):
        raise InputError(
            f"Line {line} of {path} has '{cells[role]}' for {role}, which is not a number. "
            "Correct the value, or start the line with # to skip it."
        )
    return value


def read_positions(path: Path) -> dict[int, list[float]]:
    """East, north and up in m, by antenna number.

    Without a column of numbers, the rows are counted from 0. Without heights, the array is flat.
    """
    try:
        lines = lines_of(text_of(path.read_bytes()).replace("\0", ""))
    except UnicodeError:
        raise InputError(f"{path} is truncated, or is not text. {_FORM}") from None
    start, delimiter, titles = _header(lines, path)
    rows = list(_rows(lines, start, delimiter, titles, path))
    places = _places(titles, path)
    scales = {axis: _metres_per_unit(titles[places[axis]], path) for axis in places.keys() & _AXES}
    decimal_comma = _has_decimal_commas(rows, path)
    positions: dict[int, list[float]] = {}
    for count, row in enumerate(rows):
        number = int(_value(row, "number", decimal_comma, path)) if "number" in places else count
        if number in positions:
            raise InputError(
                f"Line {row[0]} of {path} repeats the antenna number {number}. Give each once."
            )
        positions[number] = [
            scales[axis] * _value(row, axis, decimal_comma, path) if axis in scales else 0.0
            for axis in _AXES
        ]
    return positions
