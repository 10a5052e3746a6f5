"""The best linear combinations of a bin's closure quantities, for the shape `all`.

Each group's amplitude is a = X s + n, where s holds the signal of each class of baseline, and n has
the covariance N. The eigenvectors v of the Fisher matrix XᵀN⁻¹X, with eigenvalues λ, are *modes*:
vᵀXᵀN⁻¹a / λ measures vᵀs with the noise power 1 / λ, independently of the others. So their powers
are averaged with the weights λ². X and N come from the model and the visibilities' weights alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core.delay import Taper
from triadspec.estimate.core.setup import Setup
from triadspec.instrument.closures import Closure

# Groups that depend on one another cancel only to first order, and only if the model is exact.
# This share of each one's noise is taken to be its own, so that no mode relies on more.
_RIDGE = 0.01
# Modes below this share of the largest λ are the gains' own directions, or weigh nothing.
_WEAKEST = 1e-3
# The foregrounds are smooth, so these many channels stand for the band.
_CHANNELS = 8


@dataclass(frozen=True)
class Block:
    """``groups`` of one kind, and the ``delays`` at which exactly these lie outside the wedge.

    ``clear`` are all the delays at which they do. ``classes`` has each leg's place among the
    block's classes of baseline, and ``overlap`` is `overlaps_of` those.
    """

    groups: NDArray
    delays: NDArray
    clear: NDArray
    classes: list[NDArray]
    overlap: NDArray
    kind: int

    @property
    def size(self) -> int:
        """The number of classes, and so of modes."""
        return len(self.overlap)


def overlaps_of(labels: NDArray, like: Closure, setup: Setup) -> NDArray:
    """The correlation (n, n) of δV / V between classes of baseline that lie close together.

    Their signals correlate by ρ, and so on average do their foregrounds' phases, which makes ρ².
    """
    overlap = setup.class_overlaps[labels - 1][:, labels - 1].toarray()
    vectors = setup.class_vectors[labels - 1]
    # Baselines at right angles have no orientation, and round-off must not give them one.
    return overlap * like.orientation((vectors @ vectors.T).round(6))


def blocks_of(setup: Setup) -> list[Block]:
    """The kinds of closure quantity share neither signal nor noise, so each has its own blocks."""
    blocks = []
    for kind in np.unique(setup.kinds).tolist():
        clear = ~setup.in_wedge & (setup.kinds == kind)[:, None]
        selections, which = np.unique(clear.T, axis=0, return_inverse=True)
        for number, selection in enumerate(selections):
            if (groups := np.flatnonzero(selection)).size:
                labels = [np.abs(setup.leg_classes[group]) for group in groups]
                present = np.unique(np.concatenate(labels))
                classes = [np.searchsorted(present, own) for own in labels]
                delays = which == number
                outside = clear[groups].all(axis=0)
                overlap = overlaps_of(present, setup.triads[groups[0]], setup)
                blocks.append(Block(groups, delays, outside, classes, overlap, kind))
    return blocks


@dataclass(frozen=True)
class Modes:
    """The M modes of a block of n groups, in T bins.

    Attributes
    ----------
    mixing : (T, M, n) turns the groups' amplitudes into the modes', for a signal of unit power
    weight : (T, M) of their powers
    vectors : (T, M, M) each mode's part in each class of baseline
    """

    block: Block
    mixing: NDArray
    weight: NDArray
    vectors: NDArray

    def mix(self, values: NDArray) -> NDArray:
        """Complex amplitudes (T, G, ...) of all groups, as those (T, M, ...) of the modes."""
        own = values[:, self.block.groups]
        mixed = self.mixing @ own.reshape(*own.shape[:2], -1)
        return mixed.reshape(*self.weight.shape, *own.shape[2:])

    def covariance(self, of_groups: NDArray) -> NDArray:
        """A covariance (..., T, G, G) as that (..., T, M, M) of the modes."""
        own = of_groups[..., self.block.groups[:, None], self.block.groups].real
        return self.mixing @ own @ self.mixing.mT

    def kept(self, legs: Sequence[NDArray]) -> NDArray:
        """The signal's power (T, M) in the modes, if the groups' `signal_in_legs` are these.

        They may also be `in_channels`.
        """
        in_classes = self.mixing @ _signal_matrix(self.block, legs)
        power = (in_classes @ self.block.overlap * in_classes).sum(axis=-1)
        return power.reshape(-1, *self.weight.shape).mean(axis=0)

    def leg_weights(self, counts: NDArray) -> list[NDArray]:
        """Each group's legs' weights (T, n_legs) in the mean power of the modes.

        A class's weight is shared among its legs, by the ``counts`` (T, G) of their spectra.
        """
        of_class = np.einsum("tm,tmc->tc", self.weight, self.vectors**2)
        total = np.zeros(of_class.shape)
        for group, classes in zip(self.block.groups, self.block.classes, strict=True):
            np.add.at(total.T, classes, counts[:, group])
        each = of_class / np.where(total > 0, total, 1)
        pairs = zip(self.block.groups, self.block.classes, strict=True)
        return [each[:, classes] * counts[:, group, None] for group, classes in pairs]


def signal_in_legs(shares: NDArray, index: int, setup: Setup) -> NDArray:
    """Each leg's part (T, n_legs) in X, from its ``shares`` of the group's V_eff⁻²."""
    triad = setup.triads[index]
    signs = triad.signs * triad.orientation(setup.leg_classes[index])
    return signs * np.sqrt(shares / triad.multiplicity)


def in_channels(legs: NDArray, model: NDArray, taper: Taper) -> NDArray:
    """`signal_in_legs` (n, T, n_legs) in n channels that stand for the band.

    If two groups weigh a baseline's channels differently, its signal is not quite the same in both.
    """
    share = np.cumsum(taper.weights**2) / np.sum(taper.weights**2)
    channels = np.searchsorted(share, (np.arange(_CHANNELS) + 0.5) / _CHANNELS)
    shape = np.moveaxis(1 / np.abs(model[..., channels]), -1, 0)
    return legs * shape / np.sqrt(np.mean(shape**2, axis=0))


def _signal_matrix(block: Block, legs: Sequence[NDArray]) -> NDArray:
    """X (..., T, n, M)."""
    matrix = np.zeros((*legs[0].shape[:-1], block.groups.size, block.size))
    for row, (group, classes) in enumerate(zip(block.groups, block.classes, strict=True)):
        for leg, column in enumerate(classes):
            matrix[..., row, column] += legs[group][..., leg]
    return matrix


def best_modes(block: Block, legs: Sequence[NDArray], noise: NDArray, usable: NDArray) -> Modes:
    """From every group's `signal_in_legs`, their ``noise`` (T, G, G), and a mask (T, G)."""
    usable = usable[:, block.groups]
    signal = _signal_matrix(block, legs) * usable[..., None]
    noise = noise[:, block.groups[:, None], block.groups] * (usable[:, None] & usable[..., None])
    diagonal = np.arange(block.groups.size)
    noise[:, diagonal, diagonal] = np.where(usable, (1 + _RIDGE) * noise[:, diagonal, diagonal], 1)
    weighted = np.linalg.solve(noise, signal).mT
    information, vectors = np.linalg.eigh(weighted @ signal)
    seen = information > _WEAKEST * information[:, -1:]
    mixing = vectors.mT @ weighted / np.where(seen, information, np.inf)[..., None]
    return Modes(block, mixing, np.where(seen, information**2, 0), vectors.mT)
