"""Both estimators over the windowed truth, on Gaussian light cones whose variance changes.

The errors come from the scatter between independent runs. The cones are those of the tests.
"""

import sys
from pathlib import Path

import numpy as np
from common import parser, report

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from cones import Cones, compared

KINDS = {
    "mosaic, bowl": Cones("bowl", mirrored=False),
    "mosaic, ramp": Cones("ramp", mirrored=False),
    "mirrored, bowl": Cones("bowl", mirrored=True),
    "mirrored, ramp and spot": Cones("ramp", mirrored=True, spot=True),
}


def main() -> None:
    arguments = parser(__doc__).parse_args()
    runs, count, n_lsts = (2, 4, 12) if arguments.quick else (10, 40, 120)
    results = {}
    for number, (name, cones) in enumerate(KINDS.items()):
        seeds = range(number * runs, (number + 1) * runs)
        found = [compared(cones.signal(count, n_lsts, seed)).headline() for seed in seeds]
        for ratio in ("closure_over_truth", "vis_over_truth"):
            values = [run[ratio] for run in found]
            results[f"{name}: {ratio}"] = {
                "mean": np.mean(values),
                "error": np.std(values, ddof=1) / np.sqrt(runs),
                "scatter_over_jackknife": np.std(values, ddof=1)
                / np.mean([run[f"{ratio}_err"] for run in found]),
            }
    report(results, arguments.json)


if __name__ == "__main__":
    main()
