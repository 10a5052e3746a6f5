"""The reference engine: matvis, by way of hera_sim."""

from collections.abc import Sequence
from contextlib import redirect_stdout
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from astropy import units
from astropy.coordinates import SkyCoord
from matvis.cpu.coords import CoordinateRotationERFA
from numpy.typing import NDArray
from pyradiosky import SkyModel

from triadspec.errors import InputError
from triadspec.instrument.beam import Beam
from triadspec.instrument.offline import offline
from triadspec.instrument.pyuvdata_beam import for_simulators
from triadspec.simulate.scene import Scene
from triadspec.sky.sources import REFERENCE_FREQUENCY, Sources
from triadspec.visibilities.export import empty_uvdata

# matvis, fftvis and pyuvsim put half of an unpolarised source's flux in each polarisation.
SUM_TO_AVG = 2.0
# hera_sim holds every pair of antennas, so a large array goes through it a few dates at a time.
MOST_VISIBILITIES = 20_000_000


class RememberedRotation(CoordinateRotationERFA):
    """matvis's own rotation, with each date's astrometry worked out once and not at each frequency.

    For a few thousand sources that astrometry takes longer than the visibilities.
    """

    def __init__(self, contexts: dict[float, Any], **arguments: Any) -> None:
        super().__init__(**arguments)
        self._contexts, self._dates = contexts, self.times.jd

    def rotate(self, t: int) -> None:
        date = self._dates[t]
        if date not in self._contexts:
            self._contexts[date] = self._apco(self._get_obsf(self.times[t], self.telescope_loc))
        # This makes matvis apply the date's aberration, without comparing any times.
        self._time_of_last_evaluation = None
        self._set_bcrs(t, self._contexts[date])
        self.all_coords_topo[:] = self._bcrs
        self._atioq(self.all_coords_topo, self._contexts[date])


def sky_model(sources: Sources) -> SkyModel:
    """The same sources for pyradiosky."""
    stokes = np.zeros((4, 1, len(sources)))
    stokes[0, 0] = sources.flux
    return SkyModel(
        name=np.arange(len(sources)).astype(str),
        skycoord=SkyCoord(sources.ra, sources.dec, unit="deg", frame="icrs"),
        stokes=stokes * units.Jy,
        spectral_type="spectral_index",
        spectral_index=sources.alpha,
        reference_frequency=np.full(len(sources), REFERENCE_FREQUENCY) * units.Hz,
    )


def simulate(
    scene: Scene,
    frequencies: NDArray,
    *,
    gpu: bool = False,
    antenna_beams: Sequence[Beam] | None = None,
    coordinates: str = "RememberedRotation",
) -> NDArray:
    """See `Scene`. ``antenna_beams`` gives each antenna its own beam, in order of number.

    ``coordinates`` names matvis's method for apparent places. Its default, through astropy, gives
    the same places several times more slowly.
    """
    from matvis import HAVE_GPU

    if gpu and not HAVE_GPU:
        raise InputError("matvis finds no GPU. Install matvis[gpu], or set foregrounds.gpu false.")
    each_date = len(scene.array.numbers) ** 2 // 2 * frequencies.size
    parts = scene.in_parts(max(MOST_VISIBILITIES // each_date, 1))
    beams = antenna_beams or [scene.beam]
    return np.concatenate([_run(part, frequencies, gpu, beams, coordinates) for part in parts])


def _run(
    scene: Scene, frequencies: NDArray, gpu: bool, patterns: Sequence[Beam], coordinates: str
) -> NDArray:
    """One call of hera_sim, which takes only beams that stand still."""
    from hera_sim.visibilities import MatVis, ModelData, VisibilitySimulation
    from pyuvsim import BeamList

    # hera_sim insists on every pair of antennas, autocorrelations included.
    pairs = list(combinations_with_replacement(scene.array.numbers, 2))
    uvdata = empty_uvdata(scene.array, scene.location, pairs, frequencies, scene.jd)
    beams: list[Any] = [for_simulators(beam, scene.axes(0)) for beam in patterns]
    # Left to itself, hera_sim would take an antenna's number for the index of its beam.
    place = {number: index % len(beams) for index, number in enumerate(scene.array.numbers)}
    telescope = uvdata.telescope
    names = zip(telescope.antenna_names, telescope.antenna_numbers, strict=True)
    beam_ids = {name: place[number] for name, number in names}
    # hera_sim prints its beams.
    with offline(), redirect_stdout(None):
        model = ModelData(
            uvdata=uvdata,
            beam_ids=beam_ids,
            sky_model=sky_model(scene.sources),
            beams=BeamList(beams, beam_type="power"),
        )
        rotation: dict[str, Any] = {"coord_method": coordinates}
        if coordinates == "RememberedRotation" and gpu:
            rotation["coord_method"] = "CoordinateRotationERFA"
        elif coordinates == "RememberedRotation":
            rotation["coord_method_params"] = {"contexts": {}}
        simulator = MatVis(precision=2, use_gpu=gpu, check_antenna_conjugation=False, **rotation)
        VisibilitySimulation(data_model=model, simulator=simulator).simulate()
    # get_data conjugates a baseline that is asked for the other way round.
    data = [model.uvdata.get_data(i, j, squeeze="none")[..., 0] for i, j in scene.pairs]
    return SUM_TO_AVG * np.stack(data, axis=1)
