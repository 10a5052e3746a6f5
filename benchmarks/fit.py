"""`fit_foregrounds` on deep raw data of the real diffuse sky. docs/fit.md has the results.

Usage: python benchmarks/fit.py {skies,ripples,recovery,season,time} [--map FILE] [--trials N]
"""

import argparse
import time
from pathlib import Path

import numpy as np
from deep_sky import BAND, DeepSky
from numpy.typing import NDArray

from triadspec import Estimate
from triadspec.simulate.observatory import hexagon
from triadspec.sky.diffuse import haslam_map
from triadspec.studies.raw_campaign import irregular_core

# The checks cost time, and change no power on sound data.
UNCHECKED = {"null_tests": False, "injection": False, "clean": False}
# The fit is measured alone. fringe.py adds the filter.
UNFILTERED = {"fringe_filter": "none"}
# The noise in Jy of one channel in 180 s, at which leakage of 1 mK² stands out.
DEEP = 0.0025


def in_mk2(result: Estimate, low: float = 0.3, high: float = np.inf) -> NDArray:
    """Rows of k, Δ², its noise and its limit."""
    k = result.averaged["k"].value
    table = result.averaged[(k > low) & (k < high)]
    k = table["k"].value
    noise = table["p_closure_noise"].value * k**3 / (2 * np.pi**2)
    return np.array([k, table["delta_sq"].value, noise, table["delta_sq_upper"].value])


def leakage(sky: DeepSky, options: dict, **faults: float) -> str:
    """The largest Δ² of the foregrounds alone in the three lowest bins from 0.3 h/Mpc."""
    rng = np.random.default_rng(0)
    # Both halves have the same gains, so that what their ripples leave is not lost in noise.
    seconds = np.repeat(sky.seconds, 2) + np.tile([0, 1], sky.seconds.size)
    night = sky.night(sky.foregrounds, 0, rng, sigma=DEEP, seconds=seconds, **faults)
    result = sky.estimate([night], **UNCHECKED | UNFILTERED | options)
    k, power, noise, _ = in_mk2(result)[:, :3]
    worst = np.argmax(power)
    fitted = "fitted" if result.summary["fit_foregrounds"] else "not fitted"
    return f"{power[worst]:.3g} ± {noise[worst]:.2g} mK² at {k[worst]:.2f} ({fitted})"


def skies(haslam: Path, trials: int) -> None:
    core = irregular_core(7, np.random.default_rng(0))
    for name, array, first_lst, beam in (
        ("cold sky", hexagon(1), 0.5, "hera"),
        ("Galactic plane", hexagon(1), 16.0, "hera"),
        ("Airy dish of 10 m", hexagon(1), 0.5, "airy:10"),
        ("irregular core", core, 0.5, "hera"),
    ):
        sky = DeepSky(haslam, array, first_lst, 3, beam)
        print(f"{name}: {leakage(sky, {})}; {leakage(sky, {'fit_foregrounds': False})}", flush=True)


def ripples(haslam: Path, trials: int) -> None:
    sky = DeepSky(haslam, hexagon(1), 0.5, 3)
    for faults in ({"ripple": 0.1}, *({"receiver": r} for r in (0, 0.003, 0.01, 0.03, 0.08, 0.2))):
        print(f"{faults}: {leakage(sky, {}, **faults)}", flush=True)


def recovery(haslam: Path, trials: int) -> None:
    """A white signal in four nights of 30 s integrations."""
    sky = DeepSky(haslam, hexagon(1), 0.5, 1)
    seconds = np.arange(0, 3600, 30.0)
    quiet = None
    for sigma, power in ((0.025, 1e6), (0.25, 1e7), (1.4, 1e8), (7, 1e9)):
        rng = np.random.default_rng(1)
        ratios = []
        for _ in range(trials):
            total = sky.foregrounds + sky.signal.draw(lambda k, p=power: np.full(k.shape, p), rng)
            nights = [sky.night(total, n, rng, sigma=sigma, seconds=seconds) for n in range(4)]
            result = sky.estimate(nights, **UNCHECKED | UNFILTERED)
            ratios.append(result.averaged["p_closure"].value / power)
        # Every level of noise has the same skies, so their own scatter cancels between levels.
        means = np.mean(ratios, axis=1)
        quiet = means if quiet is None else quiet
        error = means.std(ddof=1) / np.sqrt(trials)
        paired = means / quiet
        print(
            f"{sigma} Jy: {means.mean():.3f} ± {error:.3f} of the truth, and {paired.mean():.3f} ± "
            f"{paired.std(ddof=1) / np.sqrt(trials):.3f} of the first",
            flush=True,
        )


def season(haslam: Path, trials: int) -> None:
    """16 nights of 10 s integrations, each on its own grid of LSTs and with its own flags."""
    sky = DeepSky(haslam, hexagon(1), 0.5, 3)
    rng = np.random.default_rng(2)
    truth = 20.0
    found = []
    for _ in range(trials):
        signal = sky.signal.draw(lambda k: truth * 2 * np.pi**2 / np.maximum(k, 0.05) ** 3, rng)
        nights = []
        for day in range(16):
            seconds = np.arange(rng.uniform(0, 300), 10800 - rng.uniform(0, 300), 10)
            night = sky.night(sky.foregrounds + signal, day, rng, sigma=0.15, seconds=seconds)
            start = rng.integers(seconds.size - 30)
            night.data[start : start + 30] = np.nan
            night.data[..., rng.integers(BAND.n_channels, size=3)] = np.nan
            nights.append(night)
        found.append(in_mk2(sky.estimate(nights, **UNFILTERED)))
    k, power, noise, limit = np.median(found, axis=0)
    ratio = limit / (truth + 2 * noise)
    print(f"k {k[:4].round(2)}: Δ² {power[:4].round()}, noise {noise[:4].round()} mK²")
    print(f"median limit / (truth + 2 noise), in each bin: {ratio.round(2)}")
    print(f"limits hold in {np.mean(np.array(found)[:, 3] >= truth):.1%} of the bins")


def cost(haslam: Path, trials: int) -> None:
    sky = DeepSky(haslam, hexagon(2), 0.5, 1)
    rng = np.random.default_rng(3)
    for name, step in (("180 s", 180.0), ("30 s", 30.0)):
        seconds = np.arange(0, 3600, step)
        nights = [sky.night(sky.foregrounds, n, rng, sigma=0.1, seconds=seconds) for n in range(2)]
        taken = []
        for fit in (False, True):
            start = time.process_time()
            sky.estimate(nights, fit_foregrounds=fit, workers=1, **UNFILTERED)
            taken.append(time.process_time() - start)
        print(f"19 antennas, {name}: {taken[0]:.1f} CPU s without the fit, {taken[1]:.1f} with it")


if __name__ == "__main__":
    parts = {
        "skies": skies,
        "ripples": ripples,
        "recovery": recovery,
        "season": season,
        "time": cost,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--map", type=Path, help="the Haslam map, if it is not to be downloaded")
    parser.add_argument("--trials", type=int, default=10)
    given = parser.parse_args()
    parts[given.part](given.map or haslam_map(), given.trials)
