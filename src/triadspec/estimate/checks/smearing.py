"""The power that a drift scan loses within each of a file's own integrations.

Averaging a fringe of rate f for a time T keeps sinc² fT of the power, in the signal and in the
foregrounds alike. A closure quantity therefore stays as it is, but a V_eff from such data falls.
No file says whether its fringes were stopped first, so only the limits allow for the loss.
"""

import numpy as np

from triadspec.estimate.measure.passes import Arrangement
from triadspec.estimate.uncertainty.flux_scale import FluxScale
from triadspec.estimate.uncertainty.incoherent import Averager
from triadspec.instrument.site import SIDEREAL_DAY
from triadspec.visibilities.fringes import MAX_LOSS


def allowing_for_smearing(
    plan: Arrangement, averages: Averager, flux: FluxScale, notes: list[str]
) -> FluxScale:
    """The scale with which each bin's limit allows for the loss on its triads' fastest legs."""
    motion, seconds = plan.setup.motion, max(feed.smearing_time for feed in plan.design.feeds)
    if motion.tracking or seconds == 0:
        return flux
    turn = 2 * np.pi * seconds / SIDEREAL_DAY
    cycles_per_metre = turn * np.cross(motion.pole, motion.pointings[0]) / motion.wavelength
    least = [np.min(np.sinc(triad.vectors @ cycles_per_metre) ** 2) for triad in plan.setup.triads]
    each = np.broadcast_to(least, averages.samples.v_eff.shape)
    kept = np.nan_to_num(averages.joint(each[..., None]).value, nan=1)
    if kept.min() > 1 - MAX_LOSS:
        return flux
    notes.append(
        f"The flux scale comes from integrations of {seconds:.0f} s, in which the fringes' motion "
        f"takes up to {1 - kept.min():.0%} of the power. The limits and the likelihood allow for "
        "that, and p_closure does not. If the fringes were stopped, give [[fringes_stopped]]."
    )
    return flux.making_up_for(kept)
