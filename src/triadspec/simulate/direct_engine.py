"""The direct engine: the measurement equation as vectorised loops over blocks of sources."""

import math
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
from numpy.typing import NDArray

from triadspec.instrument.beam import spline_terms
from triadspec.physics.cosmology import SPEED_OF_LIGHT
from triadspec.simulate.astrometry import apparent_places, observer_frames
from triadspec.simulate.scene import Scene
from triadspec.sky.random_modes import power_series
from triadspec.sky.sources import REFERENCE_FREQUENCY

# With seven antennas, this many sources' phasors stay in the first-level cache.
_BLOCK = 128
# Sources per task. Tasks are summed in a fixed order, so the thread count changes no digit.
_TASK = 32768
# libm's functions do not vectorise, and these Taylor series do. Each is good to 1e-12 over the
# range that it is given: sin(πx) / x and cos(πx) in x² for |x| ≤ 1/2, and exp(x) for |x| ≤ 0.3.
_SINE = tuple((-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(9))
_COSINE = tuple((-1) ** n * math.pi ** (2 * n) / math.factorial(2 * n) for n in range(9))
_EXPONENTIAL = tuple(1 / math.factorial(n) for n in range(11))
_EXPONENT_RANGE = 0.3

_compile = numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")


@_compile
def _sum_sources(
    places: NDArray,
    in_beam: NDArray,
    flux: NDArray,
    alpha: NDArray,
    table: NDArray,
    basis: NDArray,
    frequencies: NDArray,
    log_ratio: NDArray,
    light_times: NDArray,
    pairs: NDArray,
) -> NDArray:
    """Visibilities (n_frequencies, n_pairs) of sources above the horizon.

    ``places`` are their directions in local axes, and ``in_beam`` those in the beam's own axes.
    ``flux`` is at the frequency that ``log_ratio`` refers to, and ``light_times`` are the antenna
    positions over c, from the first antenna, whose phasor is therefore 1.
    """
    n_antennas, n_terms = len(light_times), table.shape[2]
    out = np.zeros((frequencies.size, len(pairs)), dtype=np.complex128)
    terms, delay = np.zeros((n_terms, _BLOCK)), np.zeros((n_antennas, _BLOCK))
    real, imag = np.ones((n_antennas, _BLOCK)), np.zeros((n_antennas, _BLOCK))
    index, spectrum, bright = np.zeros(_BLOCK), np.zeros(_BLOCK), np.zeros(_BLOCK)
    strength = np.zeros(_BLOCK)
    # exp(x) = exp(x / 2^n)^(2^n) brings any exponent into range.
    reach = np.abs(alpha).max() * np.abs(log_ratio).max() / _EXPONENT_RANGE
    squarings = math.ceil(math.log2(max(reach, 1.0)))

    for start in range(0, flux.size, _BLOCK):
        stop = min(start + _BLOCK, flux.size)
        east, north, up = places[0, start:stop], places[1, start:stop], places[2, start:stop]
        spline_terms(
            table, in_beam[0, start:stop], in_beam[1, start:stop], in_beam[2, start:stop], terms
        )
        # The last block is padded with sources of no flux, so every loop has a fixed length.
        strength[:] = 0.0
        for s in range(stop - start):
            strength[s], index[s] = flux[start + s], alpha[start + s] / 2.0**squarings
        for a in range(1, n_antennas):
            x, y, z = light_times[a, 0], light_times[a, 1], light_times[a, 2]
            for s in range(stop - start):
                delay[a, s] = x * east[s] + y * north[s] + z * up[s]

        for f in range(frequencies.size):
            frequency, ratio = frequencies[f], log_ratio[f]
            for s in range(_BLOCK):
                spectrum[s] = power_series(_EXPONENTIAL, index[s] * ratio)
                bright[s] = 0.0
            for _ in range(squarings):
                for s in range(_BLOCK):
                    spectrum[s] *= spectrum[s]
            for term in range(n_terms):
                weight = basis[f, term]
                for s in range(_BLOCK):
                    bright[s] += weight * terms[term, s]
            for s in range(_BLOCK):
                bright[s] = max(bright[s], 0.0) * spectrum[s] * strength[s]

            for a in range(1, n_antennas):
                for s in range(_BLOCK):
                    turns = frequency * delay[a, s]
                    turns -= np.rint(turns)
                    sine = turns * power_series(_SINE, turns * turns)
                    real[a, s] = 1.0 - 2.0 * sine * sine
                    imag[a, s] = 2.0 * sine * power_series(_COSINE, turns * turns)

            for p in range(len(pairs)):
                i, j = pairs[p, 0], pairs[p, 1]
                total_real, total_imag = 0.0, 0.0
                for s in range(_BLOCK):
                    total_real += bright[s] * (real[i, s] * real[j, s] + imag[i, s] * imag[j, s])
                    total_imag += bright[s] * (real[i, s] * imag[j, s] - imag[i, s] * real[j, s])
                out[f, p] += complex(total_real, total_imag)
    return out


def simulate(scene: Scene, frequencies: NDArray, *, threads: int = 1) -> NDArray:
    """See `Scene`. Unlike matvis, this engine takes negative fluxes too."""
    antennas, pairs = np.unique(np.array(scene.pairs), return_inverse=True)
    positions = np.array([scene.array.positions[number] for number in antennas])
    centre = np.sqrt(frequencies.min() * frequencies.max())
    fixed = (
        scene.beam.table,
        scene.beam.frequency_basis(frequencies),
        frequencies,
        np.log(frequencies / centre),
        (positions - positions[0]) / SPEED_OF_LIGHT,
        pairs.reshape(-1, 2).astype(np.uint64),
    )
    parts = []
    for start in range(0, len(scene.sources), _TASK):
        part = scene.sources[start : start + _TASK]
        flux = part.flux * np.exp(part.alpha * np.log(centre / REFERENCE_FREQUENCY))
        parts.append((part.unit_vectors(), flux, np.asarray(part.alpha, dtype=float)))
    frames = observer_frames(scene.jd, scene.location)

    def run(task: tuple[int, ...]) -> NDArray | float:
        icrs, flux, alpha = parts[task[1]]
        places = apparent_places(icrs, frames[task[0]])
        axes = scene.axes(task[0])
        visible = places[2] > 0
        if axes is not None:
            visible &= axes[2] @ places > 0
        seen = np.flatnonzero(visible)
        if seen.size == 0:
            return 0.0
        places = places.take(seen, axis=1)
        in_beam = places if axes is None else axes @ places
        return _sum_sources(places, in_beam, flux[seen], alpha[seen], *fixed).T

    out = np.zeros((len(frames), len(scene.pairs), frequencies.size), dtype=complex)
    tasks = list(np.ndindex(len(frames), len(parts)))
    with ThreadPoolExecutor(threads) as pool:
        for (time, _), visibilities in zip(tasks, pool.map(run, tasks), strict=True):
            out[time] += visibilities
    return out
