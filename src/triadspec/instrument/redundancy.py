"""Groups of triads that measure the same closure phase."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from triadspec.instrument.array import Pair
from triadspec.instrument.triads import TOLERANCE, Triad


@dataclass(frozen=True)
class TriadGroup:
    """A triad, and the members that are averaged coherently under its name.

    Each member is three legs, directed and ordered so that they match ``triad.vectors``.
    """

    triad: Triad
    members: list[list[Pair]]


def vector_classes(vectors: NDArray) -> NDArray:
    """Label vectors (n, 3) from 1 up. Equal vectors share a label, and opposite ones negate it."""
    tree = KDTree(vectors)
    labels = np.zeros(len(vectors), dtype=int)
    count = 0
    for index, vector in enumerate(vectors):
        if labels[index] == 0:
            count += 1
            for sign in (1, -1):
                near = np.array(tree.query_ball_point(sign * vector, TOLERANCE), dtype=int)
                labels[near[labels[near] == 0]] = sign * count
    return labels


def single_groups(triads: Sequence[Triad]) -> list[TriadGroup]:
    """Each triad on its own."""
    return [TriadGroup(triad, [triad.legs]) for triad in triads]


def redundant_groups(triads: Sequence[Triad]) -> list[TriadGroup]:
    """Group triads with the same three baseline vectors.

    A triangle and its point reflection belong together: they have the same vectors in another
    order.
    """
    labels = vector_classes(np.concatenate([triad.vectors for triad in triads])).reshape(-1, 3)
    groups: dict[tuple[int, ...], tuple[TriadGroup, NDArray]] = {}
    for triad, label in zip(triads, labels, strict=True):
        legs = triad.legs
        if tuple(np.sort(-label)) in groups:
            label, legs = -label, [(j, i) for i, j in legs]
        group, rank = groups.setdefault(
            tuple(np.sort(label)), (TriadGroup(triad, []), np.argsort(np.argsort(label)))
        )
        group.members.append([legs[j] for j in np.argsort(label)[rank]])
    return [group for group, _ in groups.values()]
