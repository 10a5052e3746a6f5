import numpy as np
import pytest
from support import ARRAY, BAND, OMEGA_PP, TAPER, hera_beam, white_power

from triadspec.simulate.cone_view import ConeView
from triadspec.simulate.instrument_file import Instrument
from triadspec.simulate.signal import CubeObserver
from triadspec.sky.cube import Cube, CylindricalPower, low_modes, mode_power
from triadspec.sky.tiling import Tile

DEPTH = 1.625


def recovered(cubes, expected_power):
    """Each baseline's visibility power over the true power, for a white sky."""
    observe = CubeObserver(ARRAY, ARRAY.pairs, hera_beam())
    variance = np.mean([TAPER.average(np.abs(observe(cube)) ** 2) for cube in cubes], axis=0)
    return white_power(1.0, OMEGA_PP) * variance / (expected_power * 0.6766**3)


def test_a_mosaic_is_unbiased_on_every_baseline_and_a_periodic_tiling_is_not(rng):
    tiles = [
        Tile.from_box(rng.standard_normal((128,) * 3, "f4"), 128 * DEPTH, 40, coeval=True)
        for _ in range(4)
    ]
    mosaics = (tile.sky(3000, 154, DEPTH, rng) for tile in tiles for _ in range(15))
    np.testing.assert_allclose(recovered(mosaics, DEPTH**3), 1, atol=0.12)
    periodic = np.tile(tiles[0].views[0], (2, 15, 15))[: BAND.n_channels]
    assert recovered([Cube(periodic, 128 * DEPTH / 7)], DEPTH**3).min() < 0.05


def test_the_predicted_power_of_mosaics_is_that_of_their_own_fft(rng):
    box = rng.standard_normal((33,) * 3).cumsum(axis=0).cumsum(axis=1).astype("f4")
    tile = Tile.from_box(box, 33.0, 5, coeval=True)
    spectra = []
    for _ in range(150):
        sky = tile.sky(165, 33, 1.0, rng).temperature
        modes = np.array([low_modes(layer, 35) for layer in sky])
        spectra.append(CylindricalPower.from_modes(mode_power(modes, 165, 33), 165, 33))
    ratio = CylindricalPower.mean(spectra).power[1:, 1:] / tile.sky_power(165).power[1:, 1:]
    np.testing.assert_allclose(ratio.mean(axis=1), 1, atol=0.1)


def test_mirror_images_raise_the_power_on_baselines_along_their_edges(rng):
    pairs, count = [(0, 1), (0, 2), (0, 12), (0, 25)], 12
    observe = CubeObserver(ARRAY, pairs, hera_beam())
    mirrored, plain = [], []
    for _ in range(count):
        noise = rng.standard_normal((154, 99, 99), dtype="f4")
        images = np.pad(noise[:, :33, :33], ((0, 0), (33, 33), (33, 33)), mode="symmetric")
        mirrored.append(np.abs(observe(Cube(images, 4800 / 99))) ** 2)
        plain.append(np.abs(observe(Cube(noise, 4800 / 99))) ** 2)
    measured = np.mean(mirrored, axis=(0, 2)) / np.mean(plain)
    tile = Tile(images[None, :, :33, :33], np.empty(0), 1600, DEPTH, coeval=False, mirrored=True)
    excess = ConeView(tile, Instrument(ARRAY, hera_beam()), 4800).excess
    predicted = excess[[ARRAY.pairs.index(pair) for pair in pairs]]
    np.testing.assert_allclose(measured, predicted, rtol=0.08)
    assert (predicted[:2] > 1.3).all()
    assert predicted[3] == pytest.approx(1, abs=0.03)


def test_a_light_cone_is_mirrored_without_seams(rng):
    cone = rng.standard_normal((60, 40, 40)).astype("f4")
    tile = Tile.from_box(cone, 40.0, 4, coeval=False)
    sky = tile.sky(120, 50, 1.0, rng).temperature
    assert sky.shape == (50, 33, 33)
    np.testing.assert_array_equal(sky[:, :11, 11:22], sky[:, 21:10:-1, 11:22])
    assert tile.sky_power(120).power[1:].mean() == pytest.approx(1, rel=0.1)
