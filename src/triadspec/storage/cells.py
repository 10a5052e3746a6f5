"""The cells of a table in delimited text, as spreadsheets and people write them."""

import csv
import io
import json
import re

DELIMITERS = ("\t", ";", ",", "|", " ")
BLANKS = {"", "-", "--", "---", "na", "n/a", "#n/a", "nan", "null", "none", "\\n", "—", "–"}
_LOOKALIKES = {0x2212: "-", 0xA0: " ", 0x202F: " ", 0xFEFF: "", 0x200B: "", 0x1A: ""}
# The degree sign and the fixed space of Windows' code pages, which stay undecoded.
_LOOKALIKES |= {0xDCB0: "°", 0xDCA0: " "}


def text_of(content: bytes) -> str:
    """Only digits and ASCII titles matter, so the bytes of any code page may stay undecoded."""
    encoding = json.detect_encoding(content)
    return io.TextIOWrapper(io.BytesIO(content), encoding, "surrogateescape").read()


def lines_of(text: str) -> list[str]:
    """The lines, with plain minus signs and spaces in place of their typographic forms."""
    return text.translate(_LOOKALIKES).split("\n")


def cells_of(line: str, delimiter: str) -> list[str]:
    """With spaces as the delimiter, a unit in brackets stays with the title before it."""
    if delimiter == " ":
        line = re.sub(r"\s+(?=[\[(])", "", line.strip()).replace("\t", " ")
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def number_in(cell: str, decimal_comma: bool) -> float:
    """NaN for a blank cell. Anything else that is no number raises a ValueError."""
    if cell.lower() in BLANKS:
        return float("nan")
    point, group = (",", ".") if decimal_comma else (".", ",")
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{group} '’]\d{{3}})+([{point}]\d*)?", cell):
        cell = re.sub(f"[{group} '’]", "", cell)
    if "_" in cell or group in cell:
        raise ValueError(cell)
    return float(cell.replace(",", "."))
