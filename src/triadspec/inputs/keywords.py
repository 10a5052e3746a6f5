"""The types of `estimate_power`'s keywords. scripts/generate_config.py writes this file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypedDict

from triadspec.instrument.beam import Beam
from triadspec.physics.quantities import Number


class Keywords(TypedDict, total=False):
    recipe: Literal["auto", "paper"]
    catalogue: str | Path | None
    min_flux: Number
    diffuse: str | tuple[str | Path, Number] | None
    sefd: Number | str | Path | None
    sefd_lst: Number | None
    flux_error: Number | None
    beam: str | Path | Beam | None
    omega_pp: Number | None
    channel_response: Literal["auto", "point", "boxcar", "hann", "filter_bank"]
    pols: Sequence[str] | None
    triads: Sequence[str | Sequence[int]] | None
    shapes: Sequence[str] | None
    max_baseline: Number | None
    closure: Literal["phases", "amplitudes", "both"]
    fit_foregrounds: bool
    fringe_filter: Literal["none", "notch", "main_lobe"]
    gain_time: Number | None
    fringes_stopped: bool
    keep_daytime: bool
    clean: bool
    cleaning: Mapping[str, Any]
    redundant: bool
    lst_bin: Number | None
    lst_tolerance: Number
    halves: Literal["nights", "integrations"]
    alternate: bool
    average: Literal["mean", "median"]
    disjoint_triads: bool
    taper: Literal["paper", "blackman_harris"]
    null_tests: bool
    false_alarm: float
    injection: bool


class AllKeywords(Keywords, total=False):
    threshold: Any
    excess: Any
    exclude_nights: Any
    exclude_antennas: Any
    exclude_baselines: Any
    delay_step: Any
    average_delays: Any
    min_veff: Any
    min_dynamic_range: Any
    max_leakage: Any
    buffer_ns: Any
    estimator: Any
    weighting: Any
    correct_bias: Any
    chromatic: Any
    max_gap: Any
    units: Any
    model_units: Any
    pol_convention: Any
    model_pol_convention: Any
    column: Any
    model_column: Any
    redundantly_averaged: Any
    pointing: Any
    keep_dead_antennas: Any
    lst_range: Any
    nights: Any
    flags: Any
    diff: Any
    beam_norm: Any
