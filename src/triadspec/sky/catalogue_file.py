"""Reading a catalogue file. The format is told from the content, not from the name."""

import gzip
import io
import re
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits, votable
from astropy.table import Table
from numpy.typing import NDArray

from triadspec.errors import InputError
from triadspec.sky.columns import (
    Column,
    counts_hours,
    find_columns,
    require_columns,
    sexagesimal_degrees,
    stated_unit,
)
from triadspec.sky.delimited import read_delimited
from triadspec.sky.interpretation import to_sources
from triadspec.sky.sky_models import is_pyradiosky_text, read_pyradiosky_text, read_skyh5
from triadspec.sky.source_list import is_source_list, read_source_list
from triadspec.sky.sources import Sources
from triadspec.storage.cells import text_of

_ROW_LIMIT = re.compile(rb"truncated result|QUERY_STATUS\W+(value\W+)?OVERFLOW")
_REMARK_BYTES = 200_000
# FITS's own keywords for a frequency, which it defines to be in Hz.
_FITS_FREQUENCIES = ("FREQ", "RESTFRQ", "RESTFREQ", "REFFREQ")

# The columns by their roles, and what the file says of its fluxes in words.
Content = tuple[dict[str, Column], str]


def read_catalogue(path: Path, centre: float | None = None) -> Sources:
    """Sources from a VOTable, FITS, ECSV, delimited, pyradiosky or LOFAR file, or its gzip.

    A spectrum that is no power law becomes the one that matches it at ``centre``, in Hz.
    """
    content = _unpacked(path)
    notes: list[str] = []
    _require_every_row(content, path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            columns, remarks = _read_columns(content, str(path), centre, notes)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"Cannot read {path} as a catalogue ({type(error).__name__}: {error}). If it is "
            "truncated, copy it again; otherwise save it as CSV."
        ) from None
    return to_sources(columns, remarks, path, notes)


def _unpacked(path: Path) -> bytes:
    try:
        content = path.read_bytes()
        return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is truncated or damaged ({error}). Copy it again.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def _require_every_row(content: bytes, path: Path) -> None:
    """Refuse a table in which VizieR says that it stopped at the row limit."""
    # The remark comes before or after the rows. Without its zero bytes, UTF-16 reads as ASCII.
    ends = (content[:_REMARK_BYTES] + content[-_REMARK_BYTES:]).replace(b"\0", b"")
    if _ROW_LIMIT.search(ends):
        raise InputError(
            f"{path} was cut short by VizieR's row limit. Save it again with the maximum number "
            "of rows set to unlimited."
        )


def _read_columns(content: bytes, path: str, centre: float | None, notes: list[str]) -> Content:
    if content.startswith(b"\x89HDF"):
        return read_skyh5(content, path, centre, notes), ""
    if content.startswith(b"SIMPLE  ="):
        return _from_fits(content, path)
    whole = text_of(content)
    text = whole.lstrip("\ufeff \n")
    if text.startswith("<"):
        return _from_votable(text, path)
    if text.startswith("# %ECSV"):
        table = Table.read(text.splitlines(), format="ascii.ecsv")
        return _from_table(table, table.meta, path)
    if is_pyradiosky_text(text):
        return read_pyradiosky_text(text, path, centre, notes), ""
    if is_source_list(text):
        return read_source_list(whole, path, centre), ""
    return read_delimited(whole, path, notes)


def _from_fits(content: bytes, path: str) -> Content:
    with fits.open(io.BytesIO(content)) as hdus:
        table = Table.read(hdus, unit_parse_strict="silent")
        header = dict(hdus[0].header) | table.meta
    stated = {}
    for keyword in _FITS_FREQUENCIES:
        if keyword in header:
            stated["frequency [Hz]"] = header[keyword]
    if "EQUINOX" in header:
        stated["equinox"] = header["EQUINOX"]
    elif str(header.get("RADESYS")).startswith("FK4"):
        stated["equinox"] = 1950
    return _from_table(table, stated, path)


def _from_votable(text: str, path: str) -> Content:
    xml = re.sub(r"^<\?xml[^>]*>", '<?xml version="1.0" encoding="utf-8"?>', text)
    file = votable.parse(io.BytesIO(xml.encode(errors="replace")), verify="ignore")
    first = file.get_first_table()
    stated = {f"{each.name} [{each.unit or ''}]": each.value for each in first.params}
    ra = first.fields[require_columns([each.name for each in first.fields], path)["ra"]]
    systems = list(file.iter_coosys())
    for system in systems:
        if ra.ref == system.ID or (ra.ref is None and len(systems) == 1):
            usual = 1950 if system.system in ("eq_FK4", "FK4") else 2000
            stated["equinox"] = system.equinox or usual
    return _from_table(first.to_table(use_names_over_ids=True), stated, path)


def _from_table(table: Table, header: dict[str, Any], path: str) -> Content:
    """``header`` may give the frequency or the equinox of all rows, under a column's title."""
    columns = {}
    for role, position in require_columns(table.colnames, path).items():
        columns[role] = _from_column(table.columns[position], role, path)
    titles = list(map(str, header))
    for role, position in find_columns(titles).items():
        if role in ("frequency", "equinox") and role not in columns:
            value = list(header.values())[position]
            alone = Table({titles[position]: np.atleast_1d(value)}).columns[0]
            column = _from_column(alone, role, path)
            columns[role] = column._replace(values=np.full(len(table), column.values[0]))
    return columns, table[columns["flux"].title].description or ""


def _from_column(column: Any, role: str, path: str) -> Column:
    unit = stated_unit(column.name, str(column.unit or ""), path)
    if column.ndim > 1:
        raise InputError(
            f"Column {column.name} of {path} has several values in a row. Give one, with a "
            "power law's index for the spectrum."
        )
    if column.dtype.kind in "fiu":
        values = np.ma.filled(np.ma.asarray(column).astype(float), np.nan)
    else:
        values, sexagesimal = _from_text(column, hours=counts_hours(role, unit))
        if sexagesimal:
            unit = "deg"
    return Column(column.name, np.asarray(values), unit)


def _from_text(column: Any, *, hours: bool) -> tuple[NDArray, bool]:
    """The numbers in a table's column of text, and whether any was a sexagesimal angle."""
    values = []
    sexagesimal = False
    for cell in np.ma.filled(np.ma.asarray(column).astype(str), ""):
        # An equinox may be written as J2000 or B1950.
        text = str(cell).strip().lstrip("JB")
        angle = sexagesimal_degrees(text, hours=hours)
        if angle is None:
            values.append(float(text) if text else np.nan)
        else:
            values.append(angle)
            sexagesimal = True
    return np.array(values), sexagesimal
