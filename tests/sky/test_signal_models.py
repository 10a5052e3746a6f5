from dataclasses import replace

import numpy as np
import pytest
from astropy import units
from astropy.cosmology import Planck18
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from triadspec.errors import InputError
from triadspec.simulate.build import band_of, cone_of, settled_reionisation
from triadspec.simulate.settings import BandSettings, ReionisationModel
from triadspec.sky import fftw_plans
from triadspec.sky.astrophysics import Astrophysics
from triadspec.sky.cube import CylindricalPower, images, low_modes, resampling_matrix
from triadspec.sky.ensemble import ensemble_power, two_point
from triadspec.sky.gaussian_field import GaussianField
from triadspec.sky.random_modes import draw_modes
from triadspec.sky.reionisation import Cone, Reionisation, slab_depth

FIELD = GaussianField(
    cells=48, width=96.0, n_channels=40, channel_depth=2.0, alpha=2, sigma=3, mean=10, threshold=10
)


def test_modes_are_independent_and_normal():
    out = np.empty((2, 400_000), dtype=np.float32)
    draw_modes(np.uint64(7), 0, np.full((1, 200_000), np.sqrt(2), "f4"), np.zeros(2, int), out)
    values = out.ravel().astype(float)
    assert stats.kstest(values, "norm").pvalue > 1e-3
    assert values.var() == pytest.approx(1, abs=0.006)
    assert stats.kurtosis(values) == pytest.approx(0, abs=0.025)
    for lag in (1, 2, 3, 400_000):
        for power in (1, 2):
            assert abs(np.corrcoef(values[lag:] ** power, values[:-lag] ** power)[0, 1]) < 0.006


@pytest.mark.parametrize("alpha", [0, 2, 3])
def test_the_unthresholded_field_has_the_stated_spectrum(alpha):
    field = replace(FIELD, alpha=alpha, threshold=1e3)
    measured = CylindricalPower.mean(
        [field.power(field.transverse_modes(1, n, 48)) for n in range(40)]
    )
    k = 2 * np.pi * np.fft.fftfreq(48, 2.0)
    k_los = 2 * np.pi * np.fft.fftfreq(40, 2.0)
    every_k = np.sqrt(k[:, None, None] ** 2 + k[:, None] ** 2 + k_los**2).ravel()[1:]
    amplitude = 9 * 96**2 * 80 / (every_k**-alpha).sum()
    expected = amplitude * np.hypot(measured.k_perp[:, None], measured.k_parallel[1:]) ** -alpha
    ratio = measured.power[:, 1:] / expected
    assert ratio.mean() == pytest.approx(1, abs=0.01)
    # The first rings lie on the plane that the real transform treats apart.
    assert ratio[:2].mean() == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(("threshold", "channels"), [(10, 40), (12, 41)])
def test_realisations_average_to_the_exact_ensemble_spectrum(threshold, channels):
    field = replace(FIELD, threshold=threshold, n_channels=channels)
    modes = [field.transverse_modes(2, n, 24) for n in range(100)]
    measured = CylindricalPower.mean([field.power(m) for m in modes]).power[1:]
    ratio = measured / ensemble_power(field, 24).power[1:]
    assert ratio.mean() == pytest.approx(1, abs=0.01)
    assert ratio[:, 1:4].mean() == pytest.approx(1, abs=0.04)
    t = (threshold - 10) / 3
    mean = np.mean([field.cube(m).temperature.mean() for m in modes])
    assert mean == pytest.approx(10 * stats.norm.cdf(t) - 3 * stats.norm.pdf(t), rel=0.005)


@given(st.floats(-0.9, 0.99), st.floats(6, 14))
def test_the_two_point_function_against_sampling(rho, threshold):
    a, b = np.random.default_rng(0).standard_normal((2, 400_000))
    first, second = 10 + 3 * a, 10 + 3 * (rho * a + np.sqrt(1 - rho**2) * b)
    sampled = np.mean(first * (first <= threshold) * second * (second <= threshold))
    assert two_point(np.array(rho), 10, 3, threshold) == pytest.approx(sampled, abs=0.25)


def test_threads_change_nothing():
    one, three = (FIELD.transverse_modes(1, 5, 16, threads=n) for n in (1, 3))
    np.testing.assert_array_equal(one, three)
    assert not np.allclose(one, FIELD.transverse_modes(1, 6, 16))


@given(st.integers(5, 20))
def test_downsampling_keeps_the_low_modes_of_the_full_fft(pixels):
    layer = np.random.default_rng(pixels).standard_normal((20, 20))
    small = images(low_modes(layer, pixels)[None])[0]
    kept = np.ix_(*[np.arange(-((pixels - 1) // 2), (pixels + 1) // 2)] * 2)
    np.testing.assert_allclose(np.fft.fft2(small)[kept] / pixels**2, np.fft.fft2(layer)[kept] / 400)


@given(st.integers(0, 29), st.floats(0, 6))
def test_resampling_loses_no_power_below_nyquist(mode, phase):
    positions = 3.3 + 1.625 * np.arange(50)
    wave = np.cos(2 * np.pi * mode * np.arange(64) / 64 + phase)
    expected = np.cos(2 * np.pi * mode * positions / 100 + phase)
    np.testing.assert_allclose(
        resampling_matrix(64, 100 / 64, positions) @ wave, expected, atol=1e-9
    )


PAPER = Astrophysics(zeta=20, t_vir=1e4)
BOX = Reionisation(cells=32, width=50.0, astrophysics=PAPER, oversampling=2)


def test_t_vir_and_zeta_change_the_21cmfast_box():
    base, hot, weak = (
        replace(BOX, astrophysics=replace(PAPER, **change)).coeval(1, 0, 7.9)
        for change in ({}, {"t_vir": 1e5}, {"zeta": 10})
    )
    # Cells that are partly ionised count too.
    assert 0.3 < np.mean(base.temperature == 0) < base.ionised_fraction < 0.9
    assert hot.temperature.mean() > 2 * base.temperature.mean()
    assert weak.temperature.mean() > 1.5 * base.temperature.mean()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_at_cosmic_dawn_a_light_cone_is_in_absorption_as_21cmfast_itself_makes_it(tmp_path):
    given = {"box_size": 48, "cells": 16, "oversampling": 1, "tiling": "mirror"}
    model = ReionisationModel(**given, parameters={"ZPRIME_STEP_FACTOR": 1.15, "N_STEP_TS": 10})
    band = band_of(BandSettings(redshift=20, channel_width=1.5e5, n_channels=16))
    box, cone = settled_reionisation(model, band), cone_of(model, band)
    ours = box.light_cone(1, 0, cone)
    assert box.heated
    assert ours.temperature.mean() < -50
    assert ours.ionised_fraction < 0.05
    history = box.inputs(1, 0).with_logspaced_redshifts(zmin=cone.nodes()[0])
    nodes = tuple({*history.node_redshifts, *cone.nodes()})
    theirs = light_cone_of_21cmfast(history.clone(node_redshifts=nodes), cone, 20, tmp_path)
    np.testing.assert_allclose(ours.temperature, theirs, atol=0.1, rtol=1e-3)


def light_cone_of_21cmfast(inputs, cone, redshift, cache):
    import py21cmfast as p21c

    class EvenSlices(p21c.RectilinearLightconer):
        def coeval_subselect(self, lcd, coeval, coeval_res):
            # The parent truncates this whole number, so round-off repeats or skips slices.
            number = (lcd - self.get_lc_distances_in_pixels(coeval_res).min()).value
            return coeval.take(round(float(number)), axis=2, mode="wrap")

    # 21cmFAST's Planck18 is not quite astropy's.
    cosmology = inputs.cosmo_params.cosmo
    offset = cosmology.comoving_distance(redshift) - Planck18.comoving_distance(redshift)
    theirs = p21c.run_lightcone(
        inputs=inputs.evolve_input_structs(MINIMIZE_MEMORY=False),
        lightconer=EvenSlices(lc_distances=cone.distances * units.Mpc + offset, cosmo=cosmology),
        cache=p21c.OutputCache(cache),
        write=p21c.CacheConfig.off(),
    ).lightcones["brightness_temp"]
    return np.moveaxis(theirs, 2, 0)[::-1]


@pytest.mark.filterwarnings("ignore")
def test_a_slabs_light_cone_is_what_21cmfast_itself_makes(tmp_path):
    cone = Cone.around(7.907, 130, BOX.cell_size)
    slab = replace(BOX, depth=slab_depth(BOX.cells, cone), oversampling=1)
    ours = slab.light_cone(1, 0, cone).temperature
    inputs = slab.inputs(1, 0).clone(node_redshifts=tuple(cone.nodes()))
    theirs = light_cone_of_21cmfast(inputs, cone, 7.907, tmp_path)
    assert (slab.depth, ours.shape) == (88, (92, 32, 32))
    np.testing.assert_allclose(ours, theirs, atol=0.01, rtol=1e-3)
    # Frequency rises along the first axis, and the gas is ionised as it does.
    assert ours[:4].mean() > 1.2 * ours[-4:].mean() > 0


@given(st.integers(16, 2048), st.floats(50, 600))
def test_a_slab_covers_the_band_and_its_depth_survives_single_precision(cells, depth):
    size = slab_depth(cells, Cone.around(7.9, depth, 1.5625))
    assert size * 1.5625 >= depth
    assert size % 2 == 0
    assert float(np.float32(size / cells)) * cells == size


def test_a_box_that_would_overflow_is_refused_on_the_versions_that_do():
    def box(cells, **more):
        return replace(BOX, cells=cells, oversampling=3, **more)

    box(430).require_no_overflow("4.1.1")
    box(1024).require_no_overflow("4.2.0")
    replace(box(1024, depth=168), oversampling=2).require_no_overflow("4.1.1")
    for large in (box(431), box(1024, depth=168)):
        with pytest.raises(InputError, match=r"4\.1\.1 overflows"):
            large.require_no_overflow("4.1.1")


def test_measured_fft_plans_give_the_same_box(monkeypatch):
    box = replace(BOX, width=64, astrophysics=Astrophysics(zeta=30, t_vir=2e4), depth=16)
    guessed = box.coeval(1, 0, 8.0).temperature
    monkeypatch.setattr(fftw_plans, "LEAST_CELLS", 1)
    measured = box.coeval(1, 0, 8.0).temperature
    assert guessed.std() > 1
    # Rounding may tip a cell over the threshold of ionisation.
    assert np.mean(np.abs(measured - guessed) > 1e-2) < 1e-3
