"""What every foreground engine is given."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from astropy.coordinates import EarthLocation
from numpy.typing import NDArray

from triadspec.instrument.array import AntennaArray, Pair
from triadspec.instrument.beam import Beam
from triadspec.instrument.site import beam_axes
from triadspec.sky.sources import Sources


@dataclass(frozen=True, kw_only=True)
class Scene:
    """Point sources over an array, at Julian dates ``jd``.

    An engine takes a scene and frequencies in Hz, and returns, in Jy and with shape
    (n_times, n_pairs, n_frequencies),

        V_ij(ν) = Σ_sources S(ν) A(ŝ, ν) exp(+2πi ν (x_j − x_i)·ŝ / c),

    summed over the sources above the horizon, at their apparent places without refraction.
    ``pointing`` (n_times, 3) is the beam's centre in east, north and up, or None for the zenith.
    The whole pattern turns with it, and is zero more than 90° from it.
    """

    sources: Sources
    beam: Beam
    array: AntennaArray
    pairs: Sequence[Pair]
    location: EarthLocation
    jd: NDArray
    pointing: NDArray | None = None

    def axes(self, time: int) -> NDArray | None:
        """The `beam_axes` at the date with this index, or None if the beam is at the zenith."""
        if self.pointing is None:
            return None
        return beam_axes(self.pointing[time], self.location.lat.rad)

    def in_parts(self, most: int) -> list[Self]:
        """Scenes of at most so many dates, in each of which the beam stands still."""
        if self.pointing is not None:
            dates = range(len(self.jd))
            return [replace(self, jd=self.jd[[t]], pointing=self.pointing[[t]]) for t in dates]
        return [replace(self, jd=self.jd[t : t + most]) for t in range(0, len(self.jd), most)]
