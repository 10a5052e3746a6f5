"""How the signal and the noise of each baseline run through a night's bins, under a filter."""

from dataclasses import dataclass
from math import ceil
from typing import Self

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core.delay import squared
from triadspec.estimate.fringe.rates import SkyRates
from triadspec.estimate.fringe.track import Track
from triadspec.estimate.recipe.averages import AVERAGES_IN_A_BIN
from triadspec.forecasting.observation import Observation

# At most so many bins stand for a night's, on a grid with steps of at most so many seconds.
_MOST_BINS, _STEP = 40, 120.0


@dataclass(frozen=True, kw_only=True)
class Night:
    """T bins of LST, for each kind of baseline. The fringes of the beam's centre are stopped.

    Attributes
    ----------
    kind : (n_pairs,) each baseline's kind
    signal, noise : (n_kinds, T, T) roots of their covariances. Each has the power 1 in a short bin
        without a filter.
    kept : (n_kinds,) the share of the signal's power that the filter passes
    steady : (n_kinds,) the share of the sky's power that outlasts its drift within a bin
    noise_power : of one baseline in one bin of one half, in mK² (Mpc/h)³
    repeats : for how many bins with independent noise each one stands
    closure_noise : the variance of a visibility at the moment of closure, in Jy²
    """

    kind: NDArray
    signal: NDArray
    noise: NDArray
    kept: NDArray
    steady: NDArray
    noise_power: float
    repeats: float
    closure_noise: float

    @classmethod
    def of(cls, observation: Observation, fringe_filter: str) -> Self:
        vectors = observation.array.vectors(observation.pairs)
        kinds, kind = SkyRates.of_baselines(vectors, observation.motion, observation.taper)
        main_lobe = fringe_filter == "main_lobe"
        n_bins = min(max(round(observation.track / observation.lst_bin), 1), _MOST_BINS)
        spacing = observation.track / n_bins
        # After the main lobe's filter, the length of a bin no longer matters.
        length = spacing if main_lobe else min(observation.lst_bin, spacing)
        in_spacing = max(ceil(spacing / _STEP), 4)
        seconds = np.arange(n_bins * in_spacing) * spacing / in_spacing
        in_bin = max(round(in_spacing * length / spacing), 1)
        to_bins = np.kron(np.eye(n_bins), np.arange(in_spacing) < in_bin) / in_bin
        track = Track.of(seconds, main_lobe=main_lobe)

        signal, noise, kept, steady = [], [], [], []
        for rates in kinds:
            mean, share = to_bins, 1.0
            if fringe_filter != "none":
                projection, fringe = track.projection(rates), rates.fringe(seconds)
                fit = (to_bins * fringe.conj()) @ projection.modes @ projection.to_modes * fringe
                mean, share = fit if main_lobe else to_bins - fit, projection.kept
            sky = rates.mock_sky(seconds)
            signal.append(_root(mean @ sky))
            steady.append(squared(to_bins @ sky).sum() / n_bins)
            noise.append(_root(mean * np.sqrt(in_bin)))
            kept.append(share)
        averaged = observation.lst_bin / AVERAGES_IN_A_BIN
        if main_lobe:
            # Each fold is filtered by itself.
            averaged = 1 / (4 * np.median([rates.half_width for rates in kinds]))
        return cls(
            kind=kind,
            signal=np.array(signal),
            noise=np.array(noise),
            kept=np.array(kept),
            steady=np.array(steady),
            noise_power=observation.noise_power(length),
            repeats=spacing / length,
            closure_noise=observation.variance(averaged),
        )


def _root(factor: NDArray) -> NDArray:
    """A square matrix with the same product with its own adjoint."""
    values, vectors = np.linalg.eigh(factor @ factor.conj().T)
    return (vectors * np.sqrt(np.maximum(values, 0))).astype(np.complex64)
