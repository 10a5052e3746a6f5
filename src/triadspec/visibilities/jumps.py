"""Finding antennas whose phase jumps from one integration to the next, as by HERA's flips of 180°.

No closure quantity sees an antenna's phase. But an average or a filter across its jump loses the
sky on all of that antenna's baselines, so the jump is undone first. That leaves each closure
quantity as splitting the series would, and keeps the series' length.
"""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from triadspec.instrument.array import AntennaArray, Pair
from triadspec.instrument.band import Band
from triadspec.instrument.site import SIDEREAL_DAY
from triadspec.physics.cosmology import SPEED_OF_LIGHT
from triadspec.visibilities.loops import unit_phasors

# Each antenna is judged on this many of its shortest baselines, or more.
_BASELINES = 4
# Noise passes this many σ in at most 4e-6 of the stretches that are tried: 120 for 16 rows.
_SIGMAS = 5.0
# A jump is a change of 45° more than the sky can cause, or any change over 90°. One within 30° of
# 180° is a flip, and is undone as exactly 180°.
_LEAST_JUMP, _NEAR_A_FLIP = np.pi / 4, np.pi / 6


def witnesses(array: AntennaArray, usable: Collection[Pair]) -> list[Pair]:
    """Each antenna's shortest baselines, which see the most sky."""
    held = sorted(usable)
    counts, chosen = dict.fromkeys(array.numbers, 0), []
    for index in np.argsort(np.linalg.norm(array.vectors(held), axis=1), kind="stable"):
        i, j = held[index]
        if min(counts[i], counts[j]) < _BASELINES:
            chosen.append((i, j))
            counts[i] += 1
            counts[j] += 1
    return sorted(chosen)


def fastest_turn(vectors: NDArray, band: Band) -> float:
    """The most, in rad/s, that the Earth's rotation turns the phase of baselines (n, 3) in m."""
    wavelengths = np.linalg.norm(vectors, axis=1).max(initial=0) * band.centre / SPEED_OF_LIGHT
    return float((2 * np.pi) ** 2 * wavelengths / SIDEREAL_DAY)


def find_jumps(rows: NDArray, pairs: Sequence[Pair], turn: float) -> dict[int, NDArray]:
    """The phasors (n,) of each antenna that jumps in rows (n, n_pairs, n_channels) of one sky.

    Each starts at 1, and acts as a gain does. The sky may ``turn`` a phase by so many rad from one
    row to the next.
    """
    unit = unit_phasors(rows).swapaxes(0, 1)
    known = np.isfinite(rows).astype(np.float32).swapaxes(0, 1)
    # For each baseline and two integrations: the sum of the phasors between them, and the variance
    # that noise gives either part of it.
    agreement = unit @ unit.conj().swapaxes(1, 2)
    variance = known @ known.swapaxes(1, 2) / 2
    antennas, ends = np.unique(pairs, return_inverse=True)
    first, second = ends.reshape(-1, 2).T[:, None] == np.arange(antennas.size)[:, None]
    noise = np.sqrt(np.maximum(_across(np.tensordot(first | second, variance, 1)).real, 1))
    least = min(_LEAST_JUMP + min(len(rows) - 1, 2) * turn, np.pi / 2)
    found = np.ones((antennas.size, len(rows)), dtype=complex)
    for _ in range(antennas.size * len(rows)):
        sums = np.tensordot(first, agreement, 1) + np.tensordot(second, agreement, 1).conj()
        across = _across(sums)
        beyond = np.clip(np.abs(np.angle(across)) - least, 0, np.pi / 2)
        sudden = np.abs(np.angle(_at_the_edges(sums))) > least
        scores = np.where(sudden, np.abs(across) * np.sin(beyond) / noise, 0)
        worst, start, stop = np.unravel_index(scores.argmax(), scores.shape)
        if scores[worst, start, stop] < _SIGMAS:
            break
        angle = np.angle(across[worst, start, stop])
        change = np.ones(len(rows), dtype=complex)
        change[start:stop] = -1 if abs(angle) > np.pi - _NEAR_A_FLIP else np.exp(1j * angle)
        found[worst] *= change
        between = np.outer(change, change.conj())
        agreement[first[worst]] *= between.conj()
        agreement[second[worst]] *= between
    jumped = np.flatnonzero((found != found[:, :1]).any(axis=1))
    return {int(antennas[index]): found[index] / found[index, 0] for index in jumped}


def _across(matrices: NDArray) -> NDArray:
    """For each start and stop, the sum over the rows between and the other columns.

    The matrices (m, n, n) are Hermitian.
    """
    total = matrices.cumsum(axis=1, dtype=complex).cumsum(axis=2)
    total = np.pad(total, ((0, 0), (1, 0), (1, 0)))
    square, whole = np.diagonal(total, axis1=1, axis2=2), total[:, :, -1]
    inside = (square[:, :, None] + square[:, None, :] - 2 * total).real
    return np.triu(whole[:, None, :] - whole[:, :, None] - inside, 1)


def _at_the_edges(matrices: NDArray) -> NDArray:
    """As `_across`, for integrations at most two apart. A slow drift leaves its phase small."""
    index = np.arange(matrices.shape[1])
    return _across(matrices * (np.abs(index - index[:, None]) <= 2))
