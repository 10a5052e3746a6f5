"""The bias from correlations between a compact triad's baselines (the paper's section 4.4).

For a signal that is white over the beam's reach in k_⊥, ⟨δV_j δV_k*⟩ ∝ ρ(b_j − b_k) and
⟨δV_j δV_k⟩ ∝ ρ(b_j + b_k), with ρ from `Beam.overlap`. The variance of δφ = Σ Im(δV_j / V_j) is
then proportional to

    Σ_jk Re[ρ(b_j − b_k) / (V_j V_k*) − ρ(b_j + b_k) / (V_j V_k)],

of which the paper's V_eff⁻² keeps the terms with ρ = 1. For a closure amplitude, each 1 / V_j
has the factor ±i.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core.closure import leg_weights
from triadspec.estimate.core.delay import Taper
from triadspec.instrument.beam import Beam
from triadspec.instrument.closures import Closure
from triadspec.visibilities.pointing import ZENITH

# Pointings that differ by less than this, in rad, are the same.
_AT_REST = 1e-3


def overlaps_hold(beam: Beam, pointings: NDArray | None) -> bool:
    """Whether `leg_overlaps` are those of a beam at these ``pointings`` (n, 3).

    They hold for the beam as it is tabulated: at the zenith, or where its file has it steered. Any
    other pointing turns the phase of ρ, and the correction would then add a bias of its own.
    """
    if pointings is None or np.allclose(pointings, ZENITH, atol=_AT_REST):
        return True
    return beam.centre[2] < 1 and bool(np.ptp(pointings, axis=0).max() < _AT_REST)


def leg_overlaps(triads: Sequence[Closure], beam: Beam) -> list[NDArray]:
    """ρ(b_j − b_k) and ρ(b_j + b_k) of each: shape (2, n_legs, n_legs)."""
    each = [
        np.stack([t.vectors[:, None] - t.vectors, t.vectors[:, None] + t.vectors]) for t in triads
    ]
    separations = np.concatenate([own.reshape(-1, 3) for own in each])
    # Each takes a sum over the sky, and most of them recur.
    _, first, which = np.unique(
        separations.round(8), axis=0, return_index=True, return_inverse=True
    )
    found = np.split(
        beam.overlap(separations[first])[which], np.cumsum([e.size // 3 for e in each])
    )
    return [rho.reshape(own.shape[:-1]) for rho, own in zip(found[:-1], each, strict=True)]


def expected_bias(model: NDArray, triad: Closure, taper: Taper, overlaps: NDArray) -> NDArray:
    """The expected estimate over the true power, for each sample of the model's legs."""
    inverse = triad.coefficients[:, None] / model
    difference, total = overlaps
    partner = difference @ inverse.conj() - total @ inverse
    variance = taper.average((inverse * partner).real.sum(axis=-2))
    return variance / leg_weights(model, triad, taper).sum(axis=-1)
