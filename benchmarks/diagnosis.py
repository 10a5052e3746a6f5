"""Whether the diagnosis names a planted fault, and nothing in clean data. See docs/diagnosis.md.

Usage: python benchmarks/diagnosis.py [TRIALS]. Each has four raw nights of four hours.
"""

import sys

import numpy as np
from nightly import Nights
from numpy.typing import NDArray

from triadspec import Estimate
from triadspec.studies.regimes import HERA_BAND

N_NIGHTS = 4
# The planted baseline, night and integrations. Each fault is an echo of the foregrounds.
PAIR, NIGHT, HOUR = (0, 3), 2, slice(40, 60)
ECHO, DELAY = 0.01, 1e-6
# The cleaning would drop a bad night before it could be named.
UNCLEANED = {"clean": False, "injection": False}


def named(result: Estimate) -> list[str]:
    table = result.excess[result.excess["rank"] > 0]
    return [f"{row['kind']} {row['subject']}" for row in table[np.argsort(table["rank"])]]


def faults(nights: Nights, rng: np.random.Generator) -> dict[str, NDArray]:
    model = nights.model
    turns = rng.random((len(model.pairs), 1)) + DELAY * HERA_BAND.frequencies
    echo = ECHO * model.data * np.exp(2j * np.pi * turns)
    baseline, night, hour = np.zeros((3, N_NIGHTS, *echo.shape), dtype=complex)
    column = model.pairs.index(PAIR)
    baseline[:, :, column] = echo[:, column]
    night[NIGHT] = echo
    hour[:, HOUR] = echo[HOUR]
    first, last = model.lst[HOUR][[0, -1]]
    return {
        "baseline {}-{}".format(*PAIR): baseline,
        f"night {NIGHT + 1}": night,
        f"lst {first:.2f}-{last:.2f}": hour,
    }


def main(trials: int) -> None:
    for layout in ("hexagon", "core"):
        nights, rng = Nights(layout, hours=4), np.random.default_rng(0)
        for fault, added in faults(nights, rng).items():
            result = nights.estimate(nights.observed(rng, N_NIGHTS, added), **UNCLEANED)
            nights_used = result.summary["nights"]
            print(f"{layout}, {fault} of {nights_used}: {named(result)[:3]}", flush=True)
        found = []
        for trial in range(trials):
            # No signal, one like the noise, and a far stronger one, with and without a filter.
            signal = nights.signal(rng, (0, 0.1, 10)[trial % 3])
            options = {"fringe_filter": "none"} if trial % 2 else {}
            data = nights.observed(rng, N_NIGHTS, signal)
            result = nights.estimate(data, **UNCLEANED | options)
            noted = any("mark of crosstalk" in note for note in result.notes)
            found.append([bool(named(result)), noted, not result.null_tests["passed"].all()])
        print(
            "{}, {} clean trials: something is named in {}, crosstalk is noted in {}, and a null "
            "test fails in {}".format(layout, trials, *np.sum(found, axis=0)),
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)
