"""How much of a signal the closure amplitudes keep in noise.

For complex noise n of variance σ², and ρ = |V| / σ, the mean of ln |V + n| follows ln |V| with the
slope 1 − exp(−ρ²). No average of logarithms wins that back, so it is worked out from the
foregrounds, with the σ that explains the measured noise.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import digamma, gammaln, polygamma

from triadspec.estimate.core.delay import Taper, squared

_ITERATIONS = 12
# The foregrounds are smooth, so σ is fitted on every so many channels.
_CHANNEL_STEP = 4


@cache
def _saturation_table() -> tuple[NDArray, NDArray]:
    """|V + n|² / σ² is a gamma variable of shape 1 + J, where J is a Poisson one of mean ρ²."""
    snr, shape = np.geomspace(1e-4, 200, 300)[:, None], np.arange(1, 401)
    chance = np.exp((shape - 1) * np.log(snr) - snr - gammaln(shape))
    mean = chance @ digamma(shape)
    variance = chance @ (polygamma(1, shape) + digamma(shape) ** 2) - mean**2
    return np.log(snr[:, 0]), variance / 4 * 2 * snr[:, 0]


def saturation(snr_squared: NDArray) -> NDArray:
    """The variance of ln |V + n|, over its first-order value 1 / 2ρ²."""
    return np.interp(np.log(snr_squared), *_saturation_table(), right=1)


def leg_responses(
    models: Sequence[NDArray], weights: NDArray, first_order: NDArray, taper: Taper
) -> NDArray:
    """The share (T, G, 4) of a white signal's power that each leg keeps.

    Parameters
    ----------
    models
        Each group's foregrounds (T, 4, n_channels), in Jy.
    weights
        (T, G) the mean of the visibilities' weights. Their noise has the variance σ² / weight.
    first_order
        (T, G) the σ² that the measured noise implies if nothing saturates; NaN if unknown.
    """
    power = np.stack([squared(model) for model in models], axis=1) * weights[..., None, None]
    known = first_order > 0
    measured = np.where(known, first_order, 0)
    count = np.maximum(known.sum(axis=1), 1)
    coarse = power[..., ::_CHANNEL_STEP]
    share = taper.weights[::_CHANNEL_STEP] ** 2 / coarse
    share /= share.sum(axis=(2, 3), keepdims=True)

    # All baselines of a bin have one σ, which their groups measure together.
    variance = np.maximum(measured.sum(axis=1) / count, 1e-100)
    for _ in range(_ITERATIONS):
        saturated = (share * saturation(coarse / variance[:, None, None, None])).sum(axis=(2, 3))
        variance = np.maximum((measured / saturated).sum(axis=1) / count, 1e-100)
    slope = -np.expm1(-power / variance[:, None, None, None])
    return taper.average(slope**2 / power) / taper.average(1 / power)
