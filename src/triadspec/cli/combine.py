"""``triadspec combine``."""

import argparse
from pathlib import Path

from triadspec.cli.estimate import require_safe_output
from triadspec.cli.parser import RESULTS_HELP
from triadspec.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("results", nargs="+", metavar="RESULTS", type=Path, help=RESULTS_HELP)
    add("--out", required=True, metavar="DIR", type=Path, help="Where the combination goes.")
    add("--overwrite", action="store_true", help="Replace earlier results in DIR.")
    add(
        "--k-edges",
        nargs="+",
        type=float,
        metavar="K",
        help="The edges of the bins of k, in h/Mpc. (those of the results)",
    )


def run(
    results: list[Path], out: Path, overwrite: bool = False, k_edges: list[float] | None = None
) -> None:
    from triadspec.combination.result import combine
    from triadspec.estimate.results.directory import FILES, reserved
    from triadspec.estimate.results.estimate import write_files
    from triadspec.plot.results import write_figures
    from triadspec.storage.atomic import atomic_files

    require_safe_output(out, [])
    for given in results:
        is_field = out.resolve().is_relative_to(given.resolve()) and (out / "samples.ecsv").exists()
        if is_field or out.resolve() == given.resolve():
            raise InputError(f"Writing to {out} would alter {given}. Choose another --out.")
    found = combine(results, k_edges=k_edges)
    summary = found.summary
    footer = f"{len(summary['combined_from'])} combined, z = {summary['redshift']:.2f}"
    with reserved(out, overwrite=overwrite), atomic_files(out, FILES) as scratch:
        write_files(found, scratch)
        write_figures(found, scratch, footer + (", simulated" if summary["simulated"] else ""))
    print(*found.notes, found.best_limit(), f"Results are in {out}", sep="\n")
