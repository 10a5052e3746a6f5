"""What every foreground engine is given."""

from collections.abc import Sequence
from dataclasses import dataclass

from astropy.coordinates import EarthLocation
from numpy.typing import NDArray

from triadspec.instrument.array import AntennaArray, Pair
from triadspec.instrument.beam import Beam
from triadspec.sky.sources import Sources


@dataclass(frozen=True, kw_only=True)
class Scene:
    """Point sources drifting over an array, at Julian dates ``jd``.

    An engine takes a scene and frequencies in Hz, and returns, in Jy and with shape
    (n_times, n_pairs, n_frequencies),

        V_ij(ν) = Σ_sources S(ν) A(ŝ, ν) exp(+2πi ν (x_j − x_i)·ŝ / c),

    summed over the sources above the horizon, at their apparent places without refraction.
    """

    sources: Sources
    beam: Beam
    array: AntennaArray
    pairs: Sequence[Pair]
    location: EarthLocation
    jd: NDArray
