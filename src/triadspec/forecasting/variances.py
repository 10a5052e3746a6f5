"""The variance of each method's mean power, to first order in the signal.

A mean of cross-powers with the weights W has the variance tr(WSWS) P² + tr(WSWN) P + tr(WNWN) / 2,
where S and N are the covariances of the signal and of one half's noise. For visibilities these are
known outright. Closure quantities depend on the foregrounds, so those are drawn at random, and the
quantities are chosen and combined by the estimator's own code. The traces then come from draws of
the signal and the noise, with a fixed seed.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from triadspec.estimate.core.closure import direction
from triadspec.estimate.core.delay import squared
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.measure.combining import Block, best_modes, blocks_of, signal_in_legs
from triadspec.forecasting.nights import Night
from triadspec.forecasting.observation import Observation
from triadspec.instrument.array import ordered
from triadspec.instrument.redundancy import vector_classes
from triadspec.physics.cosmology import SPEED_OF_LIGHT

# The draws of the signal and of the noise.
_DRAWS = 32
# Foregrounds are drawn until they have about so many classes of baseline in all.
_CLASSES = 100


@dataclass(frozen=True)
class Traces:
    """At each delay: tr(WS), and the three traces for a signal and a noise of unit power."""

    kept: NDArray
    signal: NDArray
    mixed: NDArray
    noise: NDArray


def of_visibilities(observation: Observation, night: Night, used: NDArray, setup: Setup) -> Traces:
    """The baselines that are ``used``, with redundant ones averaged, outside their own wedges."""
    vectors = observation.array.vectors(observation.pairs)[used]
    _, first, copies = np.unique(
        np.abs(vector_classes(vectors)), return_index=True, return_counts=True
    )
    signal, noise = (root @ root.conj().mT for root in (night.signal, night.noise))
    kind = night.kind[used][first]

    def trace(one: NDArray, other: NDArray) -> NDArray:
        return (one * other.conj()).real.sum(axis=(1, 2), dtype=float)[kind]

    edges = np.linalg.norm(vectors[first], axis=1) / SPEED_OF_LIGHT
    weights = copies**2.0 * (setup.delays[:, None] > edges + setup.options.buffer(setup.band))
    # A visibility's +τ and −τ are independent, which halves each trace.
    return Traces(
        kept=weights @ np.einsum("kii->k", signal).real[kind],
        signal=weights**2 @ trace(signal, signal) / 2,
        mixed=weights**2 @ (trace(signal, noise) / copies) / 2,
        noise=weights**2 @ (trace(noise, noise) / copies**2) / 2,
    )


class _Sky:
    """One draw of the foregrounds, and the groups' amplitudes for all draws of signal and noise."""

    def __init__(self, quantities: "ClosureQuantities", rng: np.random.Generator) -> None:
        setup, night = quantities.setup, quantities.night
        roots = night.signal[quantities.kind_of_class]

        def drawn(roots: NDArray, count: int) -> NDArray:
            white = rng.standard_normal((*roots.shape[:2], count, 2), dtype=np.float32)
            return roots @ white.view(np.complex64)[..., 0]

        brightness = quantities.observation.brightness(setup.class_vectors)
        foregrounds = drawn(roots, 1) * brightness[:, None, None] / np.sqrt(2)
        turn = direction(foregrounds).conj()
        # The real and imaginary parts each have the power 1.
        self._signal = drawn(roots, _DRAWS) * turn
        noise = drawn(night.noise[quantities.kind_of_pair], _DRAWS) * turn[quantities.class_of_pair]
        in_legs = quantities.to_legs @ noise.reshape(len(noise), -1)
        in_legs = in_legs.reshape(-1, *noise.shape[1:])
        faintness = 1 / (squared(foregrounds[..., 0]).T + night.closure_noise)

        self.legs, self._diluted, second_order, amplitudes = [], [], [], []
        for index, (group, own) in enumerate(
            zip(setup.groups, setup.by_group(in_legs), strict=True)
        ):
            classes = np.abs(setup.leg_classes[index]) - 1
            faint = faintness[:, classes]
            shares = faint * group.triad.multiplicity
            shares /= shares.sum(axis=1, keepdims=True)
            self.legs.append(signal_in_legs(shares, index, setup))
            # A leg's signal is summed with the other legs' foregrounds, or in a power with its own.
            steady = night.steady[quantities.kind_of_class[classes]]
            partners = steady if group.triad.kind else steady.prod() / steady
            self._diluted.append(self.legs[-1] * np.sqrt(partners))
            part = own.real if group.triad.kind else own.imag
            amplitudes.append(np.einsum("tj,jtr->tr", self.legs[-1], part))
            # Noise multiplies noise: another leg's in a triple product, and its own in a power.
            other = faint if group.triad.kind else faint.sum(axis=1, keepdims=True) - faint
            excess = night.closure_noise / 2 * (shares * other).sum(axis=1)
            second_order.append(excess / len(group.members))
        level = squared(night.noise).sum(axis=2).mean(axis=0)[:, None]
        extra = np.transpose(second_order)
        self.noise = np.stack(amplitudes, axis=1)
        self.noise += np.sqrt(level * extra)[..., None] * rng.standard_normal(self.noise.shape)

        coefficients = np.concatenate(self.legs, axis=1)
        owners = np.repeat(np.arange(len(self.legs)), [legs.shape[1] for legs in self.legs])
        places = (owners, np.arange(owners.size))
        of_bins = (sparse.csr_array((own, places)) @ quantities.to_legs for own in coefficients)
        self.covariance = np.array([(own @ own.T).toarray() for own in of_bins])
        diagonal = np.arange(len(self.legs))
        self.covariance[:, diagonal, diagonal] += extra

    def products(self, block: Block, setup: Setup) -> NDArray:
        """Σ w x y in a block's modes, between all the draws of the signal and then the noise."""
        labels = np.unique(np.concatenate([np.abs(setup.leg_classes[g]) for g in block.groups]))
        signal = self._signal[labels - 1]
        values, vectors = np.linalg.eigh(block.overlap)
        root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        signal = np.tensordot(root, signal.real if block.kind else signal.imag, 1)
        in_groups = [
            np.einsum("tj,jtr->tr", self._diluted[group], signal[classes])
            for group, classes in zip(block.groups, block.classes, strict=True)
        ]
        both = np.concatenate([np.stack(in_groups, axis=1), self.noise[:, block.groups]], axis=2)
        weight = np.einsum("tgg->tg", self.covariance)[:, block.groups] ** -2
        if setup.combined:
            usable = np.ones(self.covariance.shape[:2], dtype=bool)
            modes = best_modes(block, self.legs, self.covariance, usable)
            both, weight = modes.mixing @ both, modes.weight
        both = (both * np.sqrt(weight)[..., None]).reshape(-1, both.shape[-1])
        return both.T @ both


class ClosureQuantities:
    """The groups of a ``setup``, in a ``night``."""

    def __init__(self, observation: Observation, night: Night, setup: Setup) -> None:
        self.observation, self.night, self.setup = observation, night, setup
        column = {pair: number for number, pair in enumerate(observation.pairs)}
        legs = [
            np.array([[column[ordered(leg)] for leg in member] for member in group.members]).T
            for group in setup.groups
        ]
        columns = [own for group in legs for own in group]
        used, place = np.unique(np.concatenate(columns), return_inverse=True)
        rows = np.repeat(np.arange(len(columns)), [own.size for own in columns])
        # It takes the baselines, each directed as its class is, to the mean of each group's leg.
        self.to_legs = sparse.csr_array((1 / np.bincount(rows)[rows], (rows, place)), dtype="f4")
        self.class_of_pair = np.empty(used.size, dtype=int)
        self.class_of_pair[place] = np.abs(np.concatenate(setup.leg_classes))[rows] - 1
        self.kind_of_pair = night.kind[used]
        self.kind_of_class = np.zeros(len(setup.class_vectors), dtype=int)
        self.kind_of_class[self.class_of_pair] = self.kind_of_pair

    def traces(self, fits: list[bool]) -> dict[tuple[bool, bool], Traces]:
        """With and without the fit, and with and without the closure amplitudes."""
        setups = {fitted: replace(self.setup, fitted=fitted) for fitted in fits}
        blocks = {fitted: blocks_of(setup) for fitted, setup in setups.items()}
        rng = np.random.default_rng(0)
        n_skies = -(-_CLASSES // len(self.kind_of_class))
        shape = (self.setup.delays.size, 2 * _DRAWS, 2 * _DRAWS)
        sums = {
            (fitted, both): np.zeros((4, shape[0])) for fitted in fits for both in (False, True)
        }
        for _ in range(n_skies):
            sky = _Sky(self, rng)
            known: dict[bytes, NDArray] = {}
            for fitted, own in blocks.items():
                by_kind = np.zeros((2, *shape))
                for block in own:
                    if (key := block.groups.tobytes()) not in known:
                        known[key] = sky.products(block, self.setup)
                    by_kind[block.kind, block.delays] = known[key]
                sums[fitted, False] += _traces(by_kind[0]) / n_skies
                sums[fitted, True] += _traces(by_kind.sum(axis=0)) / n_skies
        return {key: Traces(*own) for key, own in sums.items()}


def _traces(products: NDArray) -> NDArray:
    """The fields of `Traces`. Two different draws x and y have ⟨(xᵀWy)²⟩ = tr(WCWC)."""
    signal, noise = products[:, :_DRAWS, :_DRAWS], products[:, _DRAWS:, _DRAWS:]
    different = ~np.eye(_DRAWS, dtype=bool)
    return np.array(
        [
            np.einsum("dii->d", signal) / _DRAWS,
            np.mean(signal[:, different] ** 2, axis=1),
            np.mean(products[:, :_DRAWS, _DRAWS:] ** 2, axis=(1, 2)),
            np.mean(noise[:, different] ** 2, axis=1),
        ]
    )
