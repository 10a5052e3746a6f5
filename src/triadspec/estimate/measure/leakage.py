"""What the foregrounds alone leak beyond a sample's wedge, as their model tells."""

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core import closure
from triadspec.estimate.core.delay import at_both_signs
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.core.unwrap import unwrap


def leakage(legs: NDArray, index: int, setup: Setup) -> NDArray:
    """The estimator's largest power (n_rows,) outside the wedge, for a model's legs alone."""
    triad, taper = setup.triads[index], setup.taper
    if triad.is_amplitude:
        series = closure.log_amplitude(legs)
        series -= taper.average(series)[:, None]
    elif setup.is_linear(index):
        series = unwrap(closure.closure_phasor(legs)[None], triad.horizon, taper).phase[0]
    else:
        series = closure.closure_phasor(legs)
    psi = at_both_signs(taper.transform(series), setup.kept[~setup.in_wedge[index]])
    v_eff = closure.effective_visibility(closure.leg_weights(legs, triad, taper))
    return closure.closure_power(psi, psi, v_eff, np.asarray(setup.scale)).max(axis=1, initial=0)
