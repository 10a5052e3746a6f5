"""``triadspec estimate``: its flags, and the writing of its results."""

import argparse
import os
from glob import glob
from pathlib import Path
from typing import Any

from triadspec.cli.parser import POL_HELP
from triadspec.errors import InputError, as_flag

_SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "FILE"}
# The settings among the flags that the help shows first.
_FIRST_OF_METHOD = ("sefd", "catalogue", "beam", "omega_pp")
_FIRST_OF_READING = ("lst_range",)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    from triadspec.cli.flags import add_flags
    from triadspec.estimate.options import Cleaning, Method, Options
    from triadspec.visibilities.reading import Reading

    parser.usage = "%(prog)s DATA... --out DIR [flags]"
    first = parser.add_argument_group(
        "what most estimates need",
        "Raw data need --sefd, --model or --catalogue. Any telescope but HERA Phase I needs "
        "--beam or --omega-pp. All else has a default, or is chosen from the data.",
    )
    add = first.add_argument
    add(
        "data",
        nargs="*",
        default=[],
        metavar="DATA",
        help="Files that pyuvdata reads, or patterns.",
    )
    add("--out", required=True, metavar="DIR", type=Path, help="Where the results go.")
    add("--overwrite", action="store_true", help="Replace earlier results in DIR.")
    add("--band", nargs=2, type=float, metavar=("LO", "HI"), help="In MHz. (all channels)")
    add_flags(first, Reading, _FIRST_OF_READING)
    add("--pol", help=POL_HELP)
    add("--cross", help="An independent second half, for power free of noise bias.", **_SEVERAL)
    add("--model", help="A foreground model or calibrated data, for V_eff and flags.", **_SEVERAL)
    add_flags(first, Method, _FIRST_OF_METHOD)
    add("--workers", type=int, metavar="N", help="How many cores to use. (all that are available)")
    add(
        "--settings",
        metavar="SUMMARY",
        type=Path,
        help="Repeat the run of this summary.json. Flags and DATA beside it override its own.",
    )

    group = parser.add_argument_group("method")
    shown = (*_FIRST_OF_METHOD, "cleaning", "analysis")
    add_flags(group, Method, [name for name in Method.model_fields if name not in shown])
    add_flags(group, Cleaning, ["threshold", "excess", "exclude_nights"])
    add_flags(parser.add_argument_group("estimator"), Options, Options.model_fields)
    others = [name for name in Reading.model_fields if name not in _FIRST_OF_READING]
    add_flags(parser.add_argument_group("reading"), Reading, others)


def run(
    out: Path,
    overwrite: bool = False,
    settings: Path | None = None,
    workers: int | None = None,
    **flags: Any,
) -> None:
    from triadspec.cli.repeating import overridden
    from triadspec.estimate.options import Method
    from triadspec.estimate.results.directory import reserved
    from triadspec.estimate.results.given import named_files
    from triadspec.visibilities.reading import Reading

    given = _as_settings(flags)
    if settings is not None:
        given = overridden(settings, given)
    elif "data" not in given:
        given["data"] = [_data_among_the_flags(given)]
    inputs = {role: given.pop(role) for role in ("data", "model", "cross") if role in given}
    band = given.pop("band", None)
    reading = Reading.parse(given.pop("reading"))
    method = Method.parse(given)
    files = [name for names in (*inputs.values(), reading.flags, reading.diff) for name in names]
    require_safe_output(out, [*files, *named_files(method).values()])
    with reserved(out, overwrite=overwrite):
        _write_estimate(out, method, reading, band=band, workers=workers, **inputs)


def _as_settings(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags in their groups, as summary.json keeps what was given."""
    from triadspec.cli.flags import take
    from triadspec.estimate.options import Cleaning, Method, Options
    from triadspec.visibilities.reading import Reading

    if "pol" in flags:
        if "pols" in flags:
            raise InputError("Give [[pol]] or [[pols]], not both.")
        flags["pols"] = [flags.pop("pol")]
    for name in ("data", "cross", "diff"):
        if names := flags.pop(name, None):
            flags[name] = [match for each in names for match in _matches(each)]
    groups = {
        "reading": take(Reading, flags),
        "analysis": take(Options, flags),
        "cleaning": take(Cleaning, flags),
    }
    return take(Method, flags) | groups | flags


def _matches(name: str) -> list[str]:
    """A pattern that no shell has expanded, as in a season's settings. A file's own name wins."""
    return [name] if Path(name).exists() else sorted(glob(name)) or [name]  # noqa: PTH207


def _data_among_the_flags(given: dict[str, Any]) -> str:
    """In "--model m.uvh5 data.uvh5" the flag has taken the data too."""
    greedy = [name for name in ("model", "cross") if len(given.get(name, ())) > 1]
    if len(greedy) != 1 or len(given[greedy[0]]) != 2:
        raise InputError("No DATA was found. Put the data files first, before any option.")
    data = given[greedy[0]].pop()
    print(f"Taking {data} as the data, and {given[greedy[0]][0]} for --{greedy[0]}.")
    return data


def require_safe_output(out: Path, inputs: list[str]) -> None:
    from triadspec.estimate.results.directory import FILES

    existing = next(path for path in (out, *out.resolve().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"--out needs a directory that can be written, and {existing} is not one.")
    for given in map(Path, inputs):
        # MIRIAD and CASA data sets are directories.
        inside = given.is_dir() and out.resolve().is_relative_to(given.resolve())
        if inside or given.resolve() in [(out / name).resolve() for name in FILES]:
            raise InputError(
                f"Writing to {out} would alter the input {given}. Choose another --out."
            )


def _write_estimate(out: Path, method: Any, reading: Any, **arguments: Any) -> None:
    from triadspec.api import estimate_with
    from triadspec.estimate.results.directory import FILES
    from triadspec.estimate.results.estimate import write_files
    from triadspec.plot.results import write_figures
    from triadspec.storage.atomic import atomic_files

    result = estimate_with(method, reading, spelling=as_flag, progress=True, **arguments)
    summary = result.summary
    footer = f"{Path(summary['data']).name}, {summary['pol']}, z = {summary['redshift']:.2f}"
    with atomic_files(out, FILES) as scratch:
        write_files(result, scratch)
        write_figures(result, scratch, footer)
    print(*result.notes, result.best_limit(), f"Results are in {out}", sep="\n")
