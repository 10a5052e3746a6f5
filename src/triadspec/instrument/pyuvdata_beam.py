"""A `Beam` in the form that pyuvdata, matvis, fftvis and pyuvsim take."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from pyuvdata.analytic_beam import UnpolarizedAnalyticBeam

from triadspec.instrument.beam import Beam


@dataclass(kw_only=True, eq=False)
class PyuvdataBeam(UnpolarizedAnalyticBeam):
    """An analytic beam that gives every feed the power pattern of ``beam``.

    pyuvdata takes it wherever it takes one of its own analytic beams, and so do the simulators
    matvis, fftvis and pyuvsim.

    Parameters
    ----------
    beam
        What `load_beam` returned.

    Examples
    --------
    The power at the zenith, and 5° from it:

    >>> import numpy as np
    >>> import triadspec
    >>> band = triadspec.Band(152e6, 97656.25, 154)
    >>> beam = triadspec.PyuvdataBeam(beam=triadspec.load_beam("hera", band))
    >>> power = beam.power_eval(
    ...     az_array=np.zeros(2), za_array=np.radians([0, 5]), freq_array=np.array([160e6])
    ... )
    >>> power[0, 0, 0].real.round(1)
    array([1. , 0.5])
    """

    beam: Beam

    def _power_eval(self, *, az_grid: NDArray, za_grid: NDArray, f_grid: NDArray) -> NDArray:
        azimuth, zenith_angle = az_grid[0], za_grid[0]
        radius = np.sin(zenith_angle)
        power = self.beam.power(radius * np.cos(azimuth), radius * np.sin(azimuth), f_grid[:, 0])
        data = self._get_empty_data_array(az_grid.shape, beam_type="power")
        data[0] = np.where(zenith_angle <= np.pi / 2, power, 0.0)
        return data


@dataclass(kw_only=True, eq=False)
class PointedBeam(PyuvdataBeam):
    """The same pattern, turned off the zenith. ``axes`` (3, 3) come from `beam_axes`."""

    axes: NDArray

    def _power_eval(self, *, az_grid: NDArray, za_grid: NDArray, f_grid: NDArray) -> NDArray:
        azimuth, zenith_angle = az_grid[0], za_grid[0]
        radius = np.sin(zenith_angle)
        local = [radius * np.cos(azimuth), radius * np.sin(azimuth), np.cos(zenith_angle)]
        east, north, ahead = self.axes @ local
        power = self.beam.power(east, north, f_grid[:, 0])
        data = self._get_empty_data_array(az_grid.shape, beam_type="power")
        data[0] = np.where((zenith_angle <= np.pi / 2) & (ahead > 0), power, 0.0)
        return data


def for_simulators(beam: Beam, axes: NDArray | None) -> PyuvdataBeam:
    """One feed with this beam, at the zenith or else turned to ``axes``."""
    if axes is None:
        return PyuvdataBeam(beam=beam, feed_array=["x"])
    return PointedBeam(beam=beam, axes=axes, feed_array=["x"])
