"""A foreground model for real data, simulated as it is read."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from astropy.coordinates import EarthLocation
from numpy.typing import NDArray

from triadspec.errors import InputError
from triadspec.instrument.array import Pair
from triadspec.instrument.beam import Beam
from triadspec.instrument.cores import granted_cores
from triadspec.physics.cosmology import SPEED_OF_LIGHT
from triadspec.simulate.foregrounds import foreground_visibilities
from triadspec.simulate.scene import Scene
from triadspec.sky.diffuse import SYNCHROTRON_INDEX, nside_for, read_map
from triadspec.sky.sources import Sources
from triadspec.visibilities.arrays import Source, Visibilities, part_of

# Longer baselines, in wavelengths, resolve diffuse emission away, and would need a vast map.
DIFFUSE_REACH = 160.0
# A beam that peaks further than this from the zenith, in rad, is steered already.
_STEERED = np.radians(3)


class SimulatedModel:
    """A `Source` with the antennas, times and channels of ``data``.

    The beam follows the data's pointing. ``diffuse`` is a HEALPix map and its frequency in Hz,
    from which the ``sources`` are taken out.
    """

    calibrated = True

    def __init__(
        self,
        sources: Sources,
        beam: Beam,
        data: Source,
        location: EarthLocation,
        diffuse: tuple[Path, float] | None = None,
    ) -> None:
        self.name = f"simulated from {sources.origin}, {len(sources)} sources"
        self.pairs, self.array, self.band = data.pairs, data.array, data.band
        self.jd, self.lst = data.jd, data.lst
        self.location, self.pointing = location, data.pointing
        self._sources, self._beam, self._diffuse = sources, beam, diffuse
        self._maps: dict[int, Sources] = {}
        self._steered = beam.centre[2] < np.cos(_STEERED)
        if diffuse is not None:
            if not diffuse[0].is_file():
                raise InputError(f"There is no diffuse map {diffuse[0]}. Check the path.")
            self.name += f", and the map {diffuse[0].name} at {diffuse[1] / 1e6:g} MHz"

    def read(self, times: NDArray, pairs: Sequence[Pair]) -> Visibilities:
        """The integrations with these indices, on these baselines."""
        data = self._simulate(self._sources, times, pairs)
        wavelengths = np.linalg.norm(self.array.vectors(pairs), axis=1)
        wavelengths *= self.band.stop / SPEED_OF_LIGHT
        short = np.flatnonzero(wavelengths <= DIFFUSE_REACH)
        if self._diffuse is not None and short.size:
            nside = nside_for(wavelengths[short].max())
            if nside not in self._maps:
                self._maps[nside] = read_map(
                    *self._diffuse, SYNCHROTRON_INDEX, nside, self._sources, self.band.centre
                )
            data[:, short] += self._simulate(self._maps[nside], times, [pairs[i] for i in short])
        data[data == 0] = np.nan
        return part_of(self, times, pairs, data)

    def _simulate(self, sources: Sources, times: NDArray, pairs: Sequence[Pair]) -> NDArray:
        scene = Scene(
            sources=sources,
            beam=self._beam,
            array=self.array,
            pairs=pairs,
            location=self.location,
            jd=self.jd[times],
            pointing=None if self.pointing is None or self._steered else self.pointing[times],
        )
        return foreground_visibilities(scene, engine="direct", threads=granted_cores())
