"""A positive quantity against frequency or k: one number, a function, or a table of two columns."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from triadspec.errors import InputError
from triadspec.storage.cells import DELIMITERS, cells_of, lines_of, number_in, text_of

# A curve is a few hundred lines at most, so a larger file is something else.
_MOST_BYTES = 1_000_000
# A spreadsheet's errors, such as #DIV/0!, begin no comment.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*")
_FILLERS = "".join(DELIMITERS) + '"'
_THOUSANDS_OR_DECIMALS = re.compile(r'(^|[\s;|"])[1-9]\d{0,2},\d{3}($|[\s;|"])')


def curve_of(
    given: Any, name: str, units: tuple[str, str], *, may_be_zero: bool = False
) -> Callable[[NDArray], NDArray]:
    """A function of x. A table is joined by power laws, and is NaN beyond its ends.

    ``name`` is the option, and ``units`` are those of x and of the values.
    """
    form = f"[[{name}]] is a number in {units[1]}, or a table of {units[0]} and {units[1]}"

    def checked(values: Any, x: NDArray) -> NDArray:
        try:
            values = np.broadcast_to(np.asarray(values, dtype=float), x.shape)
        except (TypeError, ValueError):
            raise InputError(
                f"{form}. In Python it may also be a function of {units[0]}."
            ) from None
        if not (np.isfinite(values) & ((values >= 0) if may_be_zero else (values > 0))).all():
            raise InputError(f"{form}. Its values must be finite and above zero.")
        return values

    if callable(given):
        return lambda x: checked(given(x), x)
    try:
        number = float(given)
    except (TypeError, ValueError):
        pass
    else:
        checked(number, np.zeros(1))
        return lambda x: np.full(x.shape, number)
    rows = _rows_of(Path(given).expanduser(), form, units) if isinstance(given, str) else given
    rows = checked(rows, np.empty((len(rows), 2)))
    rows = np.unique(rows, axis=0)
    if len(rows) < 2 or not rows.all() or not np.diff(rows[:, 0]).all():
        raise InputError(f"{form}. It needs two rows or more, above zero and with one value each.")
    nodes, values = np.log(rows).T
    return lambda x: np.exp(np.interp(np.log(x), nodes, values, left=np.nan, right=np.nan))


def _numbers(line: str) -> list[float] | None:
    """Those of a line that has only numbers, with the first delimiter that gives several."""
    for delimiter in DELIMITERS:
        cells = [cell for cell in cells_of(line, delimiter) if cell]
        comma = delimiter != "," and any("," in cell and "." not in cell for cell in cells)
        try:
            if len(cells) > 1:
                return [number_in(cell, comma) for cell in cells]
        except ValueError:
            continue
    return None


def _rows_of(path: Path, form: str, units: tuple[str, str]) -> list[list[float]]:
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}). {form}.") from None
    if len(content) > _MOST_BYTES:
        raise InputError(f"{path} is larger than 1 MB. {form}.")
    rows: list[list[float]] = []
    for place, whole in enumerate(lines_of(text_of(content)), 1):
        line = _COMMENT.sub("", whole).strip()
        numbers = _numbers(line)
        if not line.strip(_FILLERS) or (numbers and np.isnan(numbers).all()):
            continue
        if numbers is not None and len(numbers) == 2 and np.isfinite(numbers).all():
            if _THOUSANDS_OR_DECIMALS.search(line) and numbers != _split(line):
                raise InputError(
                    f"Line {place} of {path} has a comma that may part thousands or decimals. "
                    "Write plain numbers, such as 5900.5."
                )
            rows.append(numbers)
        elif rows or _has_a_number(line):
            raise InputError(f"Line {place} of {path} is not two numbers. {form}.")
        else:
            _require_order_and_units(line, path, form, units)
    if not rows:
        raise InputError(f"{path} has no rows of numbers. {form}.")
    return rows


def _has_a_number(line: str) -> bool:
    """Whether a line above the first whole row is a damaged row, and not a title."""
    cells = re.split(r"[\t;,|]", line) if re.search(r"[\t;,|]", line) else line.split()[:1]
    return any(re.fullmatch(r"[\d.eE+-]*\d[\d.]*", cell.strip(' "')) for cell in cells)


def _split(line: str) -> list[float] | None:
    """The numbers of a line whose only comma parts its two cells."""
    cells = line.split(",")
    return [float(cell) for cell in cells] if all(map(str.isdecimal, cells)) else None


def _require_order_and_units(header: str, path: Path, form: str, units: tuple[str, str]) -> None:
    """Titles are optional. But any units that they state must be the right ones, in order."""
    known = r"(?<![a-z])(h/mpc|1/mpc|[kmg]?hz|[km]?jy|m?k\^?[2²])(?![a-z])"
    stated = re.findall(known, header.lower())
    stated = [unit.replace("^", "").replace("²", "2") for unit in stated]
    wanted = [unit.lower().replace("²", "2") for unit in units]
    if stated != [unit for unit in wanted if unit in stated]:
        raise InputError(f"{path} has the header '{header}'. {form}, in that order.")
    titles = re.findall(r"[a-zδ]+", header.lower())
    if (
        titles
        and re.match(r"sefd|delta|δ", titles[0])
        and re.search(r"[,;\t|]\W*(k\b|freq)", header.lower())
    ):
        raise InputError(f"{path} has the header '{header}'. {form}, in that order.")
