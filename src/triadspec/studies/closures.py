"""Closure amplitudes, alone and with the phases: their bias, and the foregrounds' leakage."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from astropy.table import QTable, vstack
from numpy.typing import NDArray

from triadspec.cosmology import WAVENUMBER_UNIT
from triadspec.estimate.core.averaging import Average
from triadspec.studies import Findings
from triadspec.validate.comparison import Comparison, with_error

KINDS = ("phases", "amplitudes", "both")


def _over_truth(each: Mapping[str, Comparison]) -> dict[str, Average]:
    """Each kind's powers over its windowed truth. That of both is the weighted mean of theirs."""
    sums, totals = np.zeros((2, each["both"].setup.delays.size))
    ratios = {}
    for kind in KINDS:
        spectra = each[kind].spectra
        if kind == "both":
            truth = sums[spectra.bins] / totals[spectra.bins]
        else:
            truth, weight = each[kind].expected(), spectra.samples.joint_weight.sum(axis=(0, 1))
            sums[spectra.bins] += weight[spectra.bins] * truth
            totals += weight
        ratios[kind] = each[kind].over_truth(spectra.samples.p_closure, truth)
    return ratios


def _leakage(comparison: Comparison) -> NDArray:
    """The power of the foregrounds alone over that with the signal, in each bin of k."""
    spectra, alone = comparison.spectra, replace(comparison, total=comparison.model).spectra
    return spectra.of_terms(alone.terms.power).over(spectra.of_terms(spectra.terms.power)).value


def study(models: Mapping[str, Comparison]) -> Findings:
    """``models`` has the paper's comparison for each signal, by its title."""
    parts, numbers = [], dict[str, float]()
    for number, (title, clean) in enumerate(models.items(), 1):
        each = {kind: replace(clean, choices={"closure": kind}) for kind in KINDS}
        ratios = _over_truth(each)
        every = {"closure": "both", "shapes": ["all"], "triads": None}
        for kind, comparison in (each | {"all": replace(clean, choices=every)}).items():
            spectra, leakage = comparison.spectra, _leakage(comparison)
            part = QTable({"k": spectra.bin_k * WAVENUMBER_UNIT, "leakage": leakage})
            part["model"], part["kind"], part["ratio"], part["ratio_err"] = (
                title,
                kind,
                np.nan,
                np.nan,
            )
            if kind in ratios:
                part["ratio"], part["ratio_err"] = ratios[kind].value, ratios[kind].error
                numbers |= with_error(f"closures_{number}_{kind}_over_truth", ratios[kind].mean())
            numbers[f"closures_{number}_{kind}_most_leakage"] = float(leakage.max())
            parts.append(part)
    return vstack(parts), numbers
