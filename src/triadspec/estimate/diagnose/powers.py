"""The cross-powers of some subjects, with the noise that their own imaginary parts show."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from triadspec.estimate.core.robust import deviation


def cross_power(first: NDArray, second: NDArray) -> NDArray:
    """The product (..., D) of two spectra (..., 2 signs, D), whose real part is their power.

    Its imaginary part has no signal, and scatters as much as the real part does. That holds however
    the samples of a sum share their noise.
    """
    product = first * second.conj()
    # A phase is real, so the conjugate at −τ goes with the amplitude at +τ.
    return (product[..., 0, :] + product[..., 1, :].conj()) / 2


@dataclass(frozen=True)
class CrossPowers:
    """Σ w × `cross_power` in mK² (Mpc/h)³, and Σ w, for S subjects at D independent delays."""

    total: NDArray
    weight: NDArray

    @classmethod
    def empty(cls, n_subjects: int, n_delays: int) -> Self:
        return cls(np.zeros((n_subjects, n_delays), complex), np.zeros((n_subjects, n_delays)))

    def __add__(self, other: Self) -> Self:
        return type(self)(self.total + other.total, self.weight + other.weight)

    def __getitem__(self, subjects: NDArray | slice) -> Self:
        return type(self)(self.total[subjects], self.weight[subjects])

    def pooled(self, parts: sparse.csr_array) -> Self:
        """For wider subjects, each of which has the ``parts`` (n, S) that are 1."""
        return type(self)(parts @ self.total, parts @ self.weight)

    @property
    def known(self) -> NDArray:
        """A mask (S,) of the subjects that have any data."""
        return np.asarray(self.weight.any(axis=1))

    @property
    def values(self) -> NDArray:
        """The means (S, D); NaN where there are none."""
        missing = np.full(self.total.shape, complex(np.nan, np.nan))
        return np.divide(self.total, self.weight, out=missing, where=self.weight > 0)

    def _over_delays(self, values: NDArray) -> NDArray:
        count = np.count_nonzero(self.weight, axis=1)
        return np.nansum(values, axis=1) / np.where(count > 0, count, np.nan)

    @property
    def power(self) -> NDArray:
        """The mean (S,) over the delays."""
        return self._over_delays(self.values.real)

    @property
    def noise(self) -> NDArray:
        """The 1σ (S,) of the power at one delay. A strong excess at a few does not raise it."""
        return deviation(self.values.imag, 1)[:, 0]
