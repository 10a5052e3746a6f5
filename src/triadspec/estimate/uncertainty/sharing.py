"""The noise that a transform along time makes bins of LST share.

The halves' difference d is noise, and its delays are independent draws of it. For two of them,
q = Σ w d(τ) d*(τ') has the variance tr(WCWC), as a mean cross-power with the weights w does. So the
square of q's sum over the bins, against the sum of its squares, is the factor by which shared noise
raises the variance. That holds whatever the filter, the flags and the foregrounds' phases.

A filter is nearly a projection, and passes the same modes of the signal and of the noise. So the
same factor serves for the variance of signal × noise.
"""

from dataclasses import dataclass, replace
from math import ceil
from typing import Self

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core.delay import squared
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.measure.samples import Samples

# Delays are independent once they lie so many steps of the transform apart. The taper correlates
# nearer ones, and the foregrounds shift each bin's noise a little along delay.
_APART = 6
# With fewer pairs of such delays, the factor would be known to worse than a quarter.
_FEWEST_PAIRS = 45
_BINS_AT_A_TIME = 200


@dataclass(frozen=True)
class NoiseDraws:
    """⟨|q|²⟩ over the squared noise power, which is 1 / the number of independent modes.

    It is given with the bins of LST ``together``, and as if they were ``apart`` and independent.
    ``n_pairs`` is about how many independent pairs of delays it comes from.
    """

    together: float
    apart: float
    n_pairs: float

    @classmethod
    def of(cls, amplitude: NDArray, weight: NDArray, delays: NDArray, step: int) -> Self | None:
        """For the mean of `Terms.amplitude` with a ``weight`` (T, X), from some ``delays``."""
        independent = np.abs(delays[:, None] - delays) >= ceil(_APART / step)
        if not independent.any():
            return None
        used = np.flatnonzero(weight.any(axis=0))
        root = np.sqrt(weight[:, used] / weight.max())[..., None, None]
        halves = amplitude[:, used][..., delays]
        noise = np.where(root > 0, halves[:, :, 0] - halves[:, :, 1], 0) * root
        # A phase is real, so the conjugate at −τ goes with the amplitude at +τ.
        noise[:, :, 1] = noise[:, :, 1].conj()
        noise = noise.reshape(len(noise), -1, delays.size)
        level = squared(noise).sum(axis=(0, 1))
        if not level.all():
            return None
        noise /= np.sqrt(level)
        together, apart = np.zeros(independent.sum(), dtype=complex), 0.0
        for some in np.array_split(noise, len(noise) // _BINS_AT_A_TIME + 1):
            products = (some.mT @ some.conj())[:, independent]
            together += products.sum(axis=0)
            apart += squared(products).sum(axis=0).mean()
        n_pairs = independent.sum() / 2 * min(step / 3, 1) ** 2
        return cls(float(squared(together).mean()), float(apart), n_pairs)


def bins_in_a_mode(samples: Samples, setup: Setup) -> float:
    """How many bins of LST lie within the transforms' `coherence_time`, on average."""
    seconds = max((transform.coherence_time for transform in setup.transforms), default=0.0)
    if seconds == 0:
        return 1.0
    lst = np.unique(samples.lst.round(4)) * 3600
    near = np.searchsorted(lst, lst + seconds / 2) - np.searchsorted(lst, lst - seconds / 2)
    return float(near.mean())


def noise_sharing(samples: Samples, setup: Setup) -> NDArray:
    """The factor (D,) on the variance at each delay. Where it cannot be measured, it is a bound."""
    terms = samples.terms
    factor = np.ones(terms.weight.shape[-1])
    if not any(transform.shares_noise for transform in setup.transforms):
        return factor
    found = bins_in_a_mode(samples, setup)
    factor *= found
    if terms.amplitude.shape[2] == 1:
        return factor
    clear = np.flatnonzero(terms.weight.any(axis=(0, 1)))
    for place, delay in enumerate(clear):
        weight = terms.weight[..., delay]
        if place == 0 or not np.array_equal(weight, terms.weight[..., clear[place - 1]]):
            # What is clear of the wedge at one delay is so at all higher ones.
            draws = NoiseDraws.of(terms.amplitude, weight, clear[place:], setup.step)
            if draws is not None and draws.n_pairs >= _FEWEST_PAIRS:
                found = max(draws.together / draws.apart, 1.0)
        factor[delay] = found
    return factor


def with_shared_noise(samples: Samples, sharing: NDArray) -> Samples:
    """The variances, raised by `noise_sharing`."""
    if (sharing == 1).all():
        return samples
    return replace(
        samples,
        noise_variance=sharing.max() * samples.noise_variance,
        mixed_variance=sharing.max() * samples.mixed_variance,
        joint_noise_variance=sharing * samples.joint_noise_variance,
        joint_mixed_variance=sharing * samples.joint_mixed_variance,
    )
