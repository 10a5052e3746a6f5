"""A directory that holds one estimate, whole: its files, its lock, and the mark of its run."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from triadspec.errors import InputError
from triadspec.storage import read_json, read_table, write_json, write_table
from triadspec.storage.locks import clear_scratch, locked
from triadspec.storage.runs import SCRATCH

# HDF5 and astropy load only once `reserved` has found whether the file system has locks.
if TYPE_CHECKING:
    from astropy.table import QTable

TABLES = ("samples", "spectra", "averaged")
# Earlier releases lack some of these, and so do estimates whose data do not allow them.
OPTIONAL_TABLES = (
    *("window_matrix", "covariance", "null_tests", "dropped"),
    *("cylindrical", "excess", "waterfall", "nights", "fringe_rates"),
)
PLOTS = ("spectrum.png", "spectrum.pdf", "cylindrical.png", "excess.png", "fringe_rates.png")
# The summary is last, so `atomic_files` makes it the sign that the rest are there.
FILES = (*(f"{name}.ecsv" for name in TABLES + OPTIONAL_TABLES), *PLOTS, "summary.json")


@contextmanager
def reserved(directory: Path, *, overwrite: bool) -> Iterator[None]:
    """Keep every other estimate out of a directory, and clear what a killed one left in it."""
    refusal = f"Another estimate is writing to {directory}. Wait, or choose another directory."
    with locked(directory / ".lock", refusal):
        found = [name for name in FILES if (directory / name).exists()]
        if found and not overwrite:
            raise InputError(
                f"{directory} already holds results ({', '.join(found)}). Choose another "
                "directory, or ask to overwrite them ([[overwrite]])."
            )
        clear_scratch(directory.glob(f"{SCRATCH}*"))
        try:
            yield
        finally:
            # Ctrl-C may have come while a scratch directory was being deleted.
            clear_scratch(directory.glob(f"{SCRATCH}*"))


def write_run(scratch: Path, tables: Mapping[str, "QTable"], summary: Mapping[str, Any]) -> None:
    """Write the tables and the summary, each with the same ``run``: a hash of the tables."""
    digest = hashlib.sha256()
    for name, table in tables.items():
        digest.update(name.encode())
        for column in table.itercols():
            digest.update(repr(column.value.tolist()).encode())
    run = digest.hexdigest()[:16]
    for name, table in tables.items():
        write_table(scratch / f"{name}.ecsv", table, run=run)
    write_json(scratch / "summary.json", {**summary, "run": run, "tables": list(tables)})


def read_run(directory: Path) -> tuple[dict[str, "QTable"], dict[str, Any]]:
    """The tables and the summary, if they are all of one run. Up to release 0.3 none is marked."""
    try:
        summary = read_json(directory / "summary.json")
        run = summary.pop("run", None)
        wanted = summary.pop("tables", TABLES)
        paths = {name: directory / f"{name}.ecsv" for name in TABLES + OPTIONAL_TABLES}
        tables = {
            name: read_table(path)
            for name, path in paths.items()
            if name in wanted or path.is_file()
        }
    except (FileNotFoundError, NotADirectoryError) as error:
        raise InputError(
            f"{directory} holds no complete estimate: {Path(error.filename).name} is missing. "
            "If its run is unfinished, let it end or run it again."
        ) from None
    for name, table in tables.items():
        if table.meta.get("run") != run:
            raise InputError(
                f"{directory} holds no complete estimate: {name}.ecsv and summary.json are of "
                "different runs. Run the estimate again."
            )
    return tables, summary
