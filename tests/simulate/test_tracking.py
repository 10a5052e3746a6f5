"""A beam that follows a field, in the engines, the signal, the windows and the files."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import support
from astropy import units
from astropy.coordinates import AltAz, SkyCoord, angular_separation, position_angle
from astropy.time import Time
from support import BAND, SITE, hera_beam

from triadspec import AntennaArray, InputError, PyuvdataBeam, estimate_power
from triadspec.instrument.site import SITES, drift_scan_dates, sidereal_hours
from triadspec.physics.cosmology import Distances
from triadspec.simulate import direct_engine, fftvis_engine, matvis_engine
from triadspec.simulate.foreground_jobs import scene_of
from triadspec.simulate.foregrounds import foreground_visibilities
from triadspec.simulate.instrument_file import Instrument
from triadspec.simulate.signal import CubeObserver
from triadspec.simulate.signal_jobs import observe_fields
from triadspec.simulate.track import Track
from triadspec.sky.cube import Cube
from triadspec.sky.sources import Sources
from triadspec.sky.synthetic import synthetic_sky
from triadspec.validate.build import setup_of
from triadspec.validate.jobs import comparison_of
from triadspec.validate.settings import Analysis
from triadspec.validate.windows import Windows
from triadspec.visibilities.export import empty_uvdata, phase_to, to_uvdata, write_uvh5
from triadspec.visibilities.observation import Observation

FIELD = (15.0, -52.0)
NU = BAND.frequencies[[0, 60, 153]]
HILLY = AntennaArray({3: (0, 0, 0), 5: (31, 4, 1.5), 9: (-12, 47, -2), 20: (80, -25, 0.7)})


def tracking(start, stop, count, array=HILLY):
    jd = drift_scan_dates(start, stop, count, SITE)
    return Instrument(array, hera_beam(), Track(FIELD, SITES["hera"], jd)), jd


@dataclass(kw_only=True, eq=False)
class TurnedByAstropy(PyuvdataBeam):
    """The pattern by each direction's distance from the field, and its angle from the pole."""

    centre: SkyCoord

    def _power_eval(self, *, az_grid, za_grid, f_grid):
        centre = (self.centre.az.rad, self.centre.alt.rad)
        towards = (np.pi / 2 - az_grid[0], np.pi / 2 - za_grid[0])
        distance = angular_separation(*centre, *towards)
        angle = (position_angle(*centre, 0, SITE.lat.rad) - position_angle(*centre, *towards)).rad
        east, north = np.sin(distance) * [np.sin(angle), np.cos(angle)]
        data = self._get_empty_data_array(az_grid.shape, beam_type="power")
        data[0] = self.beam.power(east, north, f_grid[:, 0]) * (distance < np.pi / 2)
        return data


@pytest.mark.slow
def test_every_engine_equals_pyuvsim_on_a_tracked_field():
    import pyuvsim

    instrument, jd = tracking(22.5, 3, 2)
    # Two sources in the main lobe, one in a sidelobe, and one that has risen behind the beam.
    sources = Sources(
        ra=np.array([17.0, 9, 50, 350]),
        dec=np.array([-50.0, -56, -40, 45]),
        flux=np.array([1, 3.7, 90, 500]),
        alpha=np.array([-0.8, 0.3, -1.4, 0]),
    )
    expected = []
    for date in jd:
        frame = AltAz(obstime=Time(date, format="jd"), location=SITE)
        centre = SkyCoord(*FIELD, unit="deg").transform_to(frame)
        uvdata = empty_uvdata(HILLY, SITE, HILLY.pairs, NU, np.array([date]))
        uvdata = uvdata.copy(metadata_only=True)
        uvdata.polarization_array, uvdata.Npols = np.array([-5, -6, -7, -8]), 4
        result = pyuvsim.run_uvdata_uvsim(
            input_uv=uvdata,
            beam_list=pyuvsim.BeamList([TurnedByAstropy(beam=hera_beam(), centre=centre)]),
            beam_dict=dict.fromkeys(uvdata.telescope.antenna_names, 0),
            catalog=pyuvsim.simsetup.SkyModelData(matvis_engine.sky_model(sources)),
            quiet=True,
        )
        expected.append([2 * result.get_data(i, j, "xx").ravel() for i, j in HILLY.pairs])
    assert np.abs(expected).max() > 1
    scene = scene_of(instrument, sources, SITE, jd)
    for engine in (matvis_engine, direct_engine, fftvis_engine):
        np.testing.assert_allclose(engine.simulate(scene, NU), expected, atol=1e-7)


def test_a_point_source_through_a_tracked_cube_equals_the_engines():
    instrument, jd = tracking(22.5, 3, 2)
    step = 18.75 / Distances.at(BAND.centre).per_radian
    temperature = np.zeros((154, 65, 65))
    temperature[:, 32 + 21, 32 - 3] = 1e3
    observe = CubeObserver(HILLY, HILLY.pairs, hera_beam())
    from_cube = observe(Cube(temperature, 18.75), instrument.axes(1))

    east, north = 21 * step, -3 * step
    frame = AltAz(obstime=Time(jd[1], format="jd"), location=SITE)
    x, y, z = np.array([east, north, np.sqrt(1 - east**2 - north**2)]) @ instrument.axes(1)
    where = SkyCoord(az=np.arctan2(x, y), alt=np.arcsin(z), unit="rad", frame=frame).icrs
    # The cube's axes are east and north on the sky, to within precession.
    offsets = SkyCoord(*FIELD, unit="deg").spherical_offsets_to(SkyCoord(where.ra, where.dec))
    assert [angle.rad for angle in offsets] == pytest.approx([east, north], abs=2e-4)
    pixel = step**2 * units.sr
    flux = (1 * units.K).to_value(units.Jy, units.brightness_temperature(200 * units.MHz, pixel))
    source = Sources(*np.atleast_1d(where.ra.deg, where.dec.deg, flux, 2.0))
    expected = direct_engine.simulate(scene_of(instrument, source, SITE, jd[1:]), NU)[0]
    np.testing.assert_allclose(from_cube[:, [0, 60, 153]], expected, rtol=1e-4)


@pytest.mark.slow
def test_the_windows_follow_the_delay_of_a_field_far_from_the_zenith():
    """On these baselines the field lies some 200 ns from zero delay, and the spectrum is steep."""
    array = AntennaArray({0: (0, 0, 0), 1: (70, -50, 0), 2: (65, -60, 0), 3: (-5, -12, 0)})
    instrument, jd = tracking(20, 21, 60, array)
    field = replace(support.MODEL_1, alpha=4, threshold=1e3)
    signal = observe_fields(field, instrument, 96, 1, range(60)).scaled(10)
    scene = scene_of(instrument, synthetic_sky(5, 1), SITE, jd)
    sky, lst = foreground_visibilities(scene, engine="direct"), sidereal_hours(jd, SITE)
    model, total = (instrument.visibilities(data, jd, lst) for data in (sky, sky + signal.data))
    setup = setup_of(model, hera_beam(), Analysis(delay_step=2))
    compared = comparison_of(total, model, setup, signal)
    found = compared.headline()
    for ratio in ("closure_over_truth", "vis_over_truth"):
        assert found[f"{ratio}_err"] < 0.03
        assert found[ratio] == pytest.approx(1, abs=3 * found[f"{ratio}_err"])
    # Windows that took the signal to lie at zero delay would be far off in the lowest bin.
    for closure in (True, False):
        right, wrong = (
            windows.combine(compared.truth.windowed(windows))[0]
            for windows in (
                Windows.of(compared.spectra, each, closure=closure)
                for each in (model, replace(model, pointing=None))
            )
        )
        assert abs(right / wrong - 1) > 0.2


def test_a_tracked_file_gives_its_reader_the_pointing_and_the_same_data(tmp_path):
    instrument, jd = tracking(22.5, 3, 4)
    scene = scene_of(instrument, synthetic_sky(20, 1), SITE, jd)
    data = foreground_visibilities(scene, engine="direct")
    uvdata = to_uvdata(instrument.visibilities(data, jd, sidereal_hours(jd, SITE)), SITE)
    phase_to(uvdata, *FIELD)
    write_uvh5(tmp_path / "a.uvh5", uvdata, "a test")
    read = Observation(tmp_path / "a.uvh5").read(np.arange(4), HILLY.pairs)
    np.testing.assert_allclose(read.pointing, scene.pointing, atol=1e-5)
    np.testing.assert_allclose(read.data, data, rtol=1e-12)


@pytest.mark.slow
def test_nearly_equal_legs_give_the_right_power_in_a_tracked_field():
    array = AntennaArray({0: (0, 0, 0), 1: (0, 20, 0), 2: (0, 42, 0)})
    instrument, jd = tracking(22.5, 3, 100, array)
    signal = observe_fields(support.MODEL_1, instrument, 64, 1, range(100))
    scene = scene_of(instrument, synthetic_sky(5, 1), SITE, jd)
    sky, lst = foreground_visibilities(scene, engine="direct"), sidereal_hours(jd, SITE)
    model, total = (instrument.visibilities(data, jd, lst) for data in (sky, sky + signal.data))
    settings = {"model": model, "beam": hera_beam(), "triads": ["0-1-2"], "lst_bin": 0}
    settings |= {"fit_foregrounds": False, "channel_response": "point"}

    def over_visibilities(**more):
        averaged = estimate_power(total, **settings, **more).averaged
        return np.mean(averaged["p_closure"].value / averaged["p_vis"].value)

    assert over_visibilities(recipe="paper") > 1.3
    assert over_visibilities() == pytest.approx(1, abs=0.12)
    with pytest.raises(InputError, match="needs a drift scan"):
        over_visibilities(correct_bias=True)
