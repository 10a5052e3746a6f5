"""Refusing, before any work, settings that are valid one by one but give no sound result."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from triadspec.config.resolving import resolved
from triadspec.config.schema import Config, ForegroundSettings
from triadspec.config.sizes import fewest_pixels, pixels_of
from triadspec.config.telescope import simulated_array
from triadspec.errors import InputError
from triadspec.estimate.core.setup import require_clean_delays
from triadspec.estimate.options import Method
from triadspec.instrument.band import Band
from triadspec.instrument.beam_models import check_beam
from triadspec.instrument.site import local_directions
from triadspec.physics.cosmology import SPEED_OF_LIGHT, Distances
from triadspec.simulate.build import band_of, channel_depth, is_mirrored, reionisation_of
from triadspec.simulate.settings import ReionisationModel
from triadspec.sky.reionisation import installed_version
from triadspec.sky.synthetic import require_valid_cut
from triadspec.validate.build import featured_triads, triads_of


def checked(settings: Mapping[str, Any]) -> Config:
    """The settings of one run, `resolved`, if they are sound together."""
    config = resolved(Config.parse(settings))
    array = simulated_array(config.telescope).array
    band = band_of(config.band)
    require_clean_delays(triads_of(array, config.analysis), band, config.analysis)
    featured_triads(array, config.analysis)
    check_beam(config.telescope.beam, band)
    _check_foregrounds(config.foregrounds)
    _check_field(config)
    _check_pixels(config)
    if "21cmfast" in config.signal.models:
        _check_box(config.signal.reionisation, channel_depth(band))
        _check_astrophysics(config.signal.reionisation, band)
    return config


def check_studies(config: Config) -> None:
    """Refuse studies that lack their input."""
    recovers = config.extensions.precision.enabled or config.extensions.bias.enabled
    if recovers and config.observation.field is not None:
        raise InputError(
            "The precision and bias studies need a drift scan. Turn them off, or set "
            "observation.pointing to zenith."
        )
    if config.extensions.closures.enabled:
        _check_amplitudes(config)
    diffuse = config.extensions.diffuse
    if not (diffuse.enabled or config.extensions.fit.enabled):
        return
    from triadspec.sky.diffuse import nside_for

    if diffuse.map and not Path(diffuse.map).expanduser().is_file():
        raise InputError(f"extensions.diffuse.map: there is no file {diffuse.map}.")
    longest = simulated_array(config.telescope).longest_baseline
    nside_for(longest * band_of(config.band).stop / SPEED_OF_LIGHT)


def _check_amplitudes(config: Config) -> None:
    try:
        Method(recipe="paper", analysis=config.analysis.options, closure="both")
    except ValidationError:
        raise InputError(
            "The closures study needs closure amplitudes, which this analysis.estimator lacks. "
            "Turn the study off, or leave analysis.estimator out."
        ) from None


def _check_foregrounds(sky: ForegroundSettings) -> None:
    if sky.catalogue.lower() == "synthetic":
        require_valid_cut(sky.min_flux)
    elif sky.catalogue.lower() != "gleam" and not Path(sky.catalogue).expanduser().is_file():
        raise InputError(
            f"foregrounds.catalogue: there is no file {sky.catalogue}. Give a file's path, "
            "gleam or synthetic."
        )
    if sky.gpu and sky.engine != "matvis":
        raise InputError("foregrounds.gpu applies to matvis alone. Set engine to matvis.")


def _check_field(config: Config) -> None:
    """The signal's cubes are centred on a tracked field, and must stay above the horizon."""
    scan = config.observation
    if scan.field is None:
        return
    if config.analysis.correct_bias:
        raise InputError(
            "analysis.correct_bias holds only for a beam at the zenith. Turn it off, and leave "
            "the biased triads out with analysis.triads."
        )
    ra, dec = np.radians(scan.field)
    latitude = np.radians(simulated_array(config.telescope).site["latitude"])
    across = config.signal.field_size / Distances.at(band_of(config.band).centre).per_radian
    least = min(across / 2, 0.5)
    hours = np.linspace(0, (scan.lst_stop - scan.lst_start) % 24 or 24, 500) + scan.lst_start
    lowest = local_directions(hours * np.pi / 12 - ra, np.full(hours.size, dec), latitude)[2].min()
    if lowest >= least:
        return
    # The cosine of the hour angle at which the field sinks to that altitude.
    cosine = (least - np.sin(dec) * np.sin(latitude)) / (np.cos(dec) * np.cos(latitude))
    cure = "From this site it never rises so high. Choose another field."
    if cosine < 1:
        first, last = (ra + np.array([-1, 1]) * np.arccos(cosine)) * 12 / np.pi % 24
        cure = f"Keep observation.lst_start and lst_stop between {first:.2f} and {last:.2f} h."
    raise InputError(
        f"The field at {list(scan.field)} sinks to an altitude of "
        f"{np.degrees(np.arcsin(lowest)):.0f}°, and the signal's cubes need "
        f"{np.degrees(np.arcsin(least)):.0f}° to stay above the horizon. {cure}"
    )


def _check_pixels(config: Config) -> None:
    signal = config.signal
    pixels = pixels_of(config)
    needed = fewest_pixels(config)
    longest = simulated_array(config.telescope).longest_baseline
    if pixels < needed:
        raise InputError(
            f"The cubes are too coarse for the longest baseline, "
            f"{longest:.0f} m: {signal.field_size:g} Mpc needs at least "
            f"{needed} pixels, and has {pixels}. Lower telescope.max_baseline, or raise "
            "signal.pixels and the cells. The precision and bias studies have their own, in "
            "extensions.precision.cells."
        )
    if "grf" in signal.models and signal.grf.cells < pixels:
        raise InputError(
            f"signal.grf.cells, {signal.grf.cells}, must be at least signal.pixels, "
            f"{pixels}, since cubes are only ever downsampled. Raise it, or lower "
            f"telescope.max_baseline from {longest:.0f} m."
        )


def _check_box(box: ReionisationModel, channel_depth: float) -> None:
    if (cell_size := box.box_size / box.cells) > channel_depth:
        raise InputError(
            f"21cmFAST's cells of {cell_size:.3f} Mpc are coarser than a channel, "
            f"{channel_depth:.3f} Mpc, so the highest delays would hold no signal. Give "
            f"a {box.box_size:g} Mpc box at least {np.ceil(box.box_size / channel_depth):.0f} "
            "cells."
        )
    if box.slab and not is_mirrored(box):
        raise InputError(
            "signal.21cmfast.slab is for light cones, and a mosaic needs cubes. Set slab to "
            "false, or tiling to mirror with a box_size of 1200 Mpc or more."
        )
    if box.box_size < 45 and "R_BUBBLE_MAX" not in box.parameters:
        raise InputError(
            f"A 21cmFAST box of {box.box_size:g} Mpc cannot hold its largest bubbles, of 15 Mpc "
            "radius. Make box_size at least 45."
        )


def _check_astrophysics(model: ReionisationModel, band: Band) -> None:
    """21cmFAST takes seconds to import, so it is asked only about inputs beyond the paper's."""
    box = reionisation_of(model, band)
    box.require_no_overflow(installed_version())
    physics = box.astrophysics
    if physics.is_the_papers:
        return
    usual = ReionisationModel()
    if not physics.has_the_papers_sources and (model.zeta, model.t_vir) != (
        usual.zeta,
        usual.t_vir,
    ):
        raise InputError(
            "signal.21cmfast.zeta and t_vir belong to the paper's sources, and have no effect with "
            "another template or SOURCE_MODEL. Leave them out, and set its own parameters."
        )
    # The job that runs 21cmFAST has the same warnings in its log.
    with warnings.catch_warnings(action="ignore"):
        physics.require_known_names()
        physics.require_effect(box.inputs(0, 0))
