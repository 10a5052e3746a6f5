"""A field on the sky that the beam follows."""

from dataclasses import dataclass
from functools import cached_property

import erfa
import numpy as np
from astropy.coordinates import EarthLocation
from numpy.typing import NDArray

from triadspec.instrument.site import beam_axes, earth_location
from triadspec.simulate.astrometry import apparent_places, observer_frames


@dataclass(frozen=True, eq=False)
class Track:
    """The ICRS right ascension and declination of ``field`` in degrees, at the dates ``jd``.

    ``site`` has the arguments of `earth_location`.
    """

    field: tuple[float, float]
    site: tuple[float, float, float]
    jd: NDArray

    @cached_property
    def location(self) -> EarthLocation:
        return earth_location(*self.site)

    def towards(self, jd: NDArray) -> NDArray:
        """The field's apparent place (n_times, 3) in east, north and up, at any dates."""
        icrs = erfa.s2c(*np.radians(self.field)).reshape(3, 1)
        frames = observer_frames(jd, self.location)
        return np.array([apparent_places(icrs, frame)[:, 0] for frame in frames])

    @cached_property
    def axes(self) -> NDArray:
        """The `beam_axes` (n_times, 3, 3) at each of its own dates."""
        return beam_axes(self.towards(self.jd), self.location.lat.rad)
