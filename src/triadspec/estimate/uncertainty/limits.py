"""Upper limits, by inverting the distribution of the averaged power."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from triadspec.estimate.core.response import LEAST_KEPT
from triadspec.estimate.uncertainty.flux_scale import FluxScale
from triadspec.estimate.uncertainty.incoherent import Powers
from triadspec.estimate.uncertainty.scatter import Scatter
from triadspec.estimate.windows.sums import AverageWindow

# The chance that a 2σ limit lies below the truth.
RISK = float(ndtr(-2))
# Limits hold for P ∝ k^(−slope), with any of these.
SLOPES = np.linspace(0, 3, 13)
# It is no fluctuation if a power lies so many σ below zero, or half that in most of so many bins.
_FAR_BELOW_ZERO = 4.0
_MANY_BINS = 9
_NODES = 60
_FLUX_SCORES = np.linspace(-5, 5, 201)


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The 2σ upper limit on P in each bin of k, in mK² (Mpc/h)³; NaN where there is none.

    The masks say why: too little of a signal would be left, or the power is far below zero.
    """

    power: NDArray
    too_lossy: NDArray
    negative: NDArray


def power_law_responses(windows: NDArray, k_true: NDArray, k: NDArray) -> NDArray:
    """The expected estimate over P(k), for each bin at ``k`` and each of `SLOPES`."""
    return windows @ k_true[:, None] ** -SLOPES * k[:, None] ** SLOPES


def least_response(windows: NDArray, k_true: NDArray, k: NDArray) -> NDArray:
    """The least of those in each bin, by which its limit is divided. No gain is counted on."""
    return np.minimum(power_law_responses(windows, k_true, k).min(axis=1), 1)


def invert(measured: NDArray, scatter: Scatter, log_scale_error: NDArray | float) -> NDArray:
    """The true powers at which so low a measurement has the chance `RISK`.

    The measured power's scale has a log-normal error. A negative measurement counts as zero, so
    that no fluctuation can set a limit below the sensitivity.
    """
    if measured.size == 0:
        return measured
    measured = np.maximum(measured, 0)
    sigma = np.sqrt(np.maximum(scatter.variance(measured), 1e-12 * measured**2 + 1e-200))
    # Trial powers are close together near the measurement, and reach 10,000σ above it.
    steps = np.linspace(-np.arcsinh(measured / sigma), 10, _NODES)
    # None is quite zero, for which data without noise would have no distribution.
    trials = np.maximum(measured + sigma * np.sinh(steps), 1e-9 * sigma)
    scores = np.minimum.accumulate(scatter.distribution(trials).tail(measured)[0]).clip(-8, 8)
    scales = np.exp(np.outer(_FLUX_SCORES, log_scale_error))
    weights = np.exp(-(_FLUX_SCORES**2) / 2)

    # Each bin has its own stretch of one axis, so that one interpolation serves them all.
    shifts = 100.0 * np.arange(measured.size)
    axis = (np.nan_to_num(steps, nan=0) + shifts).T.ravel()
    scores = scores.T.ravel()

    def chance(power: NDArray) -> NDArray:
        step = np.arcsinh((scales * power - measured) / sigma).clip(steps[0], steps[-1])
        return weights @ ndtr(np.interp(step + shifts, axis, scores)) / weights.sum()

    low, high = 1e-3 * sigma, trials[-1] / scales[0]
    bounded = chance(high) < RISK
    for _ in range(26):
        middle = np.sqrt(low * high)
        too_low = chance(middle) > RISK
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    return np.where(bounded, high, np.nan)


def _far_below_zero(measured: NDArray, scatter: Scatter) -> NDArray:
    """A mask of the bins that are. If most of the spectrum is negative, none can be trusted."""
    if not ((measured < 0) & (scatter.noise > 0)).any():
        return np.zeros(measured.size, dtype=bool)
    score = scatter.distribution(np.zeros(measured.size)).tail(np.minimum(measured, 0))[0]
    throughout = measured.size >= _MANY_BINS and np.median(score) < -_FAR_BELOW_ZERO / 2
    return (score < -_FAR_BELOW_ZERO) | throughout


def upper_limits(
    powers: Powers,
    scatter: Scatter,
    lost: NDArray | float,
    k: NDArray,
    window: AverageWindow | None,
    flux: FluxScale,
) -> Limits:
    """The limits at wavenumbers ``k``, with the power that is `Excess.lost` given back.

    Without a ``window`` the data must have no gaps, and their channels must be points.
    """
    least = np.ones(k.size)
    measured = powers.closure + lost
    if window is not None:
        least = least_response(window.closure, window.k_true, k)
    limit = invert(measured, scatter, flux.log_power_error) * flux.power_factor / least
    kept = np.fmin(powers.coherence, 1) * powers.steadiness * powers.linearity
    limit = limit / np.where(kept >= LEAST_KEPT, powers.linearity, np.nan)
    negative = _far_below_zero(measured, scatter)
    return Limits(
        power=np.where(flux.covered & ~negative, limit, np.nan),
        too_lossy=np.isnan(limit),
        negative=negative,
    )
