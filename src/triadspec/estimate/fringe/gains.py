"""How the gains change during a night, as far as the data show that without a model of the sky.

The filter acts on visibilities from which these changes are taken out. They are put back after it,
so an error in them moves no closure quantity and no flux scale.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core.closure import direction
from triadspec.estimate.core.delay import squared
from triadspec.estimate.core.robust import median, ratio
from triadspec.estimate.fringe.rates import SkyRates
from triadspec.estimate.fringe.track import Track
from triadspec.instrument.array import Pair
from triadspec.instrument.redundancy import vector_classes
from triadspec.visibilities.jumps import fastest_turn, find_jumps
from triadspec.visibilities.recording import Recording

# Jumps are sought among the integrations of so many seconds, up to so many of them.
_WINDOW, _MOST_ROWS = 200.0, 16
# If the sky may turn a phase by more rad than this from one integration to the next, it could
# pass for a jump.
_MOST_TURN = 1.4
# The phase between two copies of a baseline is averaged over so many seconds. If it then lies more
# rad from a slow curve than the second number, one of them is noisy or faulty.
_SMOOTHING, _MOST_MISFIT = 300.0, 0.3
# Redundancy cannot see a tilt of the phases across the array. It sees a gentle bend only weakly,
# and combinations with less than this share of the largest singular value are left alone.
_WEAKEST = 0.03
_ITERATIONS = 8
# The autocorrelations that are read at a time.
_PIECE_VALUES = 4_000_000


def of_baselines(gains: NDArray, antennas: NDArray, pairs: Sequence[Pair]) -> NDArray:
    """g_i g_j* (n_times, n_pairs) of ``gains`` (n_times, n_antennas)."""
    first, second = np.searchsorted(antennas, pairs).T
    return gains[:, first] * gains[:, second].conj()


def _amplitudes(source: Recording, times: NDArray, antennas: NDArray) -> NDArray:
    """The root (n_times, n_antennas) of each autocorrelation, over its usual value; else 1.

    It follows the gain's amplitude and also the sky's temperature. Crosstalk and noise follow both.
    """
    found = np.ones((times.size, antennas.size))
    held = np.flatnonzero(np.isin(antennas, source.autos))
    most = max(_PIECE_VALUES // (times.size * source.band.n_channels), 1)
    for start in range(0, held.size, most):
        some = held[start : start + most]
        power = np.abs(source.read(times, [(n, n) for n in antennas[some].tolist()]).data)
        # The median over channels is proof against interference and passing flags.
        levels = median(ratio(power, median(power, 0)), 2)[..., 0]
        for antenna, level in zip(some, levels.T, strict=True):
            if (known := np.flatnonzero(level > 0)).size:
                found[:, antenna] = np.sqrt(np.interp(np.arange(times.size), known, level[known]))
    return found


def of_night(
    source: Recording,
    times: NDArray,
    antennas: NDArray,
    track: Track,
    pairs: Sequence[Pair],
    rows: NDArray,
    rates: Sequence[SkyRates],
) -> NDArray:
    """The changes (n_times, n_antennas) of the gains' amplitudes, their jumps and their slow drift.

    ``rows`` (n_times, n_pairs, n_channels) are what the source has on some short baselines, which
    see the sky at these ``rates``.
    """
    if source.redundantly_averaged:
        return np.ones((times.size, antennas.size))
    vectors = source.whole_array.vectors(pairs)
    fringes = np.array([own.fringe(track.seconds) for own in rates]).T
    jumps = _jumps(rows, fringes, pairs, antennas, track, fastest_turn(vectors, source.band))
    drift = _drift(rows, jumps, pairs, antennas, vectors, track)
    return _amplitudes(source, times, antennas) * jumps * drift


def _jumps(
    rows: NDArray,
    fringes: NDArray,
    pairs: Sequence[Pair],
    antennas: NDArray,
    track: Track,
    turn_rate: float,
) -> NDArray:
    """Search overlapping windows of time, without the ``fringes`` and the jumps found so far."""
    seconds = track.seconds
    found = np.ones((len(rows), antennas.size), dtype=complex)
    too_far = np.flatnonzero(np.diff(seconds) * turn_rate > _MOST_TURN) + 1
    for first, last in pairwise([0, *too_far, len(rows)]):
        if last - first < 2:
            continue
        step = float(np.median(np.diff(seconds[first:last])))
        size = int(np.clip(_WINDOW / max(step, 1), 2, _MOST_ROWS))
        for start in range(first, last - 1, size // 2):
            window = slice(start, min(start + size, last))
            known = fringes[window] * of_baselines(found[window], antennas, pairs)
            mended = rows[window] * known.conj()[..., None]
            for antenna, change in find_jumps(mended, pairs, turn_rate * step).items():
                own = found[:, np.searchsorted(antennas, antenna)]
                own[window] *= change
                own[window.stop :] *= change[-1]
    return found


def copies_of(vectors: NDArray) -> tuple[NDArray, NDArray]:
    """Pairs (n, 2) of redundant baselines, and +1 or −1 (n, 2) for the way that each one runs."""
    labels = vector_classes(vectors)
    order = np.argsort(np.abs(labels), kind="stable")
    alike = np.flatnonzero(np.diff(np.abs(labels[order])) == 0)
    copies = np.column_stack([order[alike], order[alike + 1]])
    return copies, np.sign(labels[copies])


def against_copy(rows: NDArray, copies: NDArray, signs: NDArray) -> NDArray:
    """V₁ V₂* (n_times, n_channels) of one of those pairs. The sky has no part in its phase."""
    first, second = (
        rows[:, column] if sign > 0 else rows[:, column].conj()
        for column, sign in zip(copies, signs, strict=True)
    )
    return first * second.conj()


def common_phase(products: NDArray) -> NDArray:
    """The z (n_times,) for which z × one spectrum best fits products (n_times, n_channels)."""
    products = np.nan_to_num(products).astype(complex)
    products /= np.sqrt(squared(products).mean(axis=0)) + 1e-100
    spectrum = products[np.count_nonzero(products, axis=1).argmax()]
    for _ in range(_ITERATIONS):
        spectrum = direction(products @ spectrum.conj() + 1e-100).conj() @ products
    return products @ spectrum.conj()


def _drift(
    rows: NDArray,
    jumps: NDArray,
    pairs: Sequence[Pair],
    antennas: NDArray,
    vectors: NDArray,
    track: Track,
) -> NDArray:
    """The slow phases that bring redundant baselines into step."""
    known = of_baselines(jumps, antennas, pairs)[..., None]
    ends = np.searchsorted(antennas, pairs)
    stretch = np.unique(track.seconds // _SMOOTHING, return_inverse=True)[1]
    equations, curves = [], []
    for copies, signs in zip(*copies_of(vectors), strict=True):
        both = rows[:, copies] / known[:, copies]
        phase = common_phase(against_copy(both, np.arange(2), signs))
        means = np.bincount(stretch, phase.real) + 1j * np.bincount(stretch, phase.imag)
        seen = np.abs(means) > 1e-50
        if seen.sum() <= 2 * track.notch.shape[1]:
            continue
        angles = np.zeros(means.size)
        angles[seen] = np.unwrap(np.angle(means[seen]))
        used = seen[stretch]
        curve = track.notch @ np.linalg.lstsq(track.notch[used], angles[stretch][used])[0]
        if np.std((angles[stretch] - curve)[used]) < _MOST_MISFIT:
            equation = np.zeros(antennas.size)
            np.add.at(equation, ends[copies], np.outer(signs * [1, -1], [1, -1]))
            equations.append(equation)
            curves.append(curve - curve.mean())
    if not equations:
        return np.ones(jumps.shape)
    return np.exp(1j * np.linalg.lstsq(np.array(equations), np.array(curves), _WEAKEST)[0].T)
