"""The functions that the season's rules call. Each loads only the libraries that it needs."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from pydantic import TypeAdapter, validate_call

from triadspec.errors import InputError, as_key, marked
from triadspec.season.settings import Range, Reduction
from triadspec.settings import Paths
from triadspec.visibilities.reading import Declared, Reading


@contextmanager
def _naming(label: str) -> Iterator[None]:
    """Say which band and field an error is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{label}: {marked(error)}") from None


def extract(
    simulated: list[str],
    output: Path,
    files: dict[str, str],
    flags: dict[str, str],
    role: Literal["data", "cross", "diff", "model"],
    band: Range,
    shapes: list[str],
    triads: list[str],
    reading: Declared,
    max_baseline: float | None = None,
) -> None:
    """One file of the store. ``simulated`` only tells Snakemake which of the files a rule makes."""
    from triadspec.season.extract import extract_files

    extract_files(
        files,
        output,
        band=band,
        shapes=shapes,
        triads=triads,
        max_baseline=max_baseline,
        role="model" if role == "model" else "data",
        declared=reading,
        flags=flags,
    )


def design_of(shelves: dict[str, Any], hours: Range, settings: Reduction) -> Any:
    """The `Design` of a field, from `SeasonProject.shelves`."""
    from triadspec.season.field import Shelf, design_field

    return design_field(TypeAdapter(dict[str, Shelf]).validate_python(shelves), hours, settings)


def clean(
    store: list[Path],
    cuts: Path,
    waterfall: Path,
    label: str,
    shelves: dict[str, Any],
    hours: Range,
    settings: Reduction,
    stamps: dict[str, str],
    threads: int,
) -> None:
    """The cuts of one field in one band.

    ``shelves`` describes the files of the ``store``. ``stamps`` are those of the other files that
    the settings name, so that a new beam or catalogue runs the job again.
    """
    from triadspec.estimate.clean.find import find_cuts
    from triadspec.season.waterfall import Waterfall

    with _naming(label):
        design = design_of(shelves, hours, settings)
        found = find_cuts(design, workers=threads, progress=True)
        Waterfall.of(design, found).write(waterfall)
    found.write(cuts)


def filter_nights(
    store: list[Path],
    cuts: Path,
    filtered: Path,
    label: str,
    shelves: dict[str, Any],
    hours: Range,
    settings: Reduction,
    stamps: dict[str, str],
    threads: int,
) -> None:
    """What a fringe filter makes of a field, for all of its shares. `clean` has most arguments."""
    from triadspec.estimate.clean.cuts import Cuts
    from triadspec.estimate.stages import filter_for_shares

    with _naming(label):
        design = design_of(shelves, hours, settings)
        filter_for_shares(design, Cuts.read(cuts), filtered, workers=threads, progress=True)


def measure(
    store: list[Path],
    cuts: Path,
    filtered: Paths,
    share: Path,
    label: str,
    shelves: dict[str, Any],
    hours: Range,
    settings: Reduction,
    stamps: dict[str, str],
    number: int,
    n_shares: int,
    threads: int,
) -> None:
    """The sums of one share of a field. `clean` has most arguments."""
    from triadspec.estimate.clean.cuts import Cuts
    from triadspec.estimate.stages import measure_share

    with _naming(label):
        design = design_of(shelves, hours, settings)
        how: dict[str, Any] = {"filtered": next(iter(filtered), None), "workers": threads}
        measure_share(design, Cuts.read(cuts), number, n_shares, **how, progress=True).write(share)


@validate_call
def estimate_field(
    store: list[Path],
    cuts: Path,
    shares: list[Path],
    label: str,
    shelves: dict[str, Any],
    hours: Range,
    settings: Reduction,
    stamps: dict[str, str],
    band: Range,
    simulated: bool,
    made_from: str,
    threads: int,
    filtered: Paths | None = None,
) -> Any:
    """The `Estimate` of one field in one band. Without ``shares``, this job measures all of it."""
    from triadspec.estimate import stages
    from triadspec.estimate.clean.cuts import Cuts
    from triadspec.estimate.conclusion import conclude

    with _naming(label):
        design = design_of(shelves, hours, settings)
        if shares:
            sums = map(stages.Share.read, shares)
            measured = stages.merge_shares(
                design,
                Cuts.read(cuts),
                sums,
                filtered=filtered[0] if filtered else None,
                workers=threads,
            )
        else:
            measured = stages.measure(design, Cuts.read(cuts), workers=threads, progress=True)
        result = conclude(measured, spelling=as_key)
    simulated = simulated or result.summary["simulated"]
    result.summary.update(lst_range=hours, simulated=simulated, made_from=made_from)
    result.summary.update(_as_an_estimate(shelves, band, hours, settings))
    if simulated:
        result.notes.insert(0, "These data are simulated.")
    return result


def _as_an_estimate(
    shelves: dict[str, Any], band: Range, hours: Range, settings: Reduction
) -> dict[str, Any]:
    """The keys of a summary from which `triadspec estimate` repeats a field on its raw files."""
    from triadspec.estimate.results.given import as_given
    from triadspec.season.store_file import read_manifest

    files: dict[str, set[str]] = defaultdict(set)
    for role, shelf in shelves.items():
        for path, ignored in shelf["ignored"].items():
            manifest = read_manifest(Path(path))
            sound = {name for name, failure in manifest.failures.items() if not failure}
            if used := sound - set(ignored):
                files[role] |= used
                files["flags"] |= manifest.flags.keys()
    inputs = {role: sorted(names) for role, names in files.items()}
    reading = Reading(
        **dict(settings.reading),
        beam_norm=settings.beam_norm,
        lst_range=hours,
        flags=inputs.pop("flags"),
        diff=inputs.pop("diff", ()),
    )
    return {
        "reading": reading.model_dump(mode="json"),
        "given": as_given(inputs, band, settings, reading),
    }


def estimate(
    *,
    tables: list[Path],
    null_tests: Path,
    dropped: Path,
    plots: list[Path],
    overview: list[Path],
    label: str,
    settings: Reduction,
    threads: int,
    **field: Any,
) -> None:
    """What `triadspec estimate` writes. ``field`` has the other arguments of `estimate_field`.

    ``overview`` is the report and its tables, which go as soon as any of their fields is replaced.
    """
    from triadspec.estimate.checks.null_tests import no_null_tests
    from triadspec.estimate.results.directory import FILES
    from triadspec.estimate.results.estimate import write_files
    from triadspec.plot.results import write_figures
    from triadspec.storage.atomic import atomic_files

    result = estimate_field(label=label, settings=settings, threads=threads, **field)
    if result.window_matrix is None:
        raise InputError(f"{label}: {result.best_limit()} Choose a wider band, or smaller triads.")
    if result.null_tests is None:
        result = replace(result, null_tests=no_null_tests(settings.false_alarm))
    summary = result.summary
    source = "simulated" if summary["simulated"] else Path(summary["data"]).name
    footer = f"{label}, {summary['pol']}, z = {summary['redshift']:.2f}, {source}"
    with atomic_files(tables[0].parent, FILES) as scratch:
        write_files(result, scratch)
        write_figures(result, scratch, footer)
        for path in overview:
            # A job that has outlived its run has lost its scratch directory, and so moves nothing.
            with suppress(FileNotFoundError):
                path.replace(scratch / f"outdated-{path.name}")
    print(*result.notes, result.best_limit(), sep="\n")
