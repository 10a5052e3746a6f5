"""The weighted mean of several estimates' bins, with its windows, its errors and its limits.

The weights come from the noise alone. Noise is independent between estimates. Their sample variance
is shared as far as they see the same sky at the same k, and the error of the flux scale is taken to
be the same in all. Neither of those averages down.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag
from scipy.special import chdtrc

from triadspec.combination.parts import Part, sky_overlap
from triadspec.errors import InputError
from triadspec.estimate.uncertainty.flux_scale import FluxScale
from triadspec.estimate.uncertainty.limits import invert, least_response
from triadspec.estimate.uncertainty.scatter import Scatter


def natural_edges(parts: list[Part]) -> NDArray:
    """Edges midway between the bins of the estimate with the widest, and on to the others'."""
    each = [part.column("k") for part in parts]
    steps = [float(np.median(np.diff(k))) if k.size > 1 else 0.0 for k in each]
    every = np.concatenate(each)
    if max(steps) == 0:
        return np.array([0, np.inf])
    step, k = max(steps), each[int(np.argmax(steps))]
    below = np.arange(k[0] - step / 2, every.min() - step, -step)[::-1]
    above = np.arange(k[-1] + step / 2, every.max() + step, step)
    return np.concatenate([below, (k[1:] + k[:-1]) / 2, above])


@dataclass(frozen=True)
class Mean:
    """The N bins of all the ``parts``, averaged into the B between ``edges`` that have any."""

    parts: list[Part]
    edges: NDArray

    def _joined(self, of_part: Callable[[Part], NDArray]) -> NDArray:
        return np.concatenate([of_part(part) for part in self.parts])

    def _column(self, name: str) -> NDArray:
        return self._joined(lambda part: part.column(name))

    @cached_property
    def _owner(self) -> NDArray:
        return np.repeat(np.arange(len(self.parts)), [p.column("k").size for p in self.parts])

    @cached_property
    def _scatters(self) -> Scatter:
        each = [vars(part.scatter) for part in self.parts]
        return Scatter(**{name: np.concatenate([own[name] for own in each]) for name in each[0]})

    @cached_property
    def _scales(self) -> NDArray:
        """What each bin measures of a true power of 1, apart from its window."""
        return self._joined(lambda part: part.linearity / part.flux.power_factor)

    @cached_property
    def k_true(self) -> NDArray:
        return np.unique(self._joined(lambda part: part.k_true))

    @cached_property
    def _windows(self) -> NDArray:
        return self._joined(lambda part: part.windows(self.k_true))

    @cached_property
    def _inside(self) -> NDArray:
        k = self._column("k")
        inside = (k >= self.edges[:-1, None]) & (k < self.edges[1:, None])
        if not inside.any():
            raise InputError(
                f"No bin of the results lies between the edges. They run from k = {k.min():.2f} to "
                f"{k.max():.2f} h/Mpc. Give other [[k_edges]]."
            )
        return inside

    @property
    def bounds(self) -> NDArray:
        """The edges (B, 2) of each bin."""
        return np.column_stack([self.edges[:-1], self.edges[1:]])[self._inside.any(axis=1)]

    @cached_property
    def weights(self) -> NDArray:
        """(B, N), each row with a sum of 1."""
        weights = self._inside[self._inside.any(axis=1)] * self._scales / self._scatters.noise
        return weights / weights.sum(axis=1, keepdims=True)

    def of(self, name: str) -> NDArray:
        """The mean (B,) of a column of ``averaged``."""
        return np.where(self.weights > 0, self.weights * self._column(name), 0).sum(axis=1)

    @property
    def windows(self) -> NDArray:
        return self.weights @ self._windows

    @cached_property
    def _own_correlation(self) -> NDArray:
        """(N, N) of the noise, which only the bins of one estimate share."""
        return block_diag(*(part.correlation for part in self.parts))

    @cached_property
    def _overlaps(self) -> NDArray:
        return np.array([[sky_overlap(one, other) for other in self.parts] for one in self.parts])

    @cached_property
    def _sky_correlation(self) -> NDArray:
        """(N, N) of the sample variance. Two windows W share at most (Σ √(W W'))² of it."""
        step = min(np.diff(part.k_true).max() for part in self.parts)
        step = min(step, np.median(np.diff(natural_edges(self.parts))) / 3)
        cells = np.unique(self.k_true // step, return_index=True)[1]
        roots = np.sqrt(np.maximum(np.add.reduceat(self._windows, cells, axis=1), 0))
        roots /= np.linalg.norm(roots, axis=1, keepdims=True)
        between = self._overlaps[np.ix_(self._owner, self._owner)] * (roots @ roots.T) ** 2
        return np.where(self._owner[:, None] == self._owner, self._own_correlation, between)

    def _propagated(self, variance: NDArray, correlation: NDArray) -> NDArray:
        """The covariance (B, B) of the means, from each bin's variance."""
        weighted = self.weights * np.sqrt(variance)
        return weighted @ correlation @ weighted.T

    @cached_property
    def scatter(self) -> Scatter:
        """The signal is like n independent copies of one bin's, with 1 / n of its variance.

        One copy keeps its strongest modes. The others' modes are taken to be equally strong, which
        gives the highest limit for their variance.
        """
        each = self._scatters
        noise, mixed, excess = (
            np.diag(self._propagated(variance, self._own_correlation))
            for variance in (each.noise, each.mixed, each.excess)
        )
        shared = np.diag(self._propagated(each.shared, self._sky_correlation))
        n_copies = np.maximum((self.weights @ np.sqrt(each.shared)) ** 2 / shared, 1)
        return Scatter(
            shared=shared,
            separate=shared,
            leading=self.weights @ each.leading / n_copies[:, None],
            unshared=np.zeros(shared.size),
            mixed=mixed,
            noise=noise,
            noise_power=self.weights @ each.noise_power,
            excess=excess,
        )

    @cached_property
    def covariance(self) -> NDArray:
        """(B, B), at the power at which errors are quoted."""
        each = self._scatters
        power = self.scatter.credited(self.of("p_closure")) @ (self.weights > 0)
        own = each.noise + each.excess + each.mixed * power
        return self._propagated(own, self._own_correlation) + self._propagated(
            each.shared * power**2, self._sky_correlation
        )

    @property
    def lost(self) -> NDArray:
        return self.weights @ self._joined(lambda part: part.lost)

    @property
    def linearity(self) -> NDArray:
        return self.weights @ self._joined(lambda part: part.linearity)

    @cached_property
    def flux(self) -> FluxScale:
        log_error = self.weights @ self._joined(lambda part: part.flux.log_power_error)
        ratio = np.sqrt(self.linearity / (self.weights @ self._scales))
        return FluxScale(-np.expm1(-log_error / 2), ratio)

    @property
    def limits(self) -> NDArray:
        """The 2σ upper limits (B,) on P."""
        limit = invert(self.of("p_closure") + self.lost, self.scatter, self.flux.log_power_error)
        least = least_response(self.windows, self.k_true, self.of("k"))
        return limit * self.flux.power_factor / self.linearity / least

    def disagreement(self) -> tuple[float, int, float]:
        """The χ² of the estimates about their means, its degrees of freedom, and its p-value.

        Each one's error has its noise, the sample variance that it does not share, and the error of
        its flux scale, which need not be the same after all.
        """
        each = self._scatters
        measured = self._column("p_closure") / self._scales
        log_error = self._joined(lambda part: part.flux.log_power_error)
        own_sky = 1 - self._overlaps.min(axis=1)[self._owner]
        chi_squared, freedom = 0.0, 0
        for weights in self.weights:
            power = max(weights @ measured, 0)
            variance = (each.noise + each.excess + each.mixed * power) / self._scales**2
            # Even in one field, other baselines and feeds see some modes of their own.
            variance += each.shared * np.maximum(own_sky, 0.5) * power**2
            shares = weights * (self._owner == np.unique(self._owner[weights > 0])[:, None])
            shares /= shares.sum(axis=1, keepdims=True)
            errors = shares * np.sqrt(variance)
            variances = (errors @ self._own_correlation * errors).sum(axis=1)
            variances += (shares @ log_error * power) ** 2
            means = shares @ measured
            chi_squared += np.sum(
                (means - np.average(means, weights=1 / variances)) ** 2 / variances
            )
            freedom += len(shares) - 1
        return chi_squared, freedom, float(chdtrc(freedom, chi_squared)) if freedom else 1.0
