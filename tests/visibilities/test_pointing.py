"""Whether the beam follows the phase centre."""

import numpy as np
import pytest
from astropy.coordinates import AltAz, SkyCoord
from astropy.time import Time
from observing import dates, sky, uvdata
from support import SITE

from triadspec import Reading
from triadspec.visibilities.observation import Observation

JD = dates(3, step=1200)


def phased(mount, telescope="simulated", field=(0.3, -0.8)):
    """Data phased to a field at an offset in RA and a declination, and the field's directions."""
    data = uvdata(sky(JD), telescope=telescope)
    data.telescope.mount_type = [mount] * 7
    centre = SkyCoord(data.lst_array[0] + field[0], field[1], unit="rad")
    data.phase(ra=centre.ra.rad, dec=centre.dec.rad, cat_name="field")
    seen = centre.transform_to(AltAz(obstime=Time(JD, format="jd"), location=SITE))
    north, east, up = seen.cartesian.xyz.value
    return data, np.column_stack([east, north, up])


@pytest.mark.parametrize("mount", ["alt-az", "phased", "other"])
def test_a_beam_that_tracks_follows_the_phase_centre(mount):
    data, directions = phased(mount)
    observed = Observation(data)
    np.testing.assert_allclose(observed.pointing, directions, atol=1e-4)
    np.testing.assert_allclose(
        observed.read(np.array([2]), [(0, 1)]).pointing, directions[2:], 1e-3
    )
    assert Observation(data, reading=Reading(pointing="zenith")).pointing is None


@pytest.mark.parametrize(("mount", "telescope"), [("fixed", "simulated"), ("alt-az", "HERA")])
def test_antennas_that_cannot_move_stay_at_the_zenith(mount, telescope):
    data, directions = phased(mount, telescope)
    assert Observation(data).pointing is None
    assert "pointing=phase_centre" in " ".join(Observation(data).notes)
    declared = Observation(data, reading=Reading(pointing="phase_centre"))
    np.testing.assert_allclose(declared.pointing, directions, atol=1e-4)


def test_a_drift_scan_of_unknown_mount_that_was_phased_to_be_written():
    data = uvdata(sky(JD))
    data.telescope.mount_type = ["other"] * 7
    data.phase_to_time(JD[0])
    assert Observation(data).pointing is None


def test_the_mwas_tiles_point_where_the_metafits_says():
    data = uvdata(sky(JD), telescope="MWA")
    data.extra_keywords = {"AZIMUTH": 90.0, "ALTITUDE": 60.0}
    np.testing.assert_allclose(Observation(data).pointing, [[0.5, 0, 0.75**0.5]] * 3, atol=1e-12)
