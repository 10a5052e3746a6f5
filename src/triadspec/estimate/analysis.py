"""From the selected data to spectra that know their windows and their flux scale."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from triadspec.estimate.driver import measure_in_chunks
from triadspec.estimate.uncertainty.flux_scale import (
    ModelCheck,
    Origin,
    brightness_ratio,
    judge_flux_scale,
    phase_agreement,
)
from triadspec.estimate.select.matching import Schedule, same_sky_blocks
from triadspec.estimate.results.notes import require_samples
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.results.tables import Spectra
from triadspec.estimate.windows.sums import WindowSums
from triadspec.visibilities.arrays import Source


@dataclass(frozen=True)
class Analysis:
    """Spectra, with sentences and numbers on their flux scale."""

    spectra: Spectra
    notes: list[str]
    summary: dict[str, Any]


def analyse(
    data: Source,
    setup: Setup,
    schedule: Schedule,
    *,
    cross: Source | None,
    model: Source | None,
    origin: Origin,
    flux_error: float | None,
    progress: bool,
) -> Analysis:
    """Measure the samples, and check the model against them."""
    windows = WindowSums(setup)
    samples = measure_in_chunks(
        data, setup, schedule, cross=cross, model=model, windows=windows, progress=progress
    )
    spectra = Spectra(samples, setup, same_sky_blocks(samples.jd, samples.lst))
    require_samples(spectra)

    check = ModelCheck()
    if model is not None:
        check = ModelCheck(phase_agreement(samples))
        if data.calibrated:
            check = ModelCheck(check.agreement, *brightness_ratio(data, model, schedule, setup))
    return conclude(spectra, windows, check, origin, flux_error, two_sources=cross is not None)


def conclude(
    spectra: Spectra,
    windows: WindowSums,
    check: ModelCheck,
    origin: Origin,
    flux_error: float | None,
    *,
    two_sources: bool,
) -> Analysis:
    """Give measured spectra their window and their flux scale."""
    flux, notes = judge_flux_scale(origin, flux_error, check)
    if two_sources and not np.nan_to_num(spectra.samples.noise).any():
        notes.append("The two halves are identical, so their cross-power keeps the noise bias.")
    window = windows.window() if spectra.bins.size else None
    summary = {
        "flux_error": flux.error,
        "flux_ratio": flux.ratio,
        "model_agreement": check.agreement,
        "model_brightness": check.brightness,
    }
    return Analysis(replace(spectra, window=window, flux=flux), notes, summary)
