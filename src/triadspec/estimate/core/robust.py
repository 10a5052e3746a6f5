"""Statistics that outliers cannot move. NaN marks what is missing."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

# Weiszfeld's iteration has settled long before this, with a spectrum's many dimensions.
_ITERATIONS = 30


def quantile(values: NDArray, share: float, axis: int) -> NDArray:
    """`numpy.nanquantile` with the axis kept, which is many times faster than numpy's on arrays."""
    ascending = np.sort(values, axis=axis)
    place = share * np.maximum((~np.isnan(values)).sum(axis=axis, keepdims=True) - 1, 0)
    low, high = (
        np.take_along_axis(ascending, index.astype(int), axis)
        for index in (np.floor(place), np.ceil(place))
    )
    return low + (high - low) * (place % 1).astype(values.dtype)


def median(values: NDArray, axis: int) -> NDArray:
    """The median with the axis kept; for complex values, that of each part."""
    if np.iscomplexobj(values):
        return median(values.real, axis) + 1j * median(values.imag, axis)
    return quantile(values, 0.5, axis)


def deviation(residuals: NDArray, axis: int) -> NDArray:
    """The standard deviation of normal residuals, of which up to a fifth may be wild."""
    return quantile(np.abs(residuals), 0.8, axis) / float(ndtri(0.9))


def ratio(top: NDArray | float, bottom: NDArray) -> NDArray:
    """``top`` / ``bottom``, or NaN where ``bottom`` is not positive."""
    return top * (1 / np.where(bottom > 0, bottom, np.nan))


def geometric_median_weights(points: NDArray, counts: NDArray) -> NDArray:
    """The weights that make the mean of ``points`` (n, n_dimensions) their geometric median.

    Each point is the mean of ``counts`` values, and the median minimises Σ √count ‖point − m‖, the
    sum of the distances in units of their noise. Two points have no unique median, and get the
    weights of a plain mean.
    """
    weights = counts / counts.sum()
    if len(points) < 3:
        return weights
    for _ in range(_ITERATIONS):
        distances = np.linalg.norm(points - weights @ points, axis=1)
        weights = np.sqrt(counts) / np.maximum(distances, 1e-6 * distances.max() + 1e-100)
        weights /= weights.sum()
    return weights
