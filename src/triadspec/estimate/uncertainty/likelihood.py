"""The likelihood of a theoretical power spectrum, given an estimate's tables."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from astropy import units
from astropy.table import QTable
from numpy.typing import NDArray
from scipy.special import chdtrc, log_ndtr, logsumexp

from triadspec.errors import InputError
from triadspec.estimate.uncertainty.flux_scale import FluxScale
from triadspec.estimate.uncertainty.scatter import Scatter
from triadspec.physics.cosmology import POWER_UNIT

# Bins that correlate less than this count as independent.
_INDEPENDENT = 0.2
# Power that lies more than so many σ above a theory is put down to a systematic.
_SYSTEMATIC = 3.0


def expected_powers(window_matrix: QTable, spectrum: Callable[[NDArray], Any]) -> NDArray:
    """The mean ``p_closure`` in each bin, in mK² (Mpc/h)³, if the true power is ``spectrum``."""
    k_true = np.unique(window_matrix["k_true"].value)
    try:
        theory = units.Quantity(spectrum(k_true), POWER_UNIT).value
    except units.UnitsError:
        raise InputError(f"The spectrum must be a plain number or in {POWER_UNIT}.") from None
    if theory.shape not in ((), k_true.shape) or not (np.isfinite(theory) & (theory >= 0)).all():
        raise InputError(
            f"The spectrum must give a finite power, not below zero, for each k from "
            f"{k_true[0]:.3f} to {k_true[-1]:.2f} h/Mpc."
        )
    matrix = np.asarray(window_matrix["closure"]).reshape(-1, k_true.size)
    return matrix @ np.broadcast_to(theory, k_true.shape)


def independent_bins(covariance: NDArray, usable: NDArray) -> list[int]:
    """Usable bins, from the lowest k up, that are nearly independent of those before."""
    sigma = np.sqrt(np.diag(covariance))
    chosen = list[int]()
    for number in np.flatnonzero(usable).tolist():
        if (
            np.abs(covariance[number, chosen]) < _INDEPENDENT * sigma[number] * sigma[chosen]
        ).all():
            chosen.append(number)
    return chosen


def _profiled(score: NDArray) -> NDArray:
    """ln L from the bins' normal scores (..., n), with the best positive systematic in each.

    A systematic can only add power. If it were free, theories fainter than the truth would fit
    best. So each one that is used costs as much as an excess of 3σ.
    """
    too_bright = (np.minimum(score, 0) ** 2).sum(axis=-1)
    saved = (_SYSTEMATIC**2 - np.clip(score, 0, _SYSTEMATIC) ** 2).sum(axis=-1)
    # A theory that is clearly too bright as a whole must not rank above a faint one by its savings.
    # So they shrink with its p-value, once that is below 3σ's. The truth's `too_bright` is at most
    # a χ² of all bins, so it loses any of them in under 0.27% of trials.
    credit = np.minimum(chdtrc(score.shape[-1], too_bright) / chdtrc(1, _SYSTEMATIC**2), 1)
    return (credit * saved - too_bright) / 2


def log_likelihood(
    measured: NDArray,
    expected: NDArray,
    scatter: Scatter,
    flux: FluxScale,
    systematics: Literal["none", "profiled", "marginal"],
) -> float:
    """Of independent bins, averaged over the error of the flux scale that they have in common.

    The ``marginal`` form integrates over a positive systematic in each bin, which leaves the chance
    of a measurement below the one that was made.
    """

    def at(scores: NDArray) -> NDArray:
        power = np.exp(np.outer(scores, flux.log_power_error)) * expected / flux.power_factor
        score, log_density = scatter.distribution(power).tail(measured)
        if systematics == "profiled":
            return _profiled(score)
        return (log_ndtr(score) if systematics == "marginal" else log_density).sum(axis=1)

    if not np.any(flux.error):
        return float(at(np.zeros(1))[0])
    # Precise data pin the scale down, so a finer grid follows where the first finds any weight.
    coarse = np.linspace(-6, 6, 49)
    terms = at(coarse) - coarse**2 / 2
    matter = coarse[terms >= terms.max() - 12]
    fine, step = np.linspace(matter[0] - 0.25, matter[-1] + 0.25, 65, retstep=True)
    return float(logsumexp(at(fine) - fine**2 / 2) + np.log(step / np.sqrt(2 * np.pi)))
