"""Groups of triads as columns of closure phases."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from triadspec.instrument.array import AntennaArray
from triadspec.instrument.redundancy import TriadGroup
from triadspec.visibilities.loops import Loops

# The lines across the array that are tried as a division: so many directions, and places on each.
_DIRECTIONS, _PLACES = 24, 21


@dataclass(frozen=True)
class Members:
    """The members of some groups, one group after another.

    Attributes
    ----------
    loops : each one's legs, in the order and direction of its group's
    triads : (n, 3) each one's antennas, ascending
    place : (n,) each one's index among all the triads of an estimate
    groups : the columns of each group
    """

    loops: Loops
    triads: NDArray
    place: NDArray
    groups: list[slice]

    @classmethod
    def of(cls, groups: Sequence[TriadGroup], places: Mapping[tuple[int, ...], int]) -> Self:
        """``places`` gives each triad's index, by its antennas."""
        triads = [antennas for group in groups for antennas in group.antennas]
        edges = np.cumsum([0, *(len(group.members) for group in groups)])
        return cls(
            Loops(np.array([member for group in groups for member in group.members])),
            np.array(triads),
            np.array([places[antennas] for antennas in triads]),
            [slice(start, stop) for start, stop in pairwise(edges.tolist())],
        )

    def __len__(self) -> int:
        return len(self.triads)

    def legs(self, visibilities: NDArray, group: int) -> NDArray:
        """A group's rows (n_rows, 3, n_channels), from visibilities on all of ``loops.pairs``."""
        own = self.groups[group]
        legs = visibilities.take(self.loops.columns[own], axis=1)
        np.conjugate(legs, out=legs, where=self.loops.backwards[own, :, None])
        return legs.reshape(-1, *legs.shape[2:])


def sides(members: Members, array: AntennaArray) -> NDArray:
    """Divide the members into sides 0 and 1 that share no baseline; −1 marks those in between.

    A straight line parts the baselines by their midpoints, for all groups alike. It is the one that
    leaves the most pairs of members to cross-multiply.
    """
    corners = np.array([[array.positions[n][:2] for n in triad] for triad in members.triads])
    midpoints = (corners + np.roll(corners, 1, axis=1)) / 2
    starts = [group.start for group in members.groups]
    best, most = np.full(len(corners), -1), 0
    for angle in np.arange(_DIRECTIONS) * np.pi / _DIRECTIONS:
        along = midpoints[..., 0] * np.cos(angle) + midpoints[..., 1] * np.sin(angle)
        for place in np.quantile(along, np.linspace(0.25, 0.75, _PLACES)):
            near, far = (along < place).all(axis=1), (along >= place).all(axis=1)
            pairs = np.add.reduceat(near, starts) @ np.add.reduceat(far, starts)
            if pairs > most:
                best, most = np.select([near, far], [0, 1], -1), pairs
    return best
