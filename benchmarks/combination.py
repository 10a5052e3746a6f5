"""How often combined limits hold. docs/combine.md has the results.

Usage: python benchmarks/combination.py [TRIALS]. Each has a new sky, four adjacent fields of an
hour, and a second season of the first field.
"""

import sys
from dataclasses import replace

import numpy as np
from nightly import Nights

from triadspec import Estimate, Visibilities, combine

FLUX_ERROR = 0.1
# The signal's power, over the noise power of one integration.
STRENGTHS = (0.05, 5.0)
QUICK = {"checks": False, "shapes": ["equilateral:14.6"], "closure": "phases"}


def field(nights: Nights, data: Visibilities, number: int, scale: float, error: float) -> Estimate:
    n_times = nights.sefd.size
    times = np.flatnonzero(np.arange(data.jd.size) % n_times * 4 // n_times == number)
    own = replace(data.read(times, data.pairs), calibrated=False, location=data.location)
    sefd = scale * float(nights.sefd[times % n_times].mean())
    return nights.estimate(own, sefd=sefd, flux_error=error, **QUICK)


def judged(result: Estimate, truth: float) -> list[float]:
    """The shares of bins whose limit holds and whose bar covers, and whether it disagrees."""
    table = result.averaged
    limit = table["delta_sq_upper"].value * 2 * np.pi**2 / table["k"].value ** 3
    miss = np.abs(table["p_closure"] - result.expected_power(lambda _: truth))
    disagrees = any("disagree" in note for note in result.notes)
    return [np.mean(limit >= truth), np.mean(miss <= table["p_closure_err"]), disagrees]


def main(trials: int) -> None:
    nights, rng = Nights("hexagon", hours=4), np.random.default_rng(0)
    print("case | strength | flux error | limit holds | 1σ bar covers | said to disagree")
    halved = []
    for strength, error in [(STRENGTHS[0], 0.0), (STRENGTHS[1], 0.0), (STRENGTHS[1], FLUX_ERROR)]:
        found: dict[str, list] = {}
        for _ in range(trials):
            signal = nights.signal(rng, strength)
            first, second = (nights.observed(rng, 2, signal, first=day) for day in (0, 366))
            scale = np.exp(rng.normal(0, error))
            fields = [field(nights, first, number, scale, error) for number in range(4)]
            cases = {
                "four fields": combine(fields),
                "four fields, wide bins": combine(fields, k_edges=[0.3, 0.6, 1.2, 3]),
                "two seasons": combine([fields[0], field(nights, second, 0, scale, error)]),
            }
            for name, result in cases.items():
                found.setdefault(name, []).append(judged(result, strength * nights.noise_power))
            noise = [np.median(r.averaged["p_closure_noise"].value) for r in fields]
            together = np.median(cases["four fields"].averaged["p_closure_noise"].value)
            halved.append(together * np.sqrt(np.mean(np.power(noise, -2.0))))
        for name, rows in found.items():
            shares = (f"{share:.1%}" for share in np.mean(rows, axis=0))
            print(name, strength, error, *shares, sep=" | ", flush=True)
    print(f"Four fields have {np.mean(halved):.3f} of the noise of one.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)
