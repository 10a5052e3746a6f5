"""For one group of triads, the power spectrum of each bin of LST."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core import closure
from triadspec.estimate.core.bias import expected_bias
from triadspec.estimate.core.delay import at_both_signs, folded_power
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.core.unwrap import PhaseSeries
from triadspec.estimate.measure.filling import Kernels


@dataclass(frozen=True, kw_only=True)
class BinPowers:
    """Arrays over T bins and D delays. Powers are in mK² (Mpc/h)³.

    Attributes
    ----------
    weights : (T, n_legs) `closure.leg_weights`
    power : (T, D) the paper's estimator
    amplitude : (T, n_halves, 2, D) Ψ̃ at ±τ, scaled so that its square is a power
    gain : (T, D) what turns a product of two delay spectra of the series into a power
    response : (T, D) what smoothing and gaps do to a white signal's power. A loss is divided out.
    noise : (T, D) the noise power of one half; NaN if there is one half only
    coherence : (T,) the share of the signal's power that the halves' noise leaves; else NaN
    likeness : (T,) Re⟨exp(i φ₁ − i φ₂)⟩ of the halves; else NaN
    floor : (T,) the share of the phasor's power that is white and common to the halves
    doubtful : (T,) as in `PhaseSeries`
    """

    weights: NDArray
    power: NDArray
    amplitude: NDArray
    gain: NDArray
    response: NDArray
    noise: NDArray
    coherence: NDArray
    likeness: NDArray
    floor: NDArray
    doubtful: NDArray


def delay_spectra(spectra: NDArray, setup: Setup) -> NDArray:
    """The transform of the last axis, at both signs of the kept delays."""
    return at_both_signs(setup.taper.transform(spectra), setup.kept)


def _outside_mean(values: NDArray, index: int, setup: Setup) -> NDArray:
    """The mean of values (T, D) over the delays outside a group's wedge."""
    outside = ~setup.in_wedge[index]
    return values[:, outside].mean(axis=1) if outside.any() else np.full(len(values), np.nan)


def signal_response(kernels: Kernels, index: int, setup: Setup) -> NDArray:
    """`BinPowers.response`. Inside the wedge a fit restores the foregrounds, so it is 1."""
    return np.where(setup.in_wedge[index], 1, kernels.signal_response(setup.channels))


def _corrections(model: NDArray, index: int, setup: Setup) -> NDArray:
    """The factor (T,) by which the options change the paper's scale."""
    triad = setup.triads[index]
    taper = setup.taper
    options = setup.options
    factor = np.ones(len(model))
    if options.correct_bias:
        factor /= expected_bias(model, triad, taper, setup.overlaps[index])
    if options.chromatic:
        factor /= closure.chromatic_volume_ratio(model, triad, taper, setup.beam_spectrum)
    return factor


def bin_powers(
    series: PhaseSeries, model: NDArray, kernels: Kernels, scale: NDArray, index: int, setup: Setup
) -> BinPowers:
    """The spectra of group ``index``, whose foregrounds are ``model`` (T, n_legs, n_channels).

    ``scale`` (T,) is `Observable.scale`. The coherence is the series' own, and ``likeness`` is 1.
    """
    triad = setup.triads[index]
    taper = setup.taper
    psi = delay_spectra(series.phase, setup)
    weights = closure.leg_weights(model, triad, taper)
    v_eff = closure.effective_visibility(weights)
    # A gain is left in. It is power scattered from other delays, which a steep spectrum lacks.
    response = signal_response(kernels, index, setup)
    scale = (
        setup.scale * (scale * _corrections(model, index, setup))[:, None] / np.minimum(response, 1)
    )
    power = closure.closure_power(psi[0], psi[-1], v_eff, scale)

    noise = np.full(power.shape, np.nan)
    coherence, likeness = np.full((2, len(power)), np.nan)
    gain = closure.PHASE_FACTOR * scale * v_eff[:, None] ** 2
    white = _outside_mean(folded_power(psi[0], psi[-1]) / response, index, setup)
    if len(psi) == 2:
        difference = (psi[0] - psi[1]) / np.sqrt(2)
        colour = kernels.noise_response(setup.channels)
        level = _outside_mean(folded_power(difference, difference) / colour, index, setup)
        noise = gain * colour * level[:, None]
        coherence = series.response.prod(axis=0)
        likeness = np.ones(len(power))
    passed = setup.channels.passed(setup.band.delays * setup.band.channel_width).mean()
    per_channel = taper.bandwidth * setup.band.channel_width / passed
    return BinPowers(
        weights=weights,
        power=power,
        amplitude=np.moveaxis(psi * np.sqrt(gain)[:, None], 0, 1),
        gain=gain,
        response=response,
        noise=noise,
        coherence=coherence,
        likeness=likeness,
        floor=white / per_channel,
        doubtful=series.doubtful,
    )
