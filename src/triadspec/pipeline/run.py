"""One set of settings, and the instrument and sky that they describe."""

from functools import cached_property
from pathlib import Path

import numpy as np
from astropy.coordinates import EarthLocation
from numpy.typing import NDArray

from triadspec.config.schema import Config
from triadspec.cosmology import SPEED_OF_LIGHT, Distances
from triadspec.errors import InputError
from triadspec.estimate.options import Options
from triadspec.estimate.setup import Setup, require_clean_delays
from triadspec.instrument.array import AntennaArray, Pair, paper_array
from triadspec.instrument.band import Band
from triadspec.instrument.beam import Beam
from triadspec.instrument.beam_models import check_beam, load_beam
from triadspec.instrument.redundancy import single_groups
from triadspec.instrument.site import drift_scan_dates, earth_location, sidereal_hours
from triadspec.instrument.triads import Triad, independent_triads
from triadspec.sky.gaussian_field import GaussianField
from triadspec.sky.reionisation import Reionisation
from triadspec.sky.synthetic import require_valid_cut
from triadspec.validate.scorecard import PAPER_EXAMPLE_TRIAD, PAPER_TRIADS
from triadspec.visibilities.arrays import Visibilities

# The beam resolves k_⊥ to about 2π over this many Mpc, so only a wider box can be mirrored.
MIRROR_FROM = 1200.0
MAX_ANTENNAS = 40
MAX_VISIBILITIES = 100_000_000
# A baseline sees the modes within about an aperture of its own length, in m.
_APERTURE = 15.0


class Run:
    """The objects that a `Config` describes, each made when first needed."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.band = Band(config.band.start, config.band.channel_width, config.band.n_channels)
        rows = config.telescope.antennas
        self.array = AntennaArray({row[0]: row[1:] for row in rows}) if rows else paper_array()
        self.pairs: list[Pair] = self.array.pairs
        self.n_lsts = config.observation.n_lsts

    @cached_property
    def distances(self) -> Distances:
        return Distances.at(self.band.centre)

    @property
    def channel_depth(self) -> float:
        """In Mpc."""
        return self.distances.per_hertz * self.band.channel_width

    @cached_property
    def location(self) -> EarthLocation:
        site = self.config.telescope
        return earth_location(site.latitude, site.longitude, site.height)

    @cached_property
    def jd(self) -> NDArray:
        scan = self.config.observation
        return drift_scan_dates(scan.lst_start, scan.lst_stop, scan.n_lsts, self.location)

    @cached_property
    def beam(self) -> Beam:
        return load_beam(self.config.telescope.beam, self.band)

    @cached_property
    def triads(self) -> list[Triad]:
        names = self.config.analysis.triads
        if names is None:
            return independent_triads(self.array)
        return list({t.name: t for t in (Triad.of(self.array, name) for name in names)}.values())

    @cached_property
    def featured(self) -> list[int]:
        """Indices of the triads that figures show singly."""
        names = [triad.name for triad in self.triads]
        if (wanted := self.config.analysis.featured_triads) is not None:
            wanted = [Triad.of(self.array, name).name for name in wanted]
            if absent := [name for name in wanted if name not in names]:
                raise InputError(f"Featured triad {absent[0]} is not analysed. Add it to triads.")
        elif self.config.telescope.antennas is None and set(PAPER_TRIADS) <= set(names):
            wanted = list(PAPER_TRIADS)
        else:
            by_size = [t.name for t in sorted(self.triads, key=lambda triad: triad.horizon)]
            wanted = [by_size[0], by_size[len(by_size) // 2], by_size[-1]]
        return [names.index(name) for name in dict.fromkeys(wanted)]

    @property
    def example(self) -> int:
        """The index of the triad that figures follow through LST."""
        names = [triad.name for triad in self.triads]
        as_paper = self.config.telescope.antennas is None and PAPER_EXAMPLE_TRIAD in names
        return names.index(PAPER_EXAMPLE_TRIAD) if as_paper else self.featured[0]

    @cached_property
    def options(self) -> Options:
        return Options(**self.config.analysis.model_dump(include=set(Options.model_fields)))

    @cached_property
    def setup(self) -> Setup:
        return Setup(
            groups=single_groups(self.triads),
            band=self.band,
            omega_pp=float(self.beam.omega_pp()),
            options=self.options,
            beam=self.beam,
        )

    @cached_property
    def field(self) -> GaussianField:
        """Model 1."""
        signal = self.config.signal
        return GaussianField(
            width=signal.field_size,
            n_channels=self.band.n_channels,
            channel_depth=self.channel_depth,
            **signal.grf.model_dump(include={"cells", "alpha", "sigma", "mean", "threshold"}),
        )

    @cached_property
    def reionisation(self) -> Reionisation:
        """Model 2."""
        settings = self.config.signal.reionisation
        shared = settings.model_dump(include={"cells", "zeta", "t_vir", "oversampling", "threads"})
        return Reionisation(width=settings.box_size, **shared)

    @property
    def mirrored(self) -> bool:
        """Whether Model 2 is mirrored light cones, and not a mosaic of coeval boxes."""
        settings = self.config.signal.reionisation
        return settings.tiling == "mirror" or (
            settings.tiling == "auto" and settings.box_size >= MIRROR_FROM
        )

    @property
    def n_boxes(self) -> int:
        return min(self.config.signal.reionisation.n_boxes, self.n_lsts)

    def reionisation_box(self, index: int) -> NDArray:
        """One of Model 2's light cones or coeval boxes, in mK."""
        which = (self.config.seed, index, self.distances.redshift)
        if self.mirrored:
            return self.reionisation.light_cone(*which, self.band.n_channels * self.channel_depth)
        return self.reionisation.coeval(*which)

    def visibilities(self, data: NDArray) -> Visibilities:
        """Label an array (n_lsts, n_pairs, n_channels) of this run."""
        lst = sidereal_hours(self.jd, self.location)
        return Visibilities(
            data=data, pairs=self.pairs, array=self.array, band=self.band, jd=self.jd, lst=lst
        )

    def check(self) -> None:
        """Refuse settings that are valid one by one but cannot give a sound result."""
        config = self.config
        size = self.n_lsts * len(self.pairs) * self.band.n_channels
        if len(self.array.numbers) > MAX_ANTENNAS or size > MAX_VISIBILITIES:
            raise InputError(
                f"{len(self.array.numbers)} antennas make {size:.1e} visibilities. The workflow "
                f"takes at most {MAX_ANTENNAS} antennas and {MAX_VISIBILITIES:.0e} visibilities."
            )
        require_clean_delays(self.triads, self.band, self.options)
        _ = self.featured
        check_beam(config.telescope.beam, self.band)
        catalogue = config.foregrounds.catalogue
        if catalogue.lower() == "synthetic":
            require_valid_cut(config.foregrounds.min_flux)
        elif catalogue.lower() != "gleam" and not Path(catalogue).expanduser().is_file():
            raise InputError(
                f"foregrounds.catalogue: there is no file {catalogue}. Give a file's path, "
                "gleam or synthetic."
            )
        if config.foregrounds.gpu and config.foregrounds.engine != "matvis":
            raise InputError("foregrounds.gpu applies to matvis alone. Set engine to matvis.")
        self._check_cubes()

    def check_studies(self) -> None:
        """Refuse studies that lack their input."""
        diffuse = self.config.extensions.diffuse
        if diffuse.enabled and diffuse.map and not Path(diffuse.map).expanduser().is_file():
            raise InputError(f"extensions.diffuse.map: there is no file {diffuse.map}.")
        if diffuse.enabled:
            _ = self.diffuse_nside

    @property
    def diffuse_nside(self) -> int:
        """The HEALPix resolution that the longest baseline needs."""
        from triadspec.sky.diffuse import nside_for

        return nside_for(self.array.longest_baseline * self.band.stop / SPEED_OF_LIGHT)

    def _check_cubes(self) -> None:
        signal = self.config.signal
        reach = (self.array.longest_baseline + _APERTURE) * self.band.stop / SPEED_OF_LIGHT
        # Two rings at the edge of a cube's Fourier plane are incomplete.
        needed = int(np.ceil(2 * reach * signal.field_size / self.distances.per_radian)) + 4
        if signal.pixels < needed:
            raise InputError(
                f"The cubes are too coarse for the longest baseline, "
                f"{self.array.longest_baseline:.0f} m: {signal.field_size:g} Mpc needs at least "
                f"{needed} pixels, and has {signal.pixels}. Raise signal.pixels and the cells, or "
                "for the precision and bias studies extensions.precision.cells."
            )
        if "grf" in signal.models and signal.grf.cells < signal.pixels:
            raise InputError(
                f"signal.grf.cells, {signal.grf.cells}, must be at least signal.pixels, "
                f"{signal.pixels}, since cubes are only ever downsampled."
            )
        if "21cmfast" not in signal.models:
            return
        box = self.reionisation
        if box.cell_size > self.channel_depth:
            raise InputError(
                f"21cmFAST's cells of {box.cell_size:.3f} Mpc are coarser than a channel, "
                f"{self.channel_depth:.3f} Mpc, so the highest delays would hold no signal. Give "
                f"a {box.width:g} Mpc box at least {np.ceil(box.width / self.channel_depth):.0f} "
                "cells."
            )
        if box.width < 45:
            raise InputError(
                f"A 21cmFAST box of {box.width:g} Mpc cannot hold its largest bubbles, of 15 Mpc "
                "radius. Make box_size at least 45."
            )
