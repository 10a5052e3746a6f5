"""The functions that the season's rules call. Each loads only the libraries that it needs."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from triadspec.errors import InputError
from triadspec.season.settings import (
    Cleaning,
    Declared,
    Method,
    Range,
    Selecting,
    in_settings_terms,
)
from triadspec.storage import write_table


@contextmanager
def _naming(label: str) -> Iterator[None]:
    """Say which band and field an error is about, and give its advice as settings."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{label}: {in_settings_terms(str(error))}") from None


def extract(
    present: list[str],
    flags: list[str],
    output: Path,
    files: list[str],
    sizes: list[int],
    role: Literal["data", "cross", "model"],
    band: Range,
    shapes: list[str],
    triads: list[str],
    reading: Declared,
) -> None:
    """One file of the store. ``present`` and ``sizes`` only tell Snakemake when to run it again."""
    from triadspec.season.extract import extract_files

    extract_files(
        files,
        output,
        band=band,
        shapes=shapes,
        triads=triads,
        role="model" if role == "model" else "data",
        declared=reading,
        flags=flags,
    )


def clean(
    data: list[Path],
    cross: list[Path],
    model: list[Path],
    cuts: Path,
    dropped: Path,
    waterfall: Path,
    label: str,
    hours: Range,
    selecting: Selecting,
    cleaning: Cleaning,
) -> None:
    """The cuts of one field in one band."""
    from triadspec.estimate.clean.search import clean
    from triadspec.estimate.clean.cuts import dropped_table
    from triadspec.season.field import open_field

    with _naming(label):
        field = open_field(data, cross=cross, model=model, hours=hours, selecting=selecting)
        cleaned = clean(field, field.store.phases, cleaning, progress=True)
    cleaned.cuts.write(cuts)
    cleaned.waterfall.write(waterfall)
    write_table(dropped, dropped_table(cleaned.dropped))


def estimate(
    data: list[Path],
    cross: list[Path],
    model: list[Path],
    cuts: Path,
    beam: list[Path],
    tables: list[Path],
    null_tests: Path,
    plots: list[Path],
    label: str,
    hours: Range,
    selecting: Selecting,
    cleaning: Cleaning,
    method: Method,
    simulated: bool,
) -> None:
    """What `triadspec estimate` writes, and the null tests, for one field in one band.

    ``beam`` is the file that ``method`` names, if any, so that a new one runs the job again.
    """
    from triadspec.plot.style import render
    from triadspec.estimate.clean.cuts import Cuts
    from triadspec.season.field import open_field
    from triadspec.season.reduction import reduce_field

    with _naming(label):
        field = open_field(data, cross=cross, model=model, hours=hours, selecting=selecting)
        reduced = reduce_field(field, Cuts.read(cuts), method, cleaning, progress=True)
        result = reduced.estimate
        if result.window_matrix is None:
            raise InputError(f"{result.best_limit()} Choose a wider band, or smaller triads.")
    result.summary.update(lst_range=hours, lst_bin=selecting.lst_bin, simulated=simulated)
    if simulated:
        result.notes.insert(0, "These data are simulated.")
    result.write(tables[0].parent, overwrite=True)
    write_table(null_tests, reduced.null_tests)
    footer = f"{label}, {result.summary['pol']}, z = {result.summary['redshift']:.2f}"
    footer += ", simulated" if simulated else f", {Path(result.summary['data']).name}"
    render("limits", {"averaged": result.averaged}, plots, footer=footer)
    print(*result.notes, result.best_limit(), sep="\n")
