"""The windowed truth of light cones, whose power changes from place to place."""

from dataclasses import replace

import numpy as np
import pytest
import support
from astropy.cosmology import Planck18
from cones import DEPTH, PROFILES, Cones, compared, instrument
from scipy.linalg import toeplitz
from support import BAND, TAPER, foregrounds

from triadspec.simulate.build import channel_depth
from triadspec.simulate.cone_view import ConeView
from triadspec.simulate.signal import CubeObserver
from triadspec.simulate.signal_file import Signal
from triadspec.sky.tiling import turn
from triadspec.validate.build import powers_of
from triadspec.validate.verdict import judge
from triadspec.validate.windows import Windows

CHANNELS = np.linspace(-1, 1, BAND.n_channels)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cones", "count"),
    [(Cones("bowl", mirrored=False), 12), (Cones("ramp", mirrored=True, spot=True), 40)],
    ids=["mosaic", "mirrored"],
)
def test_both_estimators_match_the_truth_of_cones_that_evolve(cones, count):
    signal = cones.signal(count, 100, seed=0)
    found = compared(signal).headline()
    for ratio in ("closure_over_truth", "vis_over_truth"):
        assert found[f"{ratio}_err"] < 0.02
        assert found[ratio] == pytest.approx(1, abs=3 * found[f"{ratio}_err"])
    # These cones are far from steady: their 3D FFT misses by much more.
    assert abs(compared(replace(signal, covariance=None)).headline()["vis_over_truth"] - 1) > 0.15


@pytest.mark.slow
def test_the_truth_is_the_cones_own_spectrum_at_the_depths_that_the_taper_keeps():
    cones = Cones("bowl", mirrored=False, slope=0)
    weighted = TAPER.average(np.interp(CHANNELS, DEPTH, PROFILES["bowl"]))
    expected = cones.spectrum(0) * Planck18.h**3 * weighted
    assert compared(cones.signal(40, 40, seed=0)).expected().mean() == pytest.approx(
        expected, rel=0.05
    )


@pytest.mark.slow
def test_a_mirrored_cone_is_weighted_across_the_sky_as_the_visibilities_weight_it(rng):
    """Only a small patch has any signal, in the middle of the cone or at its edge."""
    tile = Cones("steady", mirrored=True, slope=0).tile(rng)
    view, seen_by = ConeView(tile, instrument(), 4800), instrument()
    observe = CubeObserver(seen_by.array, seen_by.pairs, seen_by.beam)
    powers = []
    for rows in (slice(10, 19), slice(0, 9)):
        truth, seen = 0, 0
        for _ in range(4):
            cone = np.zeros_like(tile.views[0])
            cone[:, rows, 10:19] = rng.standard_normal((len(cone), 9, 9))
            truth += view.covariance(replace(tile, views=cone[None])).trace(axis1=1, axis2=2)
            for symmetry in range(8):
                turned = replace(tile, views=turn(cone, symmetry)[None])
                # The same generator turns each of the eight alike.
                sky = turned.sky(4800, 154, channel_depth(BAND), np.random.default_rng(0))
                seen += (np.abs(observe(sky)) ** 2).sum(axis=1) / 8
        seen = seen * support.white_power(1.0) / Planck18.h**3
        np.testing.assert_allclose(seen, truth, rtol=0.15)
        assert np.mean(seen / truth) == pytest.approx(1, abs=0.04)
        powers.append(truth.mean())
    assert powers[0] > 1.3 * powers[1]


def test_no_baseline_sees_the_mean_of_a_mirrored_cone(rng):
    tile = Cones("steady", mirrored=True).tile(rng)
    view = ConeView(tile, instrument(), 4800)
    sheets = rng.standard_normal((tile.views.shape[1], 1, 1), "f4")
    plain, with_sheets = (
        view.covariance(tile),
        view.covariance(replace(tile, views=tile.views + sheets)),
    )
    np.testing.assert_allclose(with_sheets, plain, atol=1e-3 * plain.max())


@pytest.mark.parametrize("options", [{}, {"average_delays": True}, {"estimator": "unwrapped"}])
@pytest.mark.parametrize("closure", [True, False])
def test_a_steady_covariance_gives_the_convolution_of_its_spectrum(closure, options):
    model, setup = foregrounds(6), support.setup("0-1-2", "0-12-53", **options)
    windows = Windows.of(powers_of(model, setup, model=model), model, closure=closure)
    k = 2 * np.pi * np.fft.fftfreq(1001, channel_depth(BAND) * Planck18.h)
    power = 1 / (1 + (k / 0.1) ** 2)
    covariance = toeplitz(np.fft.ifft(power).real[: BAND.n_channels])
    np.testing.assert_allclose(
        windows.weigh([[covariance] * 3] * 2),
        windows.convolve(np.array([0, 1.0]), k, np.array([power, power])),
        rtol=1e-6,
    )


@pytest.mark.slow
def test_six_mirrored_cones_are_enough_for_a_verdict(tmp_path):
    Cones("ramp", mirrored=True).signal(6, 48, seed=0).write(tmp_path / "signal.npz")
    signal = Signal.read(tmp_path / "signal.npz").scaled(0.5)
    for factor, outcomes in ((1, [True, True, True]), (2, [True, False, True])):
        found = compared(replace(signal, covariance=factor * signal.covariance)).headline()
        assert [check["passed"] for check in judge({"cones": found}, {})["checks"]] == outcomes
