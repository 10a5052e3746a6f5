"""Whether the data allow `fit_foregrounds`."""

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core.smooth import smooth_modes
from triadspec.estimate.fit.modes import reach_of_product
from triadspec.estimate.recipe.noise import sample_of_triads
from triadspec.estimate.select.inputs import Feed
from triadspec.instrument.array import Pair
from triadspec.instrument.band import Band
from triadspec.visibilities.health import spread
from triadspec.visibilities.recording import Recording

# The fit has two parameters for each mode, and they may be at most this share of the channels.
_MOST_PARAMETERS = 0.6
# Roughness is the second difference between channels so far apart, in so many integrations.
_LAG, _TIMES = 3, 8
# Ripples of RMS r in each antenna's amplitude give ln |V₁V₂V₃| a median roughness of 5.7 r. The fit
# is used up to r = 3%, and benchmarks/fit.py measures what such ripples leave.
_ROUGHEST = 5.7 * 0.03
# The noise and the foregrounds make the amplitude about as rough as the phase, to this factor.
_AS_ROUGH = 1.15


def obstacle_to_fit(feeds: list[Feed], pairs: list[Pair]) -> str | None:
    """Why the foregrounds of these baselines cannot be fitted, if there is a reason."""
    halves = [half for feed in feeds for half in feed.halves]
    data = halves[0]
    if not all(half.has_visibilities for half in halves):
        return "the store holds only closure phases"
    lengths = np.linalg.norm(data.array.vectors(pairs), axis=1)
    if obstacle := obstacle_in_band(data.band, lengths.min()):
        return obstacle
    for half in halves:
        if _has_rough_amplitudes(half, pairs):
            return (
                f"the antennas' gains in {half.name} have ripples of more than 3% in amplitude, "
                "which no autocorrelations take out"
            )
    return None


def obstacle_in_band(band: Band, shortest: float) -> str | None:
    """The same for what the channels alone show, if the shortest baseline has this length in m."""
    n_modes = smooth_modes(band, reach_of_product(np.full(3, shortest))).shape[1]
    if 2 * n_modes > _MOST_PARAMETERS * band.n_channels:
        return f"the band's {band.n_channels} channels are too few or too coarse"
    return None


def _has_rough_amplitudes(data: Recording, pairs: list[Pair]) -> bool:
    loops = sample_of_triads(data.array, pairs)
    if loops is None:
        return False
    times = spread(np.arange(data.jd.size), _TIMES)
    visibilities, phasors = data.close(times, loops, complex)
    amplitude = np.log(np.abs(visibilities.data))[:, loops.columns].sum(axis=2)
    if data.autos and not data.calibrated:
        antennas, place = np.unique(loops.legs[..., 0], return_inverse=True)
        autos = np.abs(data.read(times, [(n, n) for n in antennas.tolist()]).data)
        amplitude -= np.log(autos)[:, place.reshape(-1, 3)].sum(axis=2)
    known = np.isfinite(amplitude + phasors)
    # As a phase, the amplitude saturates in strong noise just as the phase does.
    of_amplitude, of_phase = (
        _roughness(np.where(known, each, np.nan)) for each in (np.exp(1j * amplitude), phasors)
    )
    return of_amplitude > np.hypot(_ROUGHEST, _AS_ROUGH * of_phase)


def _roughness(phasors: NDArray) -> float:
    steps = phasors[..., _LAG:] * phasors[..., :-_LAG].conj()
    bends = np.abs(np.angle(steps[..., _LAG:] * steps[..., :-_LAG].conj()))
    return float(np.nanmedian(bends)) if np.isfinite(bends).any() else 0.0
