"""From arrays to pyuvdata objects and uvh5 files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from astropy.coordinates import EarthLocation
from numpy.typing import NDArray
from pyuvdata import Telescope, UVData, utils

from triadspec.instrument.array import AntennaArray, Pair
from triadspec.instrument.offline import offline
from triadspec.instrument.site import geocentric_metres
from triadspec.storage import STAMP, atomic_path
from triadspec.visibilities.arrays import Visibilities
from triadspec.visibilities.failures import require_room

# Simulated visibilities are instantaneous, but the format wants an integration time.
_NOMINAL_INTEGRATION = 10.0


def empty_uvdata(
    array: AntennaArray,
    location: EarthLocation,
    pairs: Sequence[Pair],
    frequencies: NDArray,
    jd: NDArray,
    *,
    telescope: str = "simulated",
) -> UVData:
    """A drift scan of zeros in the east-west polarisation, with time as the slow axis."""
    centre = geocentric_metres(location)
    ecef = utils.ECEF_from_ENU(np.array(list(array.positions.values())), center_loc=location)
    with offline():
        return UVData.new(
            freq_array=frequencies,
            channel_width=float(np.ptp(frequencies) / max(len(frequencies) - 1, 1)) or 1.0,
            polarization_array=np.array([-5]),
            times=jd,
            integration_time=_NOMINAL_INTEGRATION,
            antpairs=list(pairs),
            do_blt_outer=True,
            time_axis_faster_than_bls=False,
            telescope=Telescope.new(
                name=telescope,
                instrument=telescope,
                location=location,
                antenna_positions=dict(zip(array.numbers, ecef - centre, strict=True)),
                x_orientation="east",
                feeds=["x", "y"],
                mount_type="fixed",
                update_from_known=False,
            ),
            update_telescope_from_known=False,
            vis_units="Jy",
            pol_convention="avg",
            empty=True,
        )


def to_uvdata(
    visibilities: Visibilities, location: EarthLocation, *, telescope: str = "simulated"
) -> UVData:
    """The same visibilities as a UVData, with NaN turned into flags."""
    v = visibilities
    uvdata = empty_uvdata(v.array, location, v.pairs, v.band.frequencies, v.jd, telescope=telescope)
    data = v.data.reshape(uvdata.data_array.shape).astype(complex)
    uvdata.flag_array = np.isnan(data)
    uvdata.data_array = np.nan_to_num(data)
    if not v.calibrated:
        uvdata.vis_units = "uncalib"
        uvdata.pol_convention = None
    return uvdata


def phase_to(uvdata: UVData, ra: float, dec: float) -> None:
    """Mark a UVData as tracking a field at these ICRS degrees, and phase it to that field."""
    uvdata.telescope.mount_type = ["equatorial"] * uvdata.telescope.Nants
    with offline():
        uvdata.phase(ra=np.radians(ra % 360), dec=np.radians(dec), cat_name="field")


def write_uvh5(path: str | Path, uvdata: UVData, history: str) -> None:
    """Write a checked uvh5 file whose history says what it was made from."""
    # uvh5 holds only ASCII.
    uvdata.history = history.encode("ascii", "backslashreplace").decode()
    uvdata.extra_keywords.update(TSFORMAT=STAMP["format_version"], TSVER=STAMP["triadspec_version"])
    with offline(), atomic_path(path) as scratch:
        require_room(scratch, 2 * uvdata.data_array.nbytes + 1e6)
        uvdata.write_uvh5(str(scratch))
