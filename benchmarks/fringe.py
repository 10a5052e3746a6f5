"""The default recipe on deep raw data with crosstalk and coupling. It draws the README's figure.

Usage: python benchmarks/fringe.py [--map FILE] [--figure FILE] [--rates FILE]. There are two nights
of six hours on 7 dishes, under the Haslam map and a synthetic catalogue. docs/fringe-filter.md has
the results.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from deep_sky import DeepSky
from fit import UNCHECKED, in_mk2
from matplotlib.figure import Figure
from numpy.typing import NDArray

from triadspec import Estimate, Visibilities
from triadspec.plot.diagnosis import fringe_rates
from triadspec.plot.style import BLUE, GREEN, K_LABEL, RED, render
from triadspec.simulate.corruptions import Corruption, corrupted
from triadspec.simulate.coupling import MutualCoupling, over_the_air
from triadspec.simulate.observatory import hexagon
from triadspec.sky.diffuse import haslam_map

# The signal's Δ² in mK², and the noise in Jy of one channel in 180 s: that of thousands of nights.
TRUTH, SIGMA = 20.0, 0.0125
CROSSTALK, COUPLING = 2e-5, 2e-3
SMALLEST = {"shapes": ["equilateral:14.6"], "closure": "phases", "lst_bin": 180}
STEPS = {
    "no fit and no filter": {"fit_foregrounds": False, "fringe_filter": "none", **UNCHECKED},
    "foregrounds fitted": {"fringe_filter": "none", **UNCHECKED},
    "fitted and filtered: the default": {},
}


def truth(k: NDArray) -> NDArray:
    return TRUTH * 2 * np.pi**2 / np.maximum(k, 0.05) ** 3


def noise_of_filters(sky: DeepSky, rng: np.random.Generator) -> None:
    nights = [sky.night(sky.foregrounds, day, rng, sigma=SIGMA) for day in (0, 1)]
    noise = {}
    for name in ("none", "notch", "main_lobe"):
        k, _, each, _ = in_mk2(sky.estimate(nights, fringe_filter=name, **SMALLEST | UNCHECKED))
        noise[name] = np.median(each / k**3)
        print(f"{name}: the noise is {noise[name] / noise['none']:.2f} of that without", flush=True)


def with_systematics(sky: DeepSky, rng: np.random.Generator) -> dict[str, Estimate]:
    like = sky.night(sky.foregrounds, 0, rng, sigma=0)
    clean = like.read(np.arange(like.jd.size), sky.array.pairs)
    clean = replace(clean, data=sky.foregrounds + sky.signal.draw(truth, rng))
    faults = [
        MutualCoupling.of(clean, sky.sefd, COUPLING),
        over_the_air(clean, sky.sefd, CROSSTALK, rng),
    ]
    seed = rng.integers(2**32)

    def observed(faults: list[Corruption]) -> list[Visibilities]:
        """The noise and the gains are the same each time."""
        data, same = corrupted(clean, faults).data, np.random.default_rng(seed)
        return [sky.night(data, day, same, sigma=SIGMA) for day in (0, 1)]

    results = {name: sky.estimate(observed(faults), **options) for name, options in STEPS.items()}
    without = {"the default, without the systematics": sky.estimate(observed([]), **UNCHECKED)}
    for name, result in (results | without).items():
        print(f"{name}: {described(result)}")
    return results


def described(result: Estimate) -> str:
    k, delta_sq, noise, limit = in_mk2(result, low=0)
    best = np.nanargmin(limit)
    table, expected = result.averaged, result.expected_power(truth).value
    weights = expected / table["p_closure_noise"].value ** 2
    power, total = weights @ table["p_closure"].value, weights @ expected
    failed = 0 if result.null_tests is None else np.sum(~result.null_tests["passed"])
    return (
        f"the lowest limit is {limit[best]:.3g} mK² at {k[best]:.2f} h/Mpc, where the noise is "
        f"{noise[best]:.2g}. The first bins have {delta_sq[:3].round(1)} mK². All k give "
        f"{power / total:.3g} of the signal, at {power / np.sqrt(total):.0f}σ. {failed} tests fail."
    )


def draw(results: dict[str, Estimate]) -> Figure:
    figure = Figure(figsize=(7.2, 4.4))
    axes = figure.subplots()
    for (name, result), colour in zip(results.items(), (RED, GREEN, BLUE), strict=True):
        k, _, noise, limit = in_mk2(result, low=0)
        axes.plot(k, limit, "v-", color=colour, markersize=5, linewidth=0.8, label=name)
    axes.plot(k, TRUTH + 2 * noise, "--", color="black", label=r"signal + $2\times$ noise")
    axes.axhline(TRUTH, color="0.5", linewidth=0.8, label="true signal")
    axes.set(xlabel=K_LABEL, ylabel=r"$2\sigma$ upper limit on $\Delta^2$ [mK$^2$]", yscale="log")
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def draw_rates(result: Estimate) -> Figure:
    figure = Figure(figsize=(10.4, 3.8))
    fringe_rates(figure, result.fringe_rates)
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--map", type=Path, help="the Haslam map, if it is not to be downloaded")
    parser.add_argument("--figure", type=Path, help="such as docs/images/reaching_noise.png")
    parser.add_argument("--rates", type=Path, help="such as docs/images/fringe_rates.png")
    given = parser.parse_args()
    deep = DeepSky(given.map or haslam_map(), hexagon(1), 0.5, 6)
    generator = np.random.default_rng(0)
    noise_of_filters(deep, generator)
    found = with_systematics(deep, generator)
    footer = "simulated, 7 dishes: Haslam map, synthetic sources, crosstalk and coupling"
    if given.figure:
        render(lambda _: draw(found), {}, [given.figure], footer=footer)
    if given.rates:
        render(lambda _: draw_rates(found["foregrounds fitted"]), {}, [given.rates], footer=footer)
