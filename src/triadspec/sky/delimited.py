"""Catalogues as delimited text, the way VizieR, spreadsheets and people write them.

astropy's readers take no title above the header, no row of totals and no decimal comma: see
docs/performance.md.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from triadspec.errors import InputError
from triadspec.sky.columns import (
    Column,
    counts_hours,
    find_columns,
    require_columns,
    sexagesimal_degrees,
    stated_unit,
)
from triadspec.storage.cells import BLANKS, DELIMITERS, cells_of, lines_of, number_in

_ANGLES = ("ra", "dec")
_DECIMAL = re.compile(r"[+-]?\d*[.,]?\d*")
# A spreadsheet's error, such as #N/A or #REF!, and a running number, such as #2.
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z]+(/0)?[!?])", re.I)
_RUNNING_NUMBER = re.compile(r"#\d+")


def _find_header(lines: list[str], path: str) -> tuple[int, str, list[str]]:
    """The line number, delimiter and titles of the header. A commented one is a last resort."""
    for commented in (False, True):
        for number, line in enumerate(lines[:2000]):
            if line.lstrip().startswith("#") == commented and line.strip("# "):
                for delimiter in DELIMITERS:
                    titles = cells_of(line.lstrip("# "), delimiter)
                    roles = find_columns(titles)
                    # A title such as "RA and Dec of sources" is no header.
                    if {"ra", "dec"} <= set(roles) and (delimiter != " " or "flux" in roles):
                        return number, delimiter, titles
    raise InputError(
        f"{path} has no header line that triadspec knows. It needs the columns RAJ2000 and "
        "DEJ2000 (degrees), a flux with a title such as 'flux_150MHz [Jy]' and, optionally, alpha."
    )


def _is_source(cells: list[str], titles: list[str]) -> bool:
    """Whether a line has the header's fields, with digits where the position belongs."""
    position = find_columns(titles)["dec"]
    return len(cells) == len(titles) and bool(re.match(r"[#\s+-]*\d", cells[position]))


def _is_comment(line: str, cells: list[str], titles: list[str]) -> bool:
    """Whether a line starts with a # that is not part of a source's first cell."""
    if not cells[0].startswith("#"):
        return False
    if not _is_source(cells, titles):
        return True
    if line.lstrip().startswith('"') or _SPREADSHEET_ERROR.fullmatch(cells[0]):
        return False
    is_name = 0 not in find_columns(titles).values()
    return not (is_name and _RUNNING_NUMBER.fullmatch(cells[0]))


def _rows(
    lines: list[str], start: int, delimiter: str, titles: list[str], path: str, notes: list[str]
) -> Iterator[tuple[int, list[str]]]:
    """Each data line's number and cells, without comments, rules, totals or repeated headers."""
    skipped = 0
    for number, line in enumerate(lines[start + 1 :], start + 2):
        if not line.strip(' \t;,|-="'):
            continue
        cells = cells_of(line, delimiter)
        if _is_comment(line, cells, titles):
            if _is_source(cells_of(line.lstrip("# "), delimiter), titles):
                skipped += 1
            continue
        if cells == titles or cells[0].lower() in ("total", "sum"):
            continue
        if any(cells[len(titles) :]) or (delimiter == " " and len(cells) != len(titles)):
            raise InputError(
                f"Line {number} of {path} has {len(cells)} fields, and the header {len(titles)}. "
                "Quote any value that holds the delimiter."
            )
        yield number, cells + [""] * (len(titles) - len(cells))
    if skipped:
        notes.append(f"Skipped {skipped} sources of {Path(path).name} whose lines start with #.")


def _has_decimal_commas(rows: list[tuple[int, dict[str, str]]], path: str) -> bool:
    """Whether commas are decimal marks. Only a flux or a frequency can reach the thousands."""
    small = [
        cell for _, row in rows for role, cell in row.items() if role not in ("flux", "frequency")
    ]
    if any("," in cell for cell in small):
        return True
    cells = [(number, cell) for number, row in rows for cell in row.values()]
    if any("." in cell for _, cell in cells):
        return False
    with_comma = [(number, cell) for number, cell in cells if "," in cell]
    if with_comma and all(re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell) for _, cell in with_comma):
        number, cell = with_comma[0]
        raise InputError(
            f"Line {number} of {path} has '{cell}', whose comma may mark decimals or thousands. "
            "Write it with a decimal point, or without the comma."
        )
    return any(cell.count(",") == 1 for _, cell in with_comma)


def read_delimited(text: str, path: str, notes: list[str]) -> tuple[dict[str, Column], str]:
    """The columns of the roles in `find_columns`, and the text above their header."""
    lines = lines_of(text)
    start, delimiter, titles = _find_header(lines, path)
    found = require_columns(titles, path)
    rows = [
        (number, {role: cells[position] for role, position in found.items()})
        for number, cells in _rows(lines, start, delimiter, titles, path, notes)
    ]
    given = dict.fromkeys(found, "")
    if rows and not any(re.search(r"\d", cell) for cell in rows[0][1].values()):
        # VizieR puts the units on a line of their own.
        given |= {role: cell for role, cell in rows.pop(0)[1].items() if cell.lower() not in BLANKS}
    unit = {role: stated_unit(titles[found[role]], given[role], path) for role in found}
    decimal_comma = _has_decimal_commas(rows, path)

    columns = {}
    for role, position in found.items():
        values = np.empty(len(rows))
        sexagesimal = set()
        hours = counts_hours(role, unit[role])
        for index, (number, row) in enumerate(rows):
            cell = row[role]
            angle = None
            if role in _ANGLES and not _DECIMAL.fullmatch(cell):
                angle = sexagesimal_degrees(cell.replace(",", "."), hours=hours)
            elif role == "equinox":
                cell = cell.lstrip("JB")
            try:
                values[index] = number_in(cell, decimal_comma) if angle is None else angle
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
    return columns, "\n".join(lines[:start])
