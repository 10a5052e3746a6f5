"""The weights of the incoherent averages. They never depend on the spectra that they weight."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls


def minimum_variance_weights(covariance: NDArray) -> NDArray:
    """The w ≥ 0 that minimises wᵀCw / 2 − Σw, which is C⁻¹1 wherever that is not negative.

    Weights below zero would give the average a window function that is negative in places.
    """
    sigma = np.sqrt(np.diag(covariance))
    # Triads that are not independent make the matrix singular without the small ridge.
    upper = cholesky(covariance / np.outer(sigma, sigma) + 1e-4 * np.eye(sigma.size))
    target = solve_triangular(upper, sigma.min() / sigma, trans="T")
    return nnls(upper, target, maxiter=30 * sigma.size)[0] / (sigma * sigma.min())


def averaging_weights(
    size: NDArray, in_wedge: NDArray, covariance: NDArray | None
) -> tuple[NDArray, NDArray]:
    """Weights (T, G) for each triad's mean, and (T, G, D) for the mean of all triads.

    ``size`` (T, G) is the product of the two halves' weights of spectra, and zero if flagged. It
    is the weight of a plain mean, in which every pair of spectra counts once. With the noise's
    ``covariance`` (T, G, G) the weights are those of least variance.
    """
    unflagged = size > 0
    joint = np.where(in_wedge, 0, size[..., None])
    if covariance is None:
        return size, joint
    variance = np.einsum("tgg->tg", covariance)
    weight = np.divide(1, variance, out=np.zeros_like(variance), where=unflagged)
    # Delays at which the same triads are clear of the wedge share their weights.
    selections, which = np.unique(~in_wedge.T, axis=0, return_inverse=True)
    for number, selection in enumerate(selections):
        delays = np.flatnonzero(which == number)
        for t, matrix in enumerate(covariance):
            used = np.flatnonzero(selection & unflagged[t])
            if used.size:
                best = minimum_variance_weights(matrix[np.ix_(used, used)])
                joint[t, used[:, None], delays] = best[:, None]
    return weight, joint
