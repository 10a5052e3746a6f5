"""For one group of triads, the power spectrum of each bin of LST."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core import closure
from triadspec.estimate.core.bias import expected_bias
from triadspec.estimate.core.delay import at_both_signs, folded_power, squared
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.core.unwrap import Unwrapped, unwrap
from triadspec.estimate.measure.filling import FilledAverages
from triadspec.estimate.measure.phases import MeanPhases


@dataclass(frozen=True, kw_only=True)
class BinPowers:
    """Arrays over T bins and D delays. Powers are in mK² (Mpc/h)³.

    Attributes
    ----------
    weights : (T, n_legs) `closure.leg_weights`
    power : (T, D) the paper's estimator
    amplitude : (T, n_halves, 2, D) Ψ̃ at ±τ, scaled so that its square is a power
    response : (T, D) what smoothing and gaps do to a white signal's power. A loss is divided out.
    noise : (T, D) the noise power of one half; NaN if there is one half only
    coherence : (T,) the share of the signal's power that the halves' noise leaves; else NaN. For
        a closure amplitude it is 1 as yet, since `with_noise_losses` needs all groups.
    likeness : (T,) Re⟨exp(i φ₁ − i φ₂)⟩ of the halves; else NaN
    floor : (T,) the share of the phasor's power that is white and common to the halves
    doubtful : (T,) as in `Unwrapped`
    """

    weights: NDArray
    power: NDArray
    amplitude: NDArray
    response: NDArray
    noise: NDArray
    coherence: NDArray
    likeness: NDArray
    floor: NDArray
    doubtful: NDArray


def _transform(spectra: NDArray, setup: Setup) -> NDArray:
    return at_both_signs(setup.taper.transform(spectra), setup.kept)


def _outside_mean(values: NDArray, index: int, setup: Setup) -> NDArray:
    """The mean of values (T, D) over the delays outside a group's wedge."""
    outside = ~setup.in_wedge[index]
    return values[:, outside].mean(axis=1) if outside.any() else np.full(len(values), np.nan)


def _outside_only(response: NDArray, index: int, setup: Setup) -> NDArray:
    # Inside the wedge the fit restores the foregrounds, and there is no loss to speak of.
    return np.where(setup.in_wedge[index], 1, response)


def _corrections(model: NDArray, index: int, setup: Setup) -> NDArray:
    """The factor (T,) by which the options change the paper's scale."""
    triad, taper, options = setup.triads[index], setup.taper, setup.options
    factor = np.ones(len(model))
    if options.estimator == "earlier":
        ours = closure.leg_weights(model, triad, taper)
        earlier = closure.earlier_leg_weights(model, triad, taper)
        factor *= closure.EARLIER_PHASE_FACTOR / closure.PHASE_FACTOR
        factor *= ours.sum(axis=-1) / earlier.sum(axis=-1)
    if options.correct_bias:
        factor /= expected_bias(model, triad, taper, setup.overlaps[index])
    if options.chromatic:
        factor /= closure.chromatic_volume_ratio(model, triad, taper, setup.beam_spectrum)
    return factor


def as_phasors(mean: MeanPhases, index: int, setup: Setup) -> NDArray:
    """The averages, in the form of `closure.as_phasor`."""
    return np.exp(1j * mean.phasor.real) if setup.is_amplitude[index] else mean.phasor


def _likeness(mean: MeanPhases, carried: NDArray, index: int, setup: Setup) -> NDArray:
    """Re⟨exp(i φ₁ − i φ₂)⟩ over the channels, each weighted by the signal that it carries."""
    weight = mean.observed * carried
    first, second = as_phasors(mean, index, setup)
    product = (first * second.conj()).real
    return setup.taper.average(product * weight) / np.maximum(setup.taper.average(weight), 1e-300)


def _series(mean: MeanPhases, index: int, setup: Setup) -> Unwrapped:
    """What is transformed: the phasor, the unwrapped phase or the log amplitude."""
    triad, taper, series = setup.triads[index], setup.taper, mean.phasor
    if triad.is_amplitude:
        series = series.real - taper.average(series.real)[..., None]
    elif setup.is_linear(index):
        return unwrap(series, triad.horizon, taper)
    return Unwrapped(series, np.ones(series.shape[:2]), np.zeros(series.shape[1], dtype=bool))


def bin_powers(
    mean: MeanPhases, model: NDArray, filling: FilledAverages, index: int, setup: Setup
) -> BinPowers:
    """The spectra of group ``index``, whose foregrounds are ``model`` (T, n_legs, n_channels)."""
    triad, taper = setup.triads[index], setup.taper
    series = _series(mean, index, setup)
    psi = _transform(series.phase, setup)
    inverse = 1 / squared(model)
    weights = triad.multiplicity * taper.average(inverse)
    v_eff = closure.effective_visibility(weights)
    # A gain is left in. It is power scattered from other delays, which a steep spectrum lacks.
    response = _outside_only(filling.signal_response(setup.channels), index, setup)
    scale = setup.scale * _corrections(model, index, setup)[:, None] / np.minimum(response, 1)
    power = closure.closure_power(psi[0], psi[-1], v_eff, scale)

    noise, (coherence, likeness) = np.full(power.shape, np.nan), np.full((2, len(power)), np.nan)
    gain = closure.PHASE_FACTOR * scale * v_eff[:, None] ** 2
    white = _outside_mean(folded_power(psi[0], psi[-1]) / response, index, setup)
    if len(psi) == 2:
        difference, colour = (psi[0] - psi[1]) / np.sqrt(2), filling.noise_response(setup.channels)
        level = _outside_mean(folded_power(difference, difference) / colour, index, setup)
        noise = gain * colour * level[:, None]
        likeness = _likeness(mean, triad.multiplicity @ inverse, index, setup)
        coherence = series.response.prod(axis=0) if setup.is_linear(index) else likeness
    passed = setup.channels.passed(setup.band.delays * setup.band.channel_width).mean()
    per_channel = taper.bandwidth * setup.band.channel_width / passed
    return BinPowers(
        weights=weights,
        power=power,
        amplitude=np.moveaxis(psi * np.sqrt(gain)[:, None], 0, 1),
        response=response,
        noise=noise,
        coherence=coherence,
        likeness=likeness,
        floor=white / per_channel,
        doubtful=series.doubtful,
    )


def visibility_power(
    means: NDArray, filling: FilledAverages, index: int, setup: Setup
) -> tuple[NDArray, NDArray]:
    """P̂ = S |Ṽ|² averaged over the legs, and its `BinPowers.response`: each (T, D).

    ``means`` (n_halves, T, n_legs, n_channels) are coherent averages of calibrated, filled legs.
    """
    spectra = _transform(means, setup)
    response = _outside_only(filling.signal_response(setup.channels), index, setup)
    power = setup.scale * folded_power(spectra[0], spectra[-1]).mean(axis=1)
    if setup.options.chromatic:
        power /= setup.taper.average(setup.beam_spectrum)
    return power / np.minimum(response, 1), response
