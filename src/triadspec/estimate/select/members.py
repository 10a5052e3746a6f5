"""Groups of triads as columns of stored closure phases."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from triadspec.instrument.array import AntennaArray
from triadspec.instrument.redundancy import TriadGroup

# The lines across the array that are tried as a division: so many directions, and places on each.
_DIRECTIONS, _PLACES = 24, 21


@dataclass(frozen=True)
class Members:
    """The members of some groups, one group after another.

    Attributes
    ----------
    triads : (n, 3) each one's antennas, ascending
    sign : (n,) −1 if its group goes round it the other way, which reverses its closure phase
    groups : the columns of each group
    """

    triads: NDArray
    sign: NDArray
    groups: list[slice]

    @classmethod
    def of(cls, groups: Sequence[TriadGroup]) -> Self:
        legs = np.array([member for group in groups for member in group.members])
        # Round a < b < c, two of the three legs ascend.
        forwards = (legs[..., 0] < legs[..., 1]).sum(axis=1) == 2
        edges = np.cumsum([0, *(len(group.members) for group in groups)])
        return cls(
            np.sort(legs[..., 0], axis=1),
            np.where(forwards, 1, -1).astype(np.float32),
            [slice(start, stop) for start, stop in pairwise(edges.tolist())],
        )

    def phasors(self, phases: NDArray) -> NDArray:
        """exp(i φ) round each group's loop, from stored phases (..., n, n_channels)."""
        phasors = np.empty(phases.shape, dtype=np.complex64)
        # In single precision these two are many times faster than a complex exponential.
        phasors.real = np.cos(phases)
        phasors.imag = np.sin(phases) * self.sign[:, None]
        return phasors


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
