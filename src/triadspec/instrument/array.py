"""Antenna positions and baselines."""

from collections.abc import Iterable, Mapping
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from triadspec.errors import InputError

Pair = tuple[int, int]

HERA_SPACING = 14.608
# In steps of one spacing east and one row north. The paper's text fixes the first six antennas;
# number 53 is our choice.
_PAPER_GRID = {0: (0, 0), 1: (1, 0), 2: (2, 0), 8: (8, 0), 12: (0.5, 1), 25: (1, 2), 53: (1, 4)}


def ordered(pair: Pair) -> Pair:
    """The baseline with its lower-numbered antenna first."""
    return min(pair), max(pair)


class AntennaArray:
    """Antenna numbers with their east, north and up positions in metres.

    Parameters
    ----------
    positions
        The three coordinates of each antenna, by its number. The origin does not matter.

    Raises
    ------
    InputError
        If an antenna does not have three finite coordinates.

    Examples
    --------
    >>> import triadspec
    >>> array = triadspec.AntennaArray({3: (0, 0, 0), 1: (10, 0, 0), 7: (0, 20, 0)})
    >>> array.pairs
    [(1, 3), (1, 7), (3, 7)]
    >>> array.vectors([(1, 3)])
    array([[-10.,   0.,   0.]])
    """

    def __init__(self, positions: Mapping[int, ArrayLike]) -> None:
        self.positions = {int(n): np.array(positions[n], dtype=float) for n in sorted(positions)}
        for number, position in self.positions.items():
            if position.shape != (3,) or not np.isfinite(position).all():
                raise InputError(
                    f"Antenna {number} needs three finite coordinates: east, north and up, in m."
                )

    @property
    def numbers(self) -> list[int]:
        """The antenna numbers, ascending."""
        return list(self.positions)

    @property
    def pairs(self) -> list[Pair]:
        """Every baseline (i, j) with i < j."""
        return list(combinations(self.positions, 2))

    def vectors(self, pairs: Iterable[Pair]) -> NDArray:
        """x_j − x_i for each (i, j), pyuvdata's convention. Shape (n_pairs, 3), in m."""
        return np.array([self.positions[j] - self.positions[i] for i, j in pairs]).reshape(-1, 3)

    @property
    def longest_baseline(self) -> float:
        """The length of the longest baseline, in m."""
        return float(np.linalg.norm(self.vectors(self.pairs), axis=1).max())


class ShortBaselines(AntennaArray):
    """An array of which only the baselines ``pairs`` are observed, each with i < j."""

    def __init__(self, positions: Mapping[int, ArrayLike], pairs: Iterable[Pair]) -> None:
        self._pairs = sorted((int(i), int(j)) for i, j in pairs)
        super().__init__({number: positions[number] for pair in self._pairs for number in pair})

    @property
    def pairs(self) -> list[Pair]:
        return list(self._pairs)


def paper_array() -> AntennaArray:
    """The seven HERA antennas of the paper, on the ideal hexagonal grid."""
    row = HERA_SPACING * np.sqrt(3) / 2
    return AntennaArray({n: (x * HERA_SPACING, y * row, 0) for n, (x, y) in _PAPER_GRID.items()})
