"""Model 1's exact ensemble power spectrum, which involves no random number.

With T = (μ + σ g) × [g ≤ t] and t = (T_c − μ) / σ, two cells whose Gaussian values g have the
correlation ρ obey

    ⟨T T'⟩ = μ² L + 2 μ σ M + σ² N,

    L = Φ(t) − 2 T_Owen(t, a),   a = √((1 − ρ) / (1 + ρ)),
    M = −(1 + ρ) φ(t) Φ(a t),
    N = ρ L − 2 ρ t φ(t) Φ(a t) + √(1 − ρ²) exp(−t² / (1 + ρ)) / 2π,

the moments of a bivariate normal distribution cut at t. The power is the transform of this.
"""

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.special import ndtr, owens_t

from triadspec.sky.cube import CylindricalPower
from triadspec.sky.gaussian_field import GaussianField, mirror_counts, mirror_index


def two_point(rho: NDArray, mean: float, sigma: float, threshold: float) -> NDArray:
    """⟨T T'⟩ in mK², for a correlation ``rho`` of the underlying Gaussian field."""
    t = (threshold - mean) / sigma
    rho = np.clip(rho, -1 + 1e-12, 1)
    a = np.sqrt((1 - rho) / (1 + rho))
    edge = np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi) * ndtr(a * t)
    both_neutral = ndtr(t) - 2 * owens_t(t, a)
    product = rho * (both_neutral - 2 * t * edge)
    product += np.sqrt(1 - rho**2) * np.exp(-(t**2) / (1 + rho)) / (2 * np.pi)
    return mean**2 * both_neutral - 2 * mean * sigma * (1 + rho) * edge + sigma**2 * product


def ensemble_power(field: GaussianField, pixels: int) -> CylindricalPower:
    """The expectation of `GaussianField.power`, on the same grid."""
    # Everything is even in each coordinate, so one octant and cosine transforms suffice.
    half, n_los = field.cells // 2 + 1, field.n_channels
    steps = np.arange(n_los // 2 + 1)
    cosines = np.cos(2 * np.pi * np.outer(steps, steps) / n_los) * mirror_counts(n_los)
    octant = np.empty((steps.size, half, half))
    for row in range(half):
        octant[:, row] = cosines @ np.square(field.shape_function(row), dtype=float)
    octant *= (field.normalisation / field.sigma) ** 2

    moments = (field.mean, field.sigma, field.threshold)
    kept = pixels // 2 + 1
    low = np.empty((steps.size, kept, kept))
    for separation, layer in enumerate(octant):
        covariance = two_point(scipy.fft.dctn(layer, type=1), *moments)
        covariance -= two_point(np.zeros(1), *moments)
        low[separation] = scipy.fft.dctn(covariance, type=1)[:kept, :kept]
    cell_volume = (field.width / field.cells) ** 2 * field.channel_depth
    power = np.tensordot(cosines, low, axes=1) * cell_volume
    power[0, 0, 0] = 0
    full = power[mirror_index(n_los)][:, mirror_index(pixels)]
    return CylindricalPower.from_modes(full, field.width, field.depth)
