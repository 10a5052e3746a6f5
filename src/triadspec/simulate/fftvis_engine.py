"""The fftvis engine, which uses non-uniform FFTs."""

import numpy as np
from numpy.typing import NDArray
from pyuvdata import BeamInterface

from triadspec.errors import InputError
from triadspec.instrument.offline import offline
from triadspec.instrument.pyuvdata_beam import for_simulators
from triadspec.simulate.matvis_engine import SUM_TO_AVG
from triadspec.simulate.scene import Scene


def simulate(scene: Scene, frequencies: NDArray, *, threads: int = 1) -> NDArray:
    """See `Scene`. fftvis is called directly: hera_sim would redo the astrometry per channel."""
    try:
        import fftvis
    except ImportError as error:
        raise InputError(
            f"The fftvis engine does not import ({error}). Install it with ./run setup in a "
            "checkout, or with pip install fftvis; or choose another foregrounds.engine."
        ) from None

    with offline():
        parts = [
            fftvis.simulate_vis(
                ants=scene.array.positions,
                baselines=list(scene.pairs),
                fluxes=scene.sources.flux_at(frequencies).T,
                ra=np.radians(scene.sources.ra),
                dec=np.radians(scene.sources.dec),
                freqs=frequencies,
                times=part.jd,
                beam=BeamInterface(for_simulators(scene.beam, part.axes(0)), beam_type="power"),
                telescope_loc=scene.location,
                precision=2,
                nthreads=threads,
            )
            for part in scene.in_parts(len(scene.jd))
        ]
    return SUM_TO_AVG * np.moveaxis(np.concatenate(parts, axis=1), 0, -1)
