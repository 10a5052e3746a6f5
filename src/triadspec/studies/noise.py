"""Thermal noise: are the error bars right, and down to what signal-to-noise ratio?"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from tqdm import trange

from triadspec.estimate.core import closure
from triadspec.estimate.core.setup import Setup
from triadspec.simulate.noise import Radiometer
from triadspec.studies import Findings
from triadspec.studies.forecast import hera_forecast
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


def study(
    clean: Comparison,
    radiometer: Radiometer,
    *,
    trials: int,
    redundancy: int,
    example: int,
    rng: np.random.Generator,
) -> Findings:
    """``radiometer`` already counts ``redundancy`` copies of each baseline."""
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
    single = (
        noise_power_per_variance(clean.setup)
        * redundancy
        * clean.setup.taper.average(radiometer.sigma**2)
    )
    table = hera_forecast(clean, single)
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
