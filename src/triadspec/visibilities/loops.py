"""Closed loops of baselines, and the closure phases round them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from triadspec.instrument.array import Pair


@dataclass(frozen=True, eq=False)
class Loops:
    """``legs`` (n, 3, 2) are the antennas of each loop's baselines, directed round it."""

    legs: NDArray

    @classmethod
    def of_triads(cls, antennas: NDArray) -> Self:
        """The loops a → b → c → a of antennas (n, 3)."""
        return cls(np.stack([antennas, np.roll(antennas, -1, axis=1)], axis=-1))

    def __len__(self) -> int:
        return len(self.legs)

    @cached_property
    def _baselines(self) -> tuple[NDArray, NDArray]:
        ends = np.sort(self.legs, axis=-1).reshape(-1, 2)
        held, column = np.unique(ends, axis=0, return_inverse=True)
        return held, column.reshape(-1, 3)

    @cached_property
    def pairs(self) -> list[Pair]:
        """The baselines (i < j) that the loops use, in ascending order."""
        return [(i, j) for i, j in self._baselines[0].tolist()]

    @property
    def columns(self) -> NDArray:
        """Each leg's place (n, 3) among `pairs`."""
        return self._baselines[1]

    @cached_property
    def backwards(self) -> NDArray:
        """A mask (n, 3) of the legs that run from j to i."""
        return self.legs[..., 0] > self.legs[..., 1]

    @cached_property
    def sign(self) -> NDArray:
        """−1 for each loop whose closure phase is the negative of that round a < b < c."""
        return np.where(self.backwards.sum(axis=1) == 2, -1, 1).astype(np.float32)

    def phasors(self, data: NDArray, dtype: DTypeLike) -> NDArray:
        """exp(i φ) (n_times, n, n_channels) from visibilities on `pairs`; NaN if a leg is."""
        found = np.empty((len(data), len(self), data.shape[-1]), dtype)
        first, second, third = (self.columns + self.backwards * len(self.pairs)).T
        # A few integrations at a time stay in the processor's cache.
        step = max(30_000 // found[:1].size, 1) if found.size else 1
        for start in range(0, len(data), step):
            part, out = data[start : start + step], found[start : start + step]
            unit = (part * (1 / np.sqrt(part.real**2 + part.imag**2))).astype(dtype, copy=False)
            unit = np.concatenate([unit, unit.conj()], axis=1)
            np.multiply(unit.take(first, axis=1), unit.take(second, axis=1), out=out)
            out *= unit.take(third, axis=1)
        return found
