"""A `Beam` in the form that pyuvdata, matvis, fftvis and pyuvsim take."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from pyuvdata.analytic_beam import UnpolarizedAnalyticBeam

from triadspec.instrument.beam import Beam


@dataclass(kw_only=True, eq=False)
class PyuvdataBeam(UnpolarizedAnalyticBeam):
    """An analytic beam that gives every feed the power pattern of ``beam``."""

    beam: Beam

    def _power_eval(self, *, az_grid: NDArray, za_grid: NDArray, f_grid: NDArray) -> NDArray:
        azimuth, zenith_angle = az_grid[0], za_grid[0]
        radius = np.sin(zenith_angle)
        power = self.beam.power(radius * np.cos(azimuth), radius * np.sin(azimuth), f_grid[:, 0])
        data = self._get_empty_data_array(az_grid.shape, beam_type="power")
        data[0] = power * (zenith_angle <= np.pi / 2)
        return data
