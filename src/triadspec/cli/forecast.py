"""``triadspec forecast``."""

import argparse
from pathlib import Path
from typing import Any

from triadspec.errors import InputError, as_flag

_FILES = ("forecast.png", "forecast.pdf", "forecast.ecsv")
_NEEDED = ("band", "hours")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    from triadspec.cli.flags import add_flags
    from triadspec.forecasting.settings import Proposal

    parser.usage = "%(prog)s ARRAY --band LO HI --hours H [flags]"
    add = parser.add_argument
    add("array", metavar="ARRAY", help=Proposal.describe("array").replace("`", "'"))
    add_flags(parser, Proposal, [name for name in Proposal.model_fields if name != "array"])
    add("--out", metavar="DIR", type=Path, help="Where to write the table and its figure.")
    add("--overwrite", action="store_true", help="Replace an earlier forecast in DIR.")


def run(out: Path | None = None, overwrite: bool = False, **given: Any) -> None:
    from triadspec.cli.estimate import require_safe_output
    from triadspec.forecasting.settings import Proposal

    if missing := [f"[[{name}]]" for name in _NEEDED if name not in given]:
        raise InputError(f"A forecast needs {' and '.join(missing)}.")
    proposal = Proposal.parse(given)
    if out is not None:
        require_safe_output(out, [proposal.array])
        if not overwrite and any((out / name).exists() for name in _FILES):
            raise InputError(f"{out} holds a forecast. Choose another --out, or give --overwrite.")
    _forecast(proposal, out)


def _forecast(proposal: Any, out: Path | None) -> None:
    from triadspec.forecasting.result import forecast_of
    from triadspec.plot.style import render
    from triadspec.storage import write_table
    from triadspec.storage.atomic import atomic_files

    table = forecast_of(proposal, spelling=as_flag, progress=True)
    print(*table.meta["notes"], "", *_summary(table), sep="\n")
    if out is not None:
        footer = f"A forecast for {Path(proposal.array).name}, {proposal.hours:g} h"
        with atomic_files(out, _FILES) as scratch:
            render("forecast", {"table": table}, [scratch / n for n in _FILES[:2]], footer=footer)
            write_table(scratch / _FILES[2], table, settings=proposal.model_dump(mode="json"))
        print(f"Results are in {out}")


def _summary(table: Any) -> list[str]:
    """A line for each method, at the k of its least noise."""
    lines = [
        f"At z = {table.meta['redshift']:.2f}, in mK² and at the best k of each method:",
        "method        fit  filter     k     noise     sample var.  2σ limit  detection in σ",
    ]
    best: dict[tuple[str, bool, str], Any] = {}
    for row in table:
        key = (row["method"], row["fit_foregrounds"], row["fringe_filter"])
        if key not in best or row["noise"] < best[key]["noise"]:
            best[key] = row
    for (method, fit, name), row in best.items():
        noise, variance, limit = (row[n].value for n in ("noise", "sample_variance", "limit"))
        shown = f"{limit:.3g}" if limit > 0 else "-"
        lines.append(
            f"{method:<13} {'yes' if fit else 'no':<4} {name:<10} {row['k'].value:<5.2f} "
            f"{noise:<9.3g} {variance:<12.3g} {shown:<9} {row['significance']:.3g}"
        )
    return lines
