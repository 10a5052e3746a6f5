"""The coverage study with the default recipe, in every regime. docs/coverage.md has the results.

Usage: python benchmarks/default_coverage.py [REGIME ...] [--trials N] [--strengths X ...]
[--keep DIR] [--figure FILE]. Regimes that name `recipe: paper` get `auto` in its place, and keep
their triads and bins. With --keep, a regime whose rows are in DIR is not run again.
"""

import argparse
import json
import time
from pathlib import Path

from astropy.table import QTable

from triadspec.plot.style import render
from triadspec.storage import write_text
from triadspec.studies.coverage import STRENGTHS, regime_rows
from triadspec.studies.regimes import REGIMES


def rows_of(name: str, given: argparse.Namespace) -> list[dict]:
    path = given.keep and given.keep / f"{name}.json"
    if path and path.exists():
        return json.loads(path.read_text(encoding="utf-8"))
    # The null tests cost time, and change no power and no limit. The simulations have no Sun.
    options = {"recipe": "auto", "null_tests": False, "keep_daytime": True}
    rows = regime_rows(name, given.trials, seed=0, strengths=given.strengths, options=options)
    if path:
        write_text(path, json.dumps(rows))
    return rows


def span(rows: list[dict], column: str, digits: int) -> str:
    values = [100 * row[column] for row in rows]
    return f"{min(values):.{digits}f}–{max(values):.{digits}f}%"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("regimes", nargs="*", default=list(REGIMES))
    parser.add_argument("--trials", type=int, default=8)
    parser.add_argument("--strengths", nargs="+", type=float, default=STRENGTHS)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--figure", type=Path)
    given = parser.parse_args()
    print("regime | limits given | limit holds | 1σ bar covers | power / windowed truth | CPU s")
    every_row = []
    for name in given.regimes:
        start = time.process_time()
        rows = rows_of(name, given)
        every_row += rows
        powers = (f"{r['power_over_truth']:.2f} ± {r['power_over_truth_err']:.2f}" for r in rows)
        shares = [("limits_given", 0), ("limit_holds", 1), ("bars_cover", 0)]
        cells = [name, *(span(rows, *each) for each in shares), ", ".join(powers)]
        print(*cells, f"{time.process_time() - start:.0f}", sep=" | ", flush=True)
    if given.figure:
        footer = "simulated observations, estimated with the default recipe"
        render("coverage", {"table": QTable(every_row)}, [given.figure], footer=footer, dpi=110)
