"""How much of a signal the closure amplitudes keep in noise.

For complex noise n of variance σ², and ρ = |V| / σ, the mean of ln |V + n| follows ln |V| with the
slope 1 − exp(−ρ²). No average of logarithms wins that back, so it is worked out from the
foregrounds, with the σ that explains the scatter of single spectra.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import digamma, gammaln, polygamma

from triadspec.estimate.core.delay import Taper, squared
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.measure.chunk import Chunk
from triadspec.estimate.measure.group import GroupResult
from triadspec.estimate.measure.noise import mean_weight
from triadspec.estimate.measure.phases import Reason

# The variance of ln |n|. With this share of it on its legs, a spectrum no longer tells ρ from 0.
_ALL_NOISE, _SATURATED = np.pi**2 / 24, 0.75
_BISECTIONS = 16
# The foregrounds are smooth, so σ is fitted on every so many channels.
_CHANNEL_STEP = 3


@cache
def _saturation_table() -> tuple[NDArray, NDArray]:
    """|V + n|² / σ² is a gamma variable of shape 1 + J, where J is a Poisson one of mean ρ²."""
    snr, shape = np.geomspace(1e-4, 200, 300)[:, None], np.arange(1, 401)
    chance = np.exp((shape - 1) * np.log(snr) - snr - gammaln(shape))
    mean = chance @ digamma(shape)
    variance = chance @ (polygamma(1, shape) + digamma(shape) ** 2) - mean**2
    return np.log(snr[:, 0]), variance / 4 * 2 * snr[:, 0]


def log_variance(snr_squared: NDArray) -> NDArray:
    """The variance of ln |V + n|, which is 1 / 2ρ² for faint noise."""
    snr_squared = np.maximum(snr_squared, 1e-4)
    return np.interp(np.log(snr_squared), *_saturation_table(), right=1) / (2 * snr_squared)


def with_noise_losses(chunk: Chunk, groups: list[GroupResult], setup: Setup) -> list[GroupResult]:
    """The groups with the closure amplitudes' ``leg_coherence``, and flags where noise is all."""
    quads, groups = np.flatnonzero(setup.is_amplitude).tolist(), list(groups)
    if not quads:
        return groups
    weights = [mean_weight(chunk, index, groups[index].mean.share) for index in quads]
    own = [groups[index] for index in quads]
    scatter = np.stack([np.where(g.reason == 0, g.mean.scatter, np.nan) for g in own], axis=1)
    kept = leg_responses([g.model for g in own], np.stack(weights, axis=1), scatter, setup.taper)
    saturated = scatter > 4 * _SATURATED * _ALL_NOISE
    for place, (index, group) in enumerate(zip(quads, own, strict=True)):
        reason = np.where(saturated[:, place], Reason.LOW_V_EFF, group.reason).astype(np.int8)
        groups[index] = replace(group, leg_coherence=kept[:, place], reason=reason)
    return groups


def leg_responses(
    models: Sequence[NDArray], weights: NDArray, scatter: NDArray, taper: Taper
) -> NDArray:
    """The share (T, G, 4) of a white signal's power that each leg keeps.

    Parameters
    ----------
    models
        Each group's foregrounds (T, 4, n_channels), in Jy.
    weights
        (T, G) the mean of the visibilities' weights. Their noise has the variance σ² / weight.
    scatter
        (T, G) `MeanPhases.scatter`; NaN if unknown.
    """
    power = np.stack([squared(model) for model in models], axis=1) * weights[..., None, None]
    coarse, known = power[..., taper.middle[1::_CHANNEL_STEP]], np.isfinite(scatter)
    # All baselines of a bin have one σ, which their groups measure together.
    usual = np.median(coarse, axis=(1, 2, 3))
    low, high = 1e-4 * usual, 1e4 * usual
    for _ in range(_BISECTIONS):
        variance = np.sqrt(low * high)
        expected = log_variance(coarse / variance[:, None, None, None]).mean(axis=3).sum(axis=2)
        too_low = np.where(known, scatter / expected - 1, 0).sum(axis=1) > 0
        low, high = np.where(too_low, variance, low), np.where(too_low, high, variance)
    slope = -np.expm1(-power / high[:, None, None, None])
    return taper.average(slope**2 / power) / taper.average(1 / power)
