"""`fit_foregrounds` against the paper's estimator, under a sky with diffuse emission."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from astropy.table import QTable, vstack

from triadspec.physics.cosmology import WAVENUMBER_UNIT
from triadspec.studies import Findings
from triadspec.validate.comparison import Comparison, with_error


def _estimators(sky: Comparison) -> dict[str, Comparison]:
    uncut = sky.with_options(min_dynamic_range=0, min_veff=0)
    return {
        "paper": sky,
        "paper_uncut": uncut,
        "fit": replace(
            uncut.with_options(estimator="unwrapped", correct_bias=False, max_leakage=0),
            choices={"fit_foregrounds": True},
            knows_model=False,
        ),
    }


def study(models: Mapping[str, Comparison]) -> Findings:
    """``models`` has the paper's comparison for each signal, by its title."""
    parts = []
    numbers = dict[str, float]()
    for number, (title, sky) in enumerate(models.items(), 1):
        for name, comparison in _estimators(sky).items():
            spectra = comparison.spectra
            ratio = comparison.over_truth(spectra.samples.p_closure, comparison.expected())
            flagged = float(np.mean(spectra.samples.flagged))
            part = QTable({"k": spectra.bin_k * WAVENUMBER_UNIT})
            part.add_columns(
                [title, name, flagged, ratio.value, ratio.error],
                names=["model", "estimator", "flagged", "ratio", "ratio_err"],
            )
            parts.append(part)
            numbers |= with_error(f"fit_{number}_{name}_over_truth", ratio.mean())
            numbers[f"fit_{number}_{name}_flagged"] = flagged
    return vstack(parts), numbers
