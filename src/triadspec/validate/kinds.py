"""What each kind of triad gives on one telescope, with and without the fit of the foregrounds."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.table import QTable
from numpy.typing import NDArray

from triadspec.estimate.core.averaging import average
from triadspec.estimate.uncertainty.incoherent import triad_powers
from triadspec.instrument.redundancy import single_groups
from triadspec.instrument.triads import Triad
from triadspec.physics.cosmology import WAVENUMBER_UNIT
from triadspec.validate.build import measure_simulation
from triadspec.validate.comparison import Comparison, with_error
from triadspec.validate.diagnostics import mean_over_sky

# An irregular array has as many kinds as triads, so beyond this many they are binned by size.
_MOST_KINDS, _SIZE_BINS = 20, 5
# So many triads stand for their kind.
_EACH = 6
# The RMS of the noise that is added, over the median foreground. It is weak enough to act linearly.
_NOISE = 1e-3


def kinds_of(triads: list[Triad]) -> dict[str, list[Triad]]:
    """The triads by their shape and their legs in whole metres, the smallest first."""
    ordered = sorted(triads, key=lambda triad: triad.horizon)
    kinds = defaultdict(list)
    for triad in ordered:
        legs = np.sort(triad.lengths)[: 1 if triad.shape == "equilateral" else 3]
        kinds[f"{triad.shape} {'/'.join(f'{leg:.0f}' for leg in legs)} m"].append(triad)
    if len(kinds) <= _MOST_KINDS:
        return dict(kinds)
    perimeters = np.array([triad.lengths.sum() for triad in ordered])
    edges = np.geomspace(perimeters[0] - 0.5, perimeters[-1] + 0.5, _SIZE_BINS + 1)
    kinds = defaultdict(list)
    for triad, above in zip(ordered, np.searchsorted(edges, perimeters), strict=True):
        kinds[f"{triad.shape}, {edges[above - 1]:.0f}–{edges[above]:.0f} m round"].append(triad)
    return dict(kinds)


def noise_over_visibilities(sky: Comparison, rng: np.random.Generator) -> NDArray:
    """Each triad's thermal error (G, D), over that of the mean power of its three visibilities.

    The first is the estimator's own, from two noisy halves, and counts only unflagged samples.
    The second has every LST. Each half has the noise power N, so a cross-power has the variance
    N² / 2, and the mean over 3 baselines, T LSTs and both signs of delay has N² / 12T.
    """
    model, setup = sky.model, sky.setup
    sigma = _NOISE * np.median(np.abs(model.data))
    first, second = (
        replace(model, data=model.data + sigma * (real + 1j * imaginary) / np.sqrt(2))
        for real, imaginary in rng.standard_normal((2, 2, *model.data.shape))
    )
    measured = measure_simulation(first, setup, model=model, cross=second, choices=sky.choices)
    noise_power = sigma**2 * setup.scale * setup.taper.bandwidth * setup.band.channel_width
    return triad_powers(measured.spectra()).noise_error * np.sqrt(12 * model.jd.size) / noise_power


def _row(sky: Comparison, members: NDArray, noise: NDArray) -> dict[str, Any]:
    spectra = sky.spectra
    samples, setup = spectra.samples, spectra.setup
    outside = ~setup.in_wedge[members]
    weights = samples.weight[:, members, None] * outside
    closure, vis = (
        average(powers[:, members], weights, sky.draws, over_triads=True)
        for powers in (samples.p_closure, samples.p_vis)
    )
    ratio = closure.over(vis).mean()
    known = noise[members][outside & np.isfinite(noise[members])]
    edge = setup.distances.k_parallel(setup.wedge_edges[members].mean())
    return {
        **with_error("flagged", mean_over_sky(samples.flagged[:, members]).mean()),
        "wedge_k": float(edge) * WAVENUMBER_UNIT,
        "bias": float(ratio.value) - 1,
        "bias_err": float(ratio.error),
        "noise_over_vis": float(np.median(known)) if known.size else np.nan,
    }


def kinds_table(sky: Comparison, triads: list[Triad], rng: np.random.Generator) -> QTable:
    """Two rows for each kind of these triads: the paper's estimator, and the fit.

    ``bias`` is the closure-phase power over the visibility power, less 1, outside the wedge.
    """
    kinds = kinds_of(triads)
    chosen = {name: own[:: -(-len(own) // _EACH)] for name, own in kinds.items()}
    groups = single_groups([triad for own in chosen.values() for triad in own])
    paper = replace(sky, setup=replace(sky.setup, groups=groups)).with_options(average_delays=False)
    fitted = paper.with_options(
        estimator="unwrapped", min_dynamic_range=0, max_leakage=0, correct_bias=False
    )
    starts = np.cumsum([0, *map(len, chosen.values())])
    rows = []
    for fit, each in ((False, paper), (True, replace(fitted, choices={"fit_foregrounds": True}))):
        noise = noise_over_visibilities(each, rng)
        for number, name in enumerate(kinds):
            members = np.arange(starts[number], starts[number + 1])
            label = {"kind": name, "fit": fit, "n_triads": len(kinds[name])}
            rows.append(label | {"n_measured": members.size} | _row(each, members, noise))
    return QTable(rows)
