"""Closure amplitudes, alone and with the phases: their bias, and the foregrounds' leakage."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from astropy.table import QTable, vstack
from numpy.typing import NDArray

from triadspec.estimate.core.averaging import Average
from triadspec.physics.cosmology import WAVENUMBER_UNIT
from triadspec.studies import Findings
from triadspec.validate.comparison import Comparison, with_error

KINDS = ("phases", "amplitudes", "both")
_LABELS = ("model", "kind", "ratio", "ratio_err")


def _over_truth(each: Mapping[str, Comparison]) -> dict[str, Average]:
    """Each kind's powers over its windowed truth. That of the last is the mean of the others'."""
    *singles, joint = KINDS
    sums, totals = np.zeros((2, each[joint].setup.delays.size))
    truths = {kind: each[kind].expected() for kind in singles}
    for kind, truth in truths.items():
        spectra = each[kind].spectra
        weight = spectra.samples.joint_weight.sum(axis=(0, 1))
        sums[spectra.bins] += weight[spectra.bins] * truth
        totals += weight
    bins = each[joint].spectra.bins
    truths[joint] = sums[bins] / totals[bins]
    return {
        kind: each[kind].over_truth(each[kind].spectra.samples.p_closure, truth)
        for kind, truth in truths.items()
    }


def _leakage(comparison: Comparison) -> NDArray:
    """The power of the foregrounds alone over that with the signal, in each bin of k."""
    spectra = comparison.spectra
    alone = replace(comparison, total=comparison.model).spectra
    return spectra.of_terms(alone.terms.power).over(spectra.of_terms(spectra.terms.power)).value


def _with_every_quantity(sky: Comparison) -> Comparison:
    """The same sky under the shape `all`, without the options that it cannot take."""
    linear = sky.with_options(estimator="unwrapped", correct_bias=False, chromatic=False)
    return replace(linear, choices={"closure": "both", "shapes": ["all"], "triads": None})


def study(models: Mapping[str, Comparison]) -> Findings:
    """``models`` has the paper's comparison for each signal, by its title."""
    parts = []
    numbers = dict[str, float]()
    for number, (title, clean) in enumerate(models.items(), 1):
        each = {kind: replace(clean, choices={"closure": kind}) for kind in KINDS}
        ratios = _over_truth(each)
        for kind, comparison in (each | {"all": _with_every_quantity(clean)}).items():
            spectra = comparison.spectra
            leakage = _leakage(comparison)
            part = QTable({"k": spectra.bin_k * WAVENUMBER_UNIT, "leakage": leakage})
            part.add_columns([title, kind, np.nan, np.nan], names=_LABELS)
            if kind in ratios:
                part["ratio"] = ratios[kind].value
                part["ratio_err"] = ratios[kind].error
                numbers |= with_error(f"closures_{number}_{kind}_over_truth", ratios[kind].mean())
            numbers[f"closures_{number}_{kind}_most_leakage"] = float(leakage.max())
            parts.append(part)
    return vstack(parts), numbers
