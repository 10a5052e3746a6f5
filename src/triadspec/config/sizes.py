"""Sizes that follow from several groups of settings."""

import numpy as np

from triadspec.config.schema import Config
from triadspec.config.telescope import simulated_array
from triadspec.instrument.apertures import Aperture
from triadspec.physics.cosmology import SPEED_OF_LIGHT, Distances
from triadspec.simulate.build import band_of, reionisation_of
from triadspec.sky.reionisation import remembers
from triadspec.sky.spin_temperature import is_needed_by_settings

# A baseline sees the modes within about an aperture of its own length. This many m stand in for
# the aperture of a smaller antenna, and of a tabulated beam.
_APERTURE = 15.0


def aperture_of(config: Config) -> float:
    """The width of one antenna, in m."""
    named = Aperture.named(config.telescope.beam)
    return max(_APERTURE, named.diameter) if named else _APERTURE


def fewest_pixels(config: Config) -> int:
    """The pixels across the field that hold every mode that the longest baseline sees."""
    band = band_of(config.band)
    longest = simulated_array(config.telescope).longest_baseline
    reach = (longest + aperture_of(config)) * band.stop / SPEED_OF_LIGHT
    field = config.signal.field_size / Distances.at(band.centre).per_radian
    # Two rings at the edge of a cube's Fourier plane are incomplete.
    return int(np.ceil(2 * reach * field)) + 4


def pixels_of(config: Config) -> int:
    """``signal.pixels``. Its `auto` is the least power of two from 128 that is enough."""
    if config.signal.pixels != "auto":
        return config.signal.pixels
    return max(128, 1 << (fewest_pixels(config) - 1).bit_length())


def evolves(config: Config) -> bool:
    """Whether Model 2's boxes may have to be followed from the first stars on."""
    band = band_of(config.band)
    box = reionisation_of(config.signal.reionisation, band)
    if is_needed_by_settings(box.astrophysics, Distances.at(band.centre).redshift) is not False:
        return True
    return not box.astrophysics.is_the_papers and remembers(box.inputs(0, 0))


def box_spans(config: Config) -> list[range]:
    """Model 2's boxes, job by job. Small ones share a job, which takes seconds to start."""
    model = config.signal.reionisation
    count = min(model.n_boxes, config.observation.n_lsts)
    size = 4 if model.cells * model.oversampling <= 256 else 1
    if evolves(config):
        size = 2 if model.cells <= 64 else 1
    return [range(first, min(first + size, count)) for first in range(0, count, size)]
