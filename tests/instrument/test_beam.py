import runpy

import healpy
import numpy as np
import pytest
from pyuvdata import AiryBeam, GaussianBeam, UVBeam
from support import BAND, ROOT, hera_beam, hera_pspec_file

from triadspec import Band, InputError, load_beam
from triadspec.instrument.pyuvdata_beam import PyuvdataBeam

SIGMA = np.radians(5)


def test_hera_beam_follows_the_cst_file():
    source = UVBeam.from_file(hera_pspec_file("HERA_NF_dipole_power.beamfits"))
    zenith_angle, azimuth = healpy.pix2ang(32, np.arange(6000))
    east, north = np.sin(zenith_angle) * [np.cos(azimuth), np.sin(azimuth)]
    for index, pol in enumerate(["ee", "nn"]):
        expected = source.data_array[0, index, list(source.freq_array).index(160e6), :6000].real
        ours = load_beam("hera", BAND, pol=pol).power(east, north, 160e6)[0]
        # The fit is smoother in frequency than the file.
        np.testing.assert_allclose(ours / ours.max(), expected, atol=5e-3)
    assert hera_beam().omega_pp() == pytest.approx(0.0164, abs=5e-5)
    np.testing.assert_allclose(hera_beam().power(np.zeros(1), np.zeros(1), BAND.frequencies), 1)


def test_shipped_table_is_what_the_script_derives(tmp_path):
    runpy.run_path(str(ROOT / "scripts/derive_hera_beam.py"))["main"](str(tmp_path / "beam.npz"))
    shipped = np.load(ROOT / "src/triadspec/instrument/data/hera_beam.npz")
    np.testing.assert_allclose(np.load(tmp_path / "beam.npz")["alm"], shipped["alm"], atol=1e-8)


@pytest.mark.parametrize("source", ["hera", "airy:14"])
def test_beams_are_positive_and_smooth_in_frequency(source, rng):
    east, north = rng.uniform(-0.7, 0.7, (2, 3000))
    power = load_beam(source, BAND).power(east, north, BAND.frequencies, clip=False)
    assert power.min() >= 0
    assert np.abs(np.diff(power, 6, axis=0)).max() < 1e-11


def test_airy_beam_equals_pyuvdatas(rng):
    where = {
        "az_array": rng.uniform(0, 2 * np.pi, 500),
        "za_array": rng.uniform(0, 1.5, 500),
        "freq_array": BAND.frequencies[::51],
    }
    ours = PyuvdataBeam(beam=load_beam("airy:14", BAND)).power_eval(**where)
    np.testing.assert_allclose(
        ours[0, 0], AiryBeam(diameter=14).power_eval(**where)[0, 0], atol=1e-4
    )


def test_gaussian_beam_integrals():
    beam = load_beam("gaussian:14", BAND)
    wavelength = 299792458 / BAND.centre
    sigma = 1.02899 * wavelength / 14 / np.sqrt(8 * np.log(2))
    assert beam.omega_pp() == pytest.approx(np.pi * sigma**2, rel=5e-3)
    assert beam.omega_p([BAND.centre])[0] == pytest.approx(2 * np.pi * sigma**2, rel=5e-3)
    expected = np.exp(-((np.pi * sigma * 10 / wavelength) ** 2))
    assert beam.overlap(np.array([6.0, 8, 0])).real == pytest.approx(expected, rel=5e-3)
    assert np.angle(beam.overlap(np.array([0, 0, 0.2]))) == pytest.approx(
        2 * np.pi * 0.2 / wavelength, rel=5e-3
    )
    assert beam.widened(1.1).omega_pp() == pytest.approx(1.21 * beam.omega_pp(), rel=2e-3)


def beam_file(path, beam_type, grid, frequencies=(140e6, 150e6, 160e6, 170e6, 180e6)):
    options = {"pixel_coordinate_system": "healpix", "nside": 32, "ordering": grid}
    if grid == "az_za":
        options = {
            "axis1_array": np.radians(np.arange(0, 360, 10.0)),
            "axis2_array": np.radians(np.arange(0, 91, 1.0)),
        }
    analytic = GaussianBeam(sigma=SIGMA, sigma_type="power")
    analytic.to_uvbeam(np.array(frequencies), beam_type=beam_type, **options).write_beamfits(
        str(path), clobber=True
    )
    return path


@pytest.mark.parametrize("beam_type", ["power", "efield"])
@pytest.mark.parametrize("grid", ["az_za", "ring", "nested"])
def test_every_form_of_beam_file_gives_the_same_beam(tmp_path, beam_type, grid):
    beam = load_beam(beam_file(tmp_path / "my béam.beamfits", beam_type, grid), BAND)
    assert beam.omega_pp() == pytest.approx(np.pi * SIGMA**2 * (1 - 2 * SIGMA**2 / 3), rel=1e-3)
    half_power = np.sin(SIGMA * np.sqrt(2 * np.log(2)))
    assert beam.power(np.array([half_power]), np.zeros(1), 160e6) == pytest.approx(0.5, abs=1e-3)


def tilted_beam_file(path, degrees):
    """A Gaussian with its peak, of 0.5, that far to the east of the zenith."""
    beam = UVBeam.from_file(str(beam_file(path, "power", "az_za")))
    azimuth, zenith_angle = np.radians(np.arange(0, 360, 2.0)), beam.axis2_array[:, None]
    tilt = np.radians(degrees)
    cosine = np.cos(zenith_angle) * np.cos(tilt) + np.sin(zenith_angle) * np.sin(tilt) * np.cos(
        azimuth
    )
    power = 0.5 * np.exp(-(np.arccos(np.minimum(cosine, 1)) ** 2) / (2 * SIGMA**2))
    beam.axis1_array, beam.Naxes1, beam.data_normalization = azimuth, azimuth.size, "physical"
    beam.data_array = np.zeros((*beam.data_array.shape[:-1], azimuth.size), complex) + power
    beam.write_beamfits(str(path), clobber=True)
    return path


def test_a_beam_that_peaks_off_zenith_is_one_at_its_peak_unless_told_otherwise(tmp_path):
    path, tilt = tilted_beam_file(tmp_path / "tilted.beamfits", 7.3), np.radians(7.3)
    beam = load_beam(path, BAND)
    assert beam.omega_pp() == pytest.approx(np.pi * SIGMA**2 * np.cos(tilt), rel=0.01)
    np.testing.assert_allclose(beam.centre, [np.sin(tilt), 0, np.cos(tilt)], atol=1e-3)
    assert "7.3° from the zenith, at azimuth 90°. It is normalised at that peak" in (
        beam.normalisation_note
    )
    assert hera_beam().normalisation_note is None
    for where, peak in (("zenith", np.exp(tilt**2 / (2 * SIGMA**2))), ("file", 0.5)):
        other = load_beam(path, BAND, normalisation=where)
        assert other.omega_pp() == pytest.approx(peak**2 * beam.omega_pp(), rel=0.01)


@pytest.mark.parametrize(
    ("grid", "part"),
    [
        ("az_za", {"axis1_inds": np.arange(19)}),
        ("az_za", {"axis2_inds": np.arange(85)}),
        ("az_za", {"axis2_inds": np.arange(10, 91)}),
        ("ring", {"pixels": np.arange(3000)}),
        ("nested", {"pixels": np.arange(6144)}),
    ],
)
def test_a_beam_of_part_of_the_sky_is_refused(tmp_path, grid, part):
    path = beam_file(tmp_path / "part.beamfits", "power", grid)
    UVBeam.from_file(str(path)).select(inplace=False, **part).write_beamfits(
        str(path), clobber=True
    )
    with pytest.raises(InputError, match="covers only part of the sky"):
        load_beam(path, BAND)


def test_a_healpix_beam_may_stop_at_the_horizon(tmp_path):
    path = beam_file(tmp_path / "upper.beamfits", "power", "ring")
    upper = UVBeam.from_file(str(path)).select(pixels=np.arange(6080), inplace=False)
    upper.write_beamfits(str(path), clobber=True)
    assert load_beam(path, BAND).omega_pp() == pytest.approx(np.pi * SIGMA**2, rel=0.01)


def test_bad_beams_are_refused(tmp_path):
    narrow = beam_file(tmp_path / "narrow.beamfits", "power", "az_za", (150e6, 160e6))
    (tmp_path / "text.beamfits").write_text("not a beam")
    for source, band, message in [
        (narrow, BAND, "covers 150.00-160.00 MHz, not the band"),
        ("hera", Band(60e6, 1e5, 100), "not the band"),
        ("airy", BAND, "diameter"),
        (tmp_path / "absent", BAND, "no beam file"),
        (tmp_path / "text.beamfits", BAND, "cannot read"),
    ]:
        with pytest.raises(InputError, match=message):
            load_beam(source, band)


def test_the_mwa_tile_is_the_sum_of_its_sixteen_dipoles_and_their_images(rng):
    east, north = rng.uniform(-0.6, 0.6, (2, 200))
    towards = np.array([east, north, np.sqrt(1 - east**2 - north**2)])
    rows = 1.1 * np.arange(4)
    dipoles = np.array([(x, y, 0.278) for x in rows for y in rows])

    def field(directions):
        k = 2 * np.pi * BAND.stop / 299792458
        waves = [np.exp(1j * k * (dipoles * [1, 1, side]) @ directions) for side in (1, -1)]
        return np.abs((waves[0] - waves[1]).sum(axis=0)) ** 2

    for pol, along in (("ee", east), ("nn", north)):
        expected = (1 - along**2) * field(towards) / field(np.array([[0], [0], [1]]))
        found = load_beam("mwa", BAND, pol=pol).power(east, north, BAND.stop)[0]
        np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_station_has_the_solid_angle_of_its_area():
    band = Band(75e6, 1e5, 20)
    solid_angle = (299792458 / band.centre) ** 2 / (np.pi * 19**2)
    found = load_beam("ska_low", band).omega_p([band.centre])[0]
    # The dipoles take away the far sidelobes, which hold a few per cent.
    assert 0.9 * solid_angle < found < solid_angle
