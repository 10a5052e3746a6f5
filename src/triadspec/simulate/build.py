"""The objects that the simulations' settings describe."""

from dataclasses import replace

from triadspec.instrument.array import AntennaArray, ShortBaselines, paper_array
from triadspec.instrument.band import Band
from triadspec.instrument.spanning import no_longer_than
from triadspec.physics.cosmology import Distances
from triadspec.simulate.settings import AntennaRows, BandSettings, GaussianModel, ReionisationModel
from triadspec.sky import spin_temperature
from triadspec.sky.astrophysics import Astrophysics
from triadspec.sky.gaussian_field import GaussianField
from triadspec.sky.reionisation import Box, Cone, Reionisation, slab_depth
from triadspec.sky.tiling import MIRROR_FROM


def band_of(settings: BandSettings) -> Band:
    return Band(settings.first_channel, settings.channel_width, settings.n_channels)


def channel_depth(band: Band) -> float:
    """In Mpc."""
    return Distances.at(band.centre).per_hertz * band.channel_width


def array_of(rows: AntennaRows | None, max_baseline: float | None = None) -> AntennaArray:
    """The antennas of these rows or of the paper, with their baselines up to so many m."""
    array = AntennaArray({row[0]: row[1:] for row in rows}) if rows else paper_array()
    if max_baseline is None:
        return array
    short = no_longer_than(array, array.pairs, max_baseline)
    return array if len(short) == len(array.pairs) else ShortBaselines(array.positions, short)


def gaussian_field(model: GaussianModel, band: Band, field_size: float) -> GaussianField:
    """Model 1, over ``field_size`` Mpc."""
    return GaussianField(
        width=field_size,
        n_channels=band.n_channels,
        channel_depth=channel_depth(band),
        **model.model_dump(include={"cells", "alpha", "sigma", "mean", "threshold"}),
    )


def is_mirrored(model: ReionisationModel) -> bool:
    """Whether Model 2 is mirrored light cones, and not a mosaic of coeval boxes."""
    return model.tiling == "mirror" or (model.tiling == "auto" and model.box_size >= MIRROR_FROM)


def cone_of(model: ReionisationModel, band: Band) -> Cone:
    """The light cone that covers the band."""
    redshift, depth = Distances.at(band.centre).redshift, band.n_channels * channel_depth(band)
    return Cone.around(redshift, depth, model.box_size / model.cells)


def reionisation_of(model: ReionisationModel, band: Band) -> Reionisation:
    """Model 2's cube or slab, with a spin temperature if the settings alone call for one."""
    physics = Astrophysics(**model.model_dump(include={"zeta", "t_vir", "template", "parameters"}))
    redshift = Distances.at(band.centre).redshift
    return Reionisation(
        width=model.box_size,
        depth=slab_depth(model.cells, cone_of(model, band)) if model.slab else None,
        astrophysics=physics,
        heated=bool(spin_temperature.is_needed_by_settings(physics, redshift)),
        **model.model_dump(include={"cells", "oversampling", "threads"}),
    )


def settled_reionisation(model: ReionisationModel, band: Band) -> Reionisation:
    """The same, once 21cmFAST has said whether the spin temperature is saturated."""
    box, redshift = reionisation_of(model, band), Distances.at(band.centre).redshift
    heated = spin_temperature.is_needed(box.astrophysics, box.inputs(0, 0), redshift)
    return replace(box, heated=heated)


def reionisation_box(
    model: ReionisationModel, band: Band, seed: int, index: int, box: Reionisation | None = None
) -> Box:
    """One of Model 2's light cones or coeval boxes. ``box`` is its `settled_reionisation`."""
    box = box or settled_reionisation(model, band)
    if is_mirrored(model):
        return box.light_cone(seed, index, cone_of(model, band))
    return box.coeval(seed, index, Distances.at(band.centre).redshift)
