"""Catalogues as delimited text, the way VizieR, spreadsheets and people write them."""

import csv
import re
from collections.abc import Iterator

import numpy as np

from triadspec.errors import InputError
from triadspec.sky.columns import (
    Column,
    find_columns,
    require_columns,
    sexagesimal_degrees,
    unit_in_title,
)

_DELIMITERS = ("\t", ";", ",", "|", " ")
_BLANKS = {"", "-", "--", "---", "na", "n/a", "#n/a", "nan", "null", "none", "\\n", "—", "–"}
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None}
)
_ANGLES = ("ra", "dec")


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = re.sub(r"\s+(?=[\[(])", "", line.strip()).replace("\t", " ")
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _find_header(lines: list[str], path: str) -> tuple[int, str, list[str]]:
    """The line number, delimiter and titles of the header. A commented one is a last resort."""
    for commented in (False, True):
        for number, line in enumerate(lines[:2000]):
            if line.lstrip().startswith("#") == commented and line.strip("# "):
                for delimiter in _DELIMITERS:
                    titles = _split(line.lstrip("# "), delimiter)
                    roles = find_columns(titles)
                    # A title such as "RA and Dec of sources" is no header.
                    if {"ra", "dec"} <= set(roles) and (delimiter != " " or "flux" in roles):
                        return number, delimiter, titles
    raise InputError(
        f"{path} has no header line that triadspec knows. It needs the columns RAJ2000 and "
        "DEJ2000 (degrees), Fintwide (Jy at 200 MHz) and, optionally, alpha."
    )


def _rows(
    lines: list[str], start: int, delimiter: str, titles: list[str], path: str
) -> Iterator[tuple[int, list[str]]]:
    """Each data line's number and cells, without comments, rules, totals or repeated headers."""
    for number, line in enumerate(lines[start + 1 :], start + 2):
        if line.lstrip(' "').startswith("#") or not line.strip(' \t;,|-="'):
            continue
        cells = _split(line, delimiter)
        if cells == titles or cells[0].lower() in ("total", "sum"):
            continue
        if any(cells[len(titles) :]) or (delimiter == " " and len(cells) != len(titles)):
            raise InputError(
                f"Line {number} of {path} has {len(cells)} fields, and the header {len(titles)}. "
                "Quote any value that holds the delimiter."
            )
        yield number, cells + [""] * (len(titles) - len(cells))


def _number(cell: str, decimal_comma: bool) -> float:
    if cell.lower() in _BLANKS:
        return np.nan
    point, group = (",", ".") if decimal_comma else (".", ",")
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{group} '’]\d{{3}})+([{point}]\d*)?", cell):
        cell = re.sub(f"[{group} '’]", "", cell)
    if "_" in cell or group in cell:
        raise ValueError(cell)
    return float(cell.replace(",", "."))


def read_delimited(text: str, path: str) -> dict[str, Column]:
    """The columns of the roles in `find_columns`."""
    lines = text.translate(_LOOKALIKES).split("\n")
    start, delimiter, titles = _find_header(lines, path)
    found = require_columns(titles, path)
    rows = [
        (number, {role: cells[position] for role, position in found.items()})
        for number, cells in _rows(lines, start, delimiter, titles, path)
    ]
    unit = {role: unit_in_title(titles[position]) for role, position in found.items()}
    if rows and not any(re.search(r"\d", cell) for cell in rows[0][1].values()):
        # VizieR puts the units on a line of their own.
        given = rows.pop(0)[1]
        unit |= {role: cell for role, cell in given.items() if cell.lower() not in _BLANKS}
    # Positions stay below 1000, so a comma in one can only be a decimal mark.
    decimal_comma = any("," in row[role] for _, row in rows for role in _ANGLES)

    columns = {}
    for role, position in found.items():
        values, sexagesimal = np.empty(len(rows)), set()
        for index, (number, row) in enumerate(rows):
            cell = row[role]
            angle = None
            if role in _ANGLES and (":" in cell or " " in cell or not cell[-1:].isdigit()):
                angle = sexagesimal_degrees(cell.replace(",", "."), hours=role == "ra")
            try:
                values[index] = _number(cell, decimal_comma) if angle is None else angle
            except ValueError:
                raise InputError(
                    f"Line {number} of {path} has '{cell}' under {titles[position]}, which is "
                    "not a number. Correct the value, or start the line with # to skip it."
                ) from None
            if not np.isnan(values[index]):
                sexagesimal.add(angle is not None)
        if len(sexagesimal) > 1:
            raise InputError(f"Column {titles[position]} of {path} mixes decimal and sexagesimal.")
        columns[role] = Column(titles[position], values, "deg" if any(sexagesimal) else unit[role])
    return columns
