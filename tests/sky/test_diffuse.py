import healpy
import numpy as np
import pytest
from support import BAND, SITE, hera_beam, scene

from triadspec import AntennaArray, InputError
from triadspec.instrument.site import drift_scan_dates
from triadspec.simulate import direct_engine
from triadspec.sky.diffuse import read_map, synchrotron_sky


def write(path, kelvin, **options):
    healpy.write_map(path, kelvin, dtype=float, **{"coord": "G", "column_units": "K"} | options)
    return path


def test_either_ordering_gives_the_same_sky_in_the_right_place(tmp_path):
    kelvin = 30 + 20 * healpy.pix2vec(16, np.arange(3072))[0]
    ring = read_map(write(tmp_path / "r.fits", kelvin), 408e6, -2.5, 32)
    nested = write(
        tmp_path / "n.fits", 1e3 * healpy.reorder(kelvin, r2n=True), nest=True, column_units="mK"
    )
    np.testing.assert_allclose(read_map(nested, 408e6, -2.5, 32).flux, ring.flux)
    peak = ring.flux.argmax()
    np.testing.assert_allclose([ring.ra[peak], ring.dec[peak]], [266.4, -28.9], atol=3)


def test_a_uniform_sky_gives_the_rayleigh_jeans_flux(tmp_path):
    sources = read_map(write(tmp_path / "m.fits", np.full(3072, 300.0)), 150e6, -2.5, 64)
    close = AntennaArray({0: (0, 0, 0), 1: (1e-3, 0, 0)})
    nu = np.array([BAND.centre])
    found = direct_engine.simulate(scene(sources, drift_scan_dates(1, 2, 2, SITE), array=close), nu)
    kelvin = 300 * (nu / 150e6) ** -2.5
    expected = 2 * 1.380649e3 * kelvin * (nu / 299792458) ** 2 * hera_beam().omega_p(nu)
    np.testing.assert_allclose(found.real, expected[0], rtol=2e-3)


def test_the_synchrotron_model_has_its_spectrum():
    sources = synchrotron_sky(64, -2.55, seed=1)
    jansky_per_kelvin = 2 * 1.380649e3 * (130e6 / 299792458) ** 2 * healpy.nside2pixarea(64)
    spectrum = healpy.anafast(sources.flux_at(np.array([130e6]))[0] / jansky_per_kelvin, lmax=100)
    ell = np.arange(30, 101)
    assert np.mean(spectrum[ell] / (7e-4 * (1000 / ell) ** 2.4)) == pytest.approx(1, abs=0.06)


def test_bad_maps_are_refused(tmp_path):
    holes = np.where(np.arange(768) < 5, healpy.UNSEEN, 1.0)
    for path, message in [
        (write(tmp_path / "a.fits", holes), "5 pixels"),
        (write(tmp_path / "b.fits", np.ones(768), column_units="Jy/sr"), "K or mK"),
    ]:
        with pytest.raises(InputError, match=message):
            read_map(path, 408e6, -2.5, 16)
