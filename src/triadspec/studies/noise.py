"""Thermal noise: are the error bars right, and down to what signal-to-noise ratio?"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.table import QTable
from numpy.typing import NDArray
from tqdm import trange

from triadspec.estimate.core import closure
from triadspec.estimate.core.setup import Setup
from triadspec.forecasting.result import forecast_of
from triadspec.forecasting.settings import Proposal
from triadspec.instrument.array import AntennaArray
from triadspec.instrument.closures import TOLERANCE
from triadspec.instrument.reach import affordable_reach
from triadspec.simulate.noise import Radiometer
from triadspec.studies import Findings
from triadspec.validate.build import measure_simulation, powers_of
from triadspec.validate.comparison import Comparison
from triadspec.visibilities.arrays import Visibilities

_SIGNAL_TO_NOISE = np.geomspace(100, 0.5, 18)
# First-order theory has broken down once it errs by this much.
_BREAKDOWN = 0.1


def noisy_halves(
    clean: Comparison, radiometer: Radiometer, trials: int, rng: np.random.Generator
) -> Iterator[tuple[Visibilities, Visibilities]]:
    """Pairs of halves of the same sky, with fresh noise each time."""
    for _ in trange(trials, unit="trial", mininterval=10):
        yield radiometer.noisy_half(clean.total, rng), radiometer.noisy_half(clean.total, rng)


def noise_power_per_variance(setup: Setup) -> float:
    """The power, in mK² (Mpc/h)³, of white noise of 1 Jy² on a visibility."""
    return setup.scale * setup.taper.bandwidth * setup.band.channel_width


def _at_signal_to_noise(
    clean: Comparison, g: int, ratio: float, rng: np.random.Generator
) -> NDArray:
    """Triad g's measured over predicted noise variance, and the share of signal that survives.

    At each LST the noise is set so that the weakest baseline has this signal-to-noise ratio.
    """
    triad = clean.setup.triads[g]
    options = clean.setup.options.model_copy(update={"weighting": "inverse_variance"})
    setup = replace(clean.setup, groups=[clean.setup.groups[g]], options=options)
    times = np.resize(np.flatnonzero(~clean.spectra.samples.flagged[:, g]), 2000)
    model = clean.model.read(times, triad.legs)
    weakest = (closure.leg_weights(model.data, triad, setup.taper) / triad.multiplicity).max(
        axis=-1
    ) ** -0.5
    sigma = np.tile(weakest[:, None] / ratio, 3)
    first, second = (
        replace(model, data=model.data + sigma[..., None] * (re + 1j * im), weights=sigma**-2)
        for re, im in rng.standard_normal((2, 2, *model.data.shape)) / np.sqrt(2)
    )
    samples = powers_of(first, setup, model=model, cross=second).samples
    # One triad's weight is the inverse of its predicted variance.
    scatter = samples.p_closure[:, 0, ~setup.in_wedge[0]] / noise_power_per_variance(setup)
    turned = closure.closure_phasor(first.data) * closure.closure_phasor(model.data).conj()
    coherence = np.abs(clean.setup.taper.average(turned).mean()) ** 2
    return np.array([np.mean(scatter**2 * samples.weight), coherence])


def _breakdown(curve: NDArray) -> float:
    """The highest signal-to-noise ratio at which a curve has strayed from 1."""
    strayed = np.maximum.accumulate(np.abs(curve - 1))
    return float(np.exp(np.interp(_BREAKDOWN, strayed, np.log(_SIGNAL_TO_NOISE), right=np.nan)))


def _forecast(
    clean: Comparison, radiometer: Radiometer, array: AntennaArray, hours: tuple[float, float]
) -> QTable:
    """The 2σ noise in Δ² of one feed, with the fit and without a filter."""
    setup, band = clean.setup, clean.setup.band
    lst = clean.model.lst
    field: dict[str, Any] = {"lst_range": (lst[0], (lst[0] + hours[0]) % 24), "hours": hours[1]}
    if setup.motion.tracking:
        field["pointing"] = tuple(setup.motion.on_the_sky(clean.model.pointing, lst)[0])
        field["lst_range"] = lst[0], lst[-1]
        field["hours"] = max(hours[1], (lst[-1] - lst[0]) % 24)
    reach = min(
        clean.model.array.longest_baseline + TOLERANCE, affordable_reach(array, array.pairs)
    )
    proposal = Proposal(
        array=array,
        band=(band.start / 1e6, band.stop / 1e6),
        channel_width=band.channel_width / 1e3,
        **field,
        omega_pp=setup.omega_pp,
        sefd=float(np.mean(setup.taper.average(radiometer.system_flux**2) ** 2) ** 0.25),
        feeds=1,
        max_baseline=reach,
        cosmology=setup.cosmology,
    )
    found = forecast_of(proposal, filters=["none"])
    is_fitted = found["fit_foregrounds"].any() & (found["method"] != "visibilities")
    found = found[found["fit_foregrounds"] == is_fitted]
    k = np.unique(found["k"].value)
    table = QTable({"k": k * found["k"].unit}, meta={"n_antennas": len(array.numbers)})
    for name, method in (("closure", "phases"), ("all", "all"), ("vis", "visibilities")):
        own = found[found["method"] == method]
        table[f"delta_sq_{name}"] = np.full(k.size, np.nan) * own["noise"].unit
        table[f"delta_sq_{name}"][np.isin(k, own["k"].value)] = 2 * own["noise"]
    return table


def study(
    clean: Comparison,
    radiometer: Radiometer,
    *,
    trials: int,
    array: AntennaArray,
    hours: tuple[float, float],
    example: int,
    rng: np.random.Generator,
) -> Findings:
    """The forecast is for an ``array``, with so many ``hours`` in one night and in all."""
    offsets, bars, floors, within = [], [], [], []
    truth = clean.spectra.per_triad(clean.spectra.samples.p_closure).value
    for first, second in noisy_halves(clean, radiometer, trials, rng):
        spectra = measure_simulation(first, clean.setup, model=clean.model, cross=second).spectra()
        table, triads = spectra.averaged_table(), spectra.per_triad(spectra.samples.p_closure)
        offsets.append(table["p_closure"].value - clean.closure.value)
        bars.append(table["p_closure_err"].value)
        floors.append(table["p_closure_noise"].value)
        known = ~clean.setup.in_wedge & np.isfinite(triads.error)
        within.append((np.abs(triads.value - truth) <= triads.error)[known].mean())
    scores, against_floor = np.divide(offsets, bars), np.divide(offsets, floors)
    covered = (np.abs(scores) <= 1).mean(axis=1)

    variance, signal = np.array(
        [_at_signal_to_noise(clean, example, x, rng) for x in _SIGNAL_TO_NOISE]
    ).T
    table = _forecast(clean, radiometer, array, hours)
    density, edges = np.histogram(scores, np.linspace(-4, 4, 25), density=True)
    table.meta |= {
        "score_edges": edges.tolist(),
        "score_density": density.tolist(),
        "signal_to_noise": _SIGNAL_TO_NOISE.tolist(),
        "variance_ratio": variance.tolist(),
        "signal_kept": signal.tolist(),
    }
    best = int(np.nanargmin(table["delta_sq_closure"].value))
    return table, {
        "noise_coverage": covered.mean(),
        "noise_coverage_err": covered.std(ddof=1) / np.sqrt(trials),
        "noise_coverage_single_triads": np.mean(within),
        "noise_mean_score": scores.mean(),
        "noise_mean_score_err": scores.mean(axis=1).std(ddof=1) / np.sqrt(trials),
        "noise_scatter_over_floor": np.sqrt(np.mean(against_floor**2)),
        "noise_variance_over_predicted": variance[:4].mean(),
        "noise_breakdown_snr": _breakdown(variance),
        "noise_signal_loss_snr": _breakdown(signal),
        "forecast_k": table["k"][best].value,
        "forecast_closure_mk2": table["delta_sq_closure"][best].value,
        "forecast_all_mk2": table["delta_sq_all"][best].value,
        "forecast_vis_mk2": table["delta_sq_vis"][best].value,
    }
