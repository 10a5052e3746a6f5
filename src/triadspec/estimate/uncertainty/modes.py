"""How many independent modes of the sky an average holds.

A weighted mean of squares of Gaussian amplitudes with covariance C has the variance tr(WCWC). For
two independent draws x and y of the amplitudes that is ⟨|x† W y|²⟩, so the draws of `probe` give it
without forming C. Each function returns it over the squared mean, which is 1 / the number of modes.
"""

from math import ceil

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from triadspec.estimate.measure.samples import Samples
from triadspec.estimate.core.setup import Setup

# Samples in one matrix product.
_BATCH = 2000
# Modes that hold at least this share of the signal are treated singly, up to so many of them.
_LEADING_SHARE, N_LEADING = 0.05, 6


def _draws(probe: NDArray, weights: NDArray) -> tuple[NDArray, NDArray]:
    """Both sets of draws times √W, each (N, 2 S, 2 K), for N sets of S samples' weights."""
    scaled = probe * np.sqrt(weights / 2).astype(np.float32)[..., None, None, None]
    # A phase is real, so the conjugate at −τ goes with the amplitude at +τ.
    scaled[..., 1, :] = scaled[..., 1, :].conj()
    # Swapping the two signs of a draw gives another.
    both = np.concatenate([scaled, scaled[..., ::-1, :].conj()], axis=-1)
    shape = (len(probe), -1, both.shape[-1])
    return both[:, :, 0].reshape(shape), both[:, :, 1].reshape(shape)


def _trace(probe: NDArray, weights: NDArray) -> NDArray:
    """tr(WCWC) of each of N sets of samples."""
    first, second = _draws(probe, weights)
    products = first[..., : probe.shape[-1]].conj().mT @ second
    return (products.real**2 + products.imag**2).mean(axis=(1, 2), dtype=float)


def closure_modes(probe: NDArray, weights: NDArray, blocks: NDArray) -> tuple[float, float]:
    """`Scatter.shared` and `Scatter.separate` for the mean with ``weights`` (T, G).

    ``blocks`` numbers, from 0, the LSTs that are the same on other nights.
    """
    weights = weights / weights.sum()
    used = weights > 0
    shared = _trace(probe[used][None], weights[used][None])[0]
    # One night stands for the others of its block.
    summed = np.zeros((blocks.max() + 1, weights.shape[1]))
    np.add.at(summed, blocks, weights)
    order = np.lexsort((-used.sum(axis=1), blocks))
    best = order[np.unique(blocks[order], return_index=True)[1]]
    batches = np.array_split(np.arange(best.size), best.size // _BATCH + 1)
    separate = sum(_trace(probe[best[b], ..., :16], summed[b]).sum() for b in batches)
    return float(shared), float(separate)


def leading_modes(probe: NDArray, weights: NDArray, shared: float) -> NDArray:
    """`Scatter.leading` for the same mean: the largest eigenvalues of WC."""
    leading, used = np.zeros(N_LEADING), weights > 0
    # With more modes than this the draws cannot tell them apart, and need not.
    if shared > 2 * _LEADING_SHARE:
        draws = np.hstack([x[0] for x in _draws(probe[used][None], weights[used][None])])
        gram = draws.conj().T @ draws if len(draws) > draws.shape[1] else draws @ draws.conj().T
        values = np.linalg.eigvalsh(gram)[::-1].astype(float)
        # The draws' own scatter spreads the eigenvalues, so they are made to fit the trace.
        shares = values[:N_LEADING] / values.sum()
        shares *= min(np.sqrt(shared / (values**2).sum()) * values.sum(), 1)
        leading[: shares.size] = np.where(shares >= _LEADING_SHARE, shares, 0)
    return leading


def visibility_modes(
    lst: NDArray, weights: NDArray, blocks: NDArray, groups: NDArray, setup: Setup
) -> tuple[float, float]:
    """The same for the mean visibility power of some ``groups``, with ``weights`` (T, n_groups).

    Here the correlation is known outright: ρ² between LSTs, for each class of baseline.
    """
    assert setup.motion is not None
    weights, angle = weights / weights.sum(), setup.motion.angle(lst)
    labels = np.abs(setup.leg_classes[groups])
    shared, separate = 0.0, 0.0
    for label in np.unique(labels):
        share = weights @ (labels == label).mean(axis=1)
        x = angle * setup.class_rates[label - 1]
        # In cells of a twentieth, ρ² = exp(−2x²) is a Gaussian of standard deviation 10.
        cells = np.bincount(np.rint(20 * (x - x.min())).astype(int), share)
        near = ndimage.gaussian_filter1d(cells, 10, mode="constant") * 10 * np.sqrt(2 * np.pi)
        # A visibility's +τ and −τ are independent.
        shared += cells @ near / 2
        separate += (np.bincount(blocks, share) ** 2).sum() / 2
    return shared, separate


def _correlation(first: NDArray, second: NDArray) -> NDArray:
    """|c⁺|² + |c⁻|² between amplitudes (T, G, 2, K), summed over G and free of noise bias."""
    total = np.zeros(len(first))
    for products in (first * second.conj(), first * second[:, :, ::-1]):
        terms = products.mean(axis=2)
        total += (np.abs(terms.sum(axis=-1)) ** 2 - (np.abs(terms) ** 2).sum(axis=-1)).sum(axis=1)
    return total


def _carried_over(first: NDArray, second: NDArray, pairs: NDArray) -> tuple[NDArray, NDArray]:
    """`_correlation` between each pair (n, 2) of LSTs, and the mean of that within each."""
    own = _correlation(first, second)
    return _correlation(first[pairs[:, 0]], second[pairs[:, 1]]), own[pairs].mean(axis=1)


def shared_fraction(samples: Samples, setup: Setup, blocks: NDArray, delays: NDArray) -> float:
    """An upper bound on the share of the power at some ``delays`` that carries over between LSTs.

    It is 1 for a real sky, and where the data cannot tell. It is less if the power is mostly the
    noise of a single half, or a simulation with a new signal at each LST.
    """
    assert samples.amplitude is not None and samples.probe is not None and setup.motion is not None
    order = np.argsort(setup.motion.angle(samples.lst), kind="stable")
    pairs = np.column_stack([order[:-1], order[1:]])
    pairs = pairs[blocks[pairs[:, 0]] != blocks[pairs[:, 1]]]
    delays = delays[:: ceil(3 / setup.options.delay_step)]
    if len(pairs) < 5 or delays.size < 3:
        return 1.0
    used = (samples.joint_weight > 0)[:, :, None, None, delays]
    amplitude = np.where(used, samples.amplitude[..., delays], 0).astype(complex)
    # Each delay counts equally, and then each sample, so that no leak can decide the matter.
    for axes in ((0, 1, 2, 3), (2, 3, 4)):
        amplitude /= np.sqrt((np.abs(amplitude) ** 2).mean(axis=axes, keepdims=True) + 1e-100)
    between, within = _carried_over(amplitude[:, :, 0], amplitude[:, :, -1], pairs)
    if within.mean() <= 5 * within.std() * np.sqrt(2 / len(pairs)):
        return 1.0
    probe = np.where(used.any(axis=-1), samples.probe[:, :, 0], 0)
    expected = np.divide(*(part.sum() for part in _carried_over(probe, probe, pairs)))
    ratio = between.sum() / within.sum()
    error = np.sqrt(((between - ratio * within) ** 2).sum()) / within.sum()
    bound = max(ratio, 0) + 2 * error
    return 1.0 if bound >= expected else float(np.sqrt(bound / expected))
