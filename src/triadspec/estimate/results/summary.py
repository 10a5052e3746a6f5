"""The settings, counts and inputs of an estimate, as in summary.json."""

from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.checks.injection import SignalLoss
from triadspec.estimate.plan import Plan
from triadspec.estimate.results.given import settings_of
from triadspec.estimate.results.notes import flag_counts
from triadspec.estimate.results.tables import Spectra
from triadspec.estimate.uncertainty.flux_scale import ModelCheck
from triadspec.visibilities.health import spread

# A longer gap in LST, in hours, parts two stretches. So many directions describe the field.
_GAP, _CENTRES = 0.5, 48


def summarise(
    plan: Plan, spectra: Spectra, used: NDArray, check: ModelCheck, loss: SignalLoss | None
) -> dict[str, Any]:
    """``used`` are the integrations that count. What differs between bins is of the worst."""
    samples = spectra.samples
    setup = plan.setup
    names = [triad.name for triad in setup.triads]
    return {
        **_inputs(plan),
        **_amount_of_data(plan, used),
        **_sky_covered(plan, used),
        "includes_noise": spectra.includes_noise,
        "dropped_triads": plan.dropped,
        "flux_error": float(np.max(spectra.flux.error)),
        "flux_ratio": float(np.max(spectra.flux.ratio)),
        "model_agreement": float(np.fmin.reduce(check.agreement, initial=np.nan)),
        "model_brightness": float(np.fmax.reduce(check.brightness, initial=np.nan)),
        "median_v_eff": float(np.median(samples.v_eff[~samples.flagged])),
        "signal_loss": None if loss is None else asdict(loss),
        "omega_pp": setup.omega_pp,
        "redshift": setup.distances.redshift,
        "band_mhz": [setup.band.start / 1e6, setup.band.stop / 1e6],
        "n_channels": setup.band.n_channels,
        "channel_response": asdict(setup.channels),
        "cosmology": setup.cosmology.name or repr(setup.cosmology),
        "options": setup.options.model_dump(),
        "flagged_fraction": dict(zip(names, samples.flagged.mean(axis=0), strict=True)),
        "flagged_by_reason": {reason.name.lower(): n for reason, n in flag_counts(spectra).items()},
        "n_inpainted": int(np.sum(samples.n_inpainted)),
        "n_members": {group.triad.name: len(group.members) for group in setup.groups},
    }


def _inputs(plan: Plan) -> dict[str, Any]:
    design = plan.design
    method = plan.design.method
    feed = plan.design.feeds[0]
    return {
        "data": feed.data.name,
        "model": feed.model and feed.model.name,
        "cross": "alternate integrations" if method.alternate else feed.cross and feed.cross.name,
        "flux_origin": feed.scale.origin.value,
        "telescope": feed.data.telescope or None,
        "simulated": feed.data.simulated,
        "pol": " and ".join(design.pols),
        "beam": feed.beam and feed.beam.description,
        "halves": plan.halves,
        **method.model_dump(include={"lst_bin", "taper", "average", "disjoint_triads"}),
        **method.model_dump(include={"closure", "max_baseline", "gain_time", "fit_foregrounds"}),
        **method.model_dump(include={"recipe", "shapes", "triads", "redundant", "fringe_filter"}),
        "drift_loss": max(filter(None, (each.drift_loss for each in design.feeds)), default=None),
        "combined": plan.setup.combined,
        "harmless_leakage": plan.setup.harmless_leakage,
        "cleaned": method.clean,
        "settings": settings_of(method),
    }


def _amount_of_data(plan: Plan, used: NDArray) -> dict[str, Any]:
    timeline = plan.design.timeline
    nights = np.unique(timeline.night[used])
    first_half = timeline.nights[nights[plan.side_of_night[nights] == 0]].tolist()
    omitted = [int(row.name) for row in plan.design.inputs.dropped if row.kind == "night"]
    # Two halves may have been taken at the same times.
    distinct = np.unique(timeline.jd[used], return_index=True)[1]
    return {
        "nights": timeline.nights[nights].tolist(),
        "first_half_nights": first_half if plan.halves == "nights" else None,
        "bad_nights": sorted(omitted + timeline.nights[plan.cuts.bad_night].tolist()),
        "hours": float(timeline.duration[used][distinct].sum()) / 3600,
        "n_lst_bins": plan.schedule.n_bins,
        "n_triads": len(plan.members.triads),
        "n_quads": len(plan.members.loops.quads),
        "n_antennas": np.unique(plan.members.antennas).size,
    }


def _sky_covered(plan: Plan, used: NDArray) -> dict[str, Any]:
    """The stretches of LST in hours, and some right ascensions and declinations in degrees."""
    timeline, motion = plan.design.timeline, plan.setup.motion
    used = used[np.argsort(motion.angle(timeline.lst[used]), kind="stable")]
    lst = timeline.lst[used]
    stretches = np.split(lst, np.flatnonzero(np.diff(lst) % 24 > _GAP) + 1)
    some = used[spread(np.arange(used.size), _CENTRES)]
    pointing = None if timeline.pointing is None else timeline.pointing[some]
    return {
        "lst_spans": [[float(own[0]), float(own[-1])] for own in stretches],
        "beam_centres": motion.on_the_sky(pointing, timeline.lst[some]).round(2).tolist(),
    }
