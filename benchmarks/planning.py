"""`forecast` against the estimator and against 21cmSense, and its time. See docs/forecast.md.

Usage: python benchmarks/planning.py [estimator] [sense] [time]. The second needs 21cmSense.
"""

import sys
import time

import numpy as np
from astropy import constants, units
from astropy.table import QTable
from nightly import Nights

from triadspec import forecast
from triadspec.simulate.observatory import hera_350, hexagon
from triadspec.studies.regimes import HERA_BAND

BAND = (HERA_BAND.start / 1e6, HERA_BAND.stop / 1e6)
# Every wedge ends below this k, in h/Mpc.
CLEAR = 0.8


def noise_power(table: QTable, method: str, fringe_filter: str = "none") -> float:
    """A forecast's median noise beyond the wedges, in mK² (Mpc/h)³."""
    rows = (table["method"] == method) & (table["fringe_filter"] == fringe_filter)
    rows &= (table["fit_foregrounds"] == (method != "visibilities")) & (table["k"].value > CLEAR)
    return float(np.median(table["noise"].value[rows] * 2 * np.pi**2 / table["k"].value[rows] ** 3))


def estimator() -> None:
    """Four raw nights of four hours, with bins of LST that hold four integrations."""
    for layout in ("hexagon", "core"):
        nights = Nights(layout, hours=4)
        data = nights.observed(np.random.default_rng(0), 4)
        table = forecast(
            nights.observatory.array,
            band=BAND,
            hours=4 * 4,
            lst_range=(1, 5),
            beam=nights.observatory.beam,
            sefd=nights.rms_sefd,
            feeds=1,
            lst_bin=720,
        )
        for name in ("none", "notch", "main_lobe"):
            found = nights.estimate(data, checks=False, fringe_filter=name, lst_bin=722).averaged
            noise = np.median(found["p_closure_noise"].value[found["k"].value > CLEAR])
            ratio = noise_power(table, "all", name) / noise
            print(f"{layout}, {name}: forecast / estimate = {ratio:.2f}", flush=True)


def sense() -> None:
    """Baselines to 60 m, bins of 5 min, and 21cmSense's own beam and system temperature."""
    import py21cmsense

    py21cmsense.config.PROGRESS = False
    frequency = HERA_BAND.centre / 1e6 * units.MHz
    beam = py21cmsense.GaussianBeam(dish_size=14 * units.m)
    for name, array in (("37 dishes", hexagon(3)), ("HERA-350", hera_350())):
        observatory = py21cmsense.Observatory(
            antpos=np.array(list(array.positions.values())) * units.m,
            beam=beam,
            latitude=-30.72 * units.deg,
            baseline_filters=(py21cmsense.BaselineRange(bl_max=60 * units.m),),
        )
        observation = py21cmsense.Observation(
            observatory=observatory,
            frequency=frequency,
            time_per_day=6 * units.hour,
            lst_bin_size=300 * units.s,
            integration_time=60 * units.s,
            n_days=100,
            bandwidth=HERA_BAND.bandwidth / 1e6 * units.MHz,
            n_channels=HERA_BAND.n_channels,
        )
        spectrum = py21cmsense.PowerSpectrum(observation=observation)
        k = spectrum.k1d.value
        theirs = spectrum.calculate_sensitivity_1d(sample=False).value * 2 * np.pi**2 / k**3
        theirs = np.median(theirs[(k > CLEAR) & np.isfinite(theirs)])

        # 21cmSense sums both feeds before it squares, as Stokes I does.
        power = 2 * constants.k_B * observation.Tsys * beam.area(frequency).value
        sefd = (power * frequency**2 / constants.c**2).to(units.Jy) / np.sqrt(2)
        table = forecast(
            array,
            band=BAND,
            hours=600,
            omega_pp=beam.sq_area(frequency).value,
            sefd=sefd,
            feeds=1,
            max_baseline=60,
            lst_bin=300,
        )
        ratio = noise_power(table, "visibilities") / theirs
        # It squares all the data and knows the noise power. Each of two halves has twice that
        # power, and the real part of their product has half the variance of a square.
        print(f"{name}: {ratio:.2f} of 21cmSense, and {ratio / np.sqrt(2):.2f} for two halves")


def cost() -> None:
    start = time.process_time()
    forecast("hera", band=(152, 167), hours=600)
    print(f"HERA-350: {time.process_time() - start:.0f} CPU s")


if __name__ == "__main__":
    parts = {"estimator": estimator, "sense": sense, "time": cost}
    for part in sys.argv[1:] or parts:
        parts[part]()
