"""Averaging the visibilities before closure."""

from dataclasses import replace

import numpy as np
import observing
import pytest
from hexagons import BOTH, bursts, column, estimate, foregrounds, halves, with_antenna_gains
from hypothesis import given
from hypothesis import strategies as st
from support import white_power, with_noise, with_white_signal

from triadspec import InputError
from triadspec.visibilities.recording import Recorded
from triadspec.visibilities.steady import Averaged, Drift, spans_of, steady_time

PHASES = BOTH | {"closure": "phases", "lst_bin": 60}


@given(st.integers(0, 1000), st.floats(5, 200), st.booleans())
def test_spans_hold_each_integration_once_and_keep_their_bounds(seed, gain_time, interleaved):
    rng = np.random.default_rng(seed)
    jd = np.concatenate([observing.dates(40, 10, observing.NIGHT + n) for n in (0, 1)])
    data = Recorded(observing.foregrounds(jd[rng.uniform(size=jd.size) < 0.8], sources=[]))
    bins = (data.lst * 3600 // 150).astype(int)
    spans = spans_of(data, gain_time, bins, interleaved=interleaved)
    assert sorted(np.concatenate(spans)) == list(range(data.jd.size))
    assert all(np.ptp(data.jd[span]) * 86400 < gain_time for span in spans)
    assert all(np.ptp(bins[span]) == 0 for span in spans)
    assert (np.diff(Averaged(data, spans).jd) > 0).all()


def test_the_fringes_are_stopped():
    overhead = [(0, -30.72, 30)]
    data = Recorded(observing.foregrounds(observing.dates(30), sources=overhead))
    averaged = Averaged(data, spans_of(data, 300, np.zeros(30)))
    expected = observing.foregrounds(averaged.jd, sources=overhead).data
    np.testing.assert_allclose(averaged.read(np.arange(1), data.pairs).data, expected, rtol=1e-3)


def test_noise_falls_and_the_signal_stays(rng):
    model = foregrounds(rings=2, longest=15)
    sigma = 2 * np.median(np.abs(model.data))
    data = halves(bursts(with_white_signal(model, rng, sigma / 15), 16), rng, sigma)
    before, after = (estimate(data, model, gain_time=time, **PHASES) for time in (None, 30))
    noise = [column(result, "p_closure_noise").mean() for result in (before, after)]
    assert noise[1] < noise[0] / 2
    assert column(after).mean() == pytest.approx(white_power(sigma / 15), rel=0.2)
    assert after.summary["hours"] == pytest.approx(before.summary["hours"])


def test_one_night_still_gives_two_independent_halves(rng):
    model = foregrounds(longest=15)
    result = estimate(with_noise(bursts(model, 8), rng, 1.0), model, gain_time=30, **PHASES)
    assert result.summary["halves"] == "integrations"
    assert abs(np.mean(column(result) / column(result, "p_closure_noise"))) < 0.7


def drifting(clean, rng, spread, count=16):
    """Each antenna's phase runs evenly through each burst, by ``spread`` rad RMS about its mean."""
    run = (np.arange(count) - (count - 1) / 2) / np.std(np.arange(count))
    rates = spread * rng.standard_normal((clean.jd.size // count, 1, len(clean.array.numbers)))
    phases = (rates * run[:, None]).reshape(clean.jd.size, -1, 1)
    return with_antenna_gains(clean, np.exp(1j * phases))


@pytest.mark.parametrize("sigma", [0.0, 5.0])
def test_the_loss_to_drifting_gains_is_measured(rng, sigma):
    clean = bursts(foregrounds(rings=2, longest=15), 16)
    turned = drifting(clean, rng, 0.25)
    factors = (turned.data / clean.data).reshape(-1, 16, *clean.data.shape[1:])
    truth = 1 - np.mean(np.abs(factors.mean(axis=1)) ** 2)
    turned.data[rng.uniform(size=turned.data.shape) < 0.05] = np.nan
    turned.data[7::16] = np.nan
    data = Recorded(with_noise(turned, rng, sigma))
    spans = spans_of(data, 30, np.zeros(data.jd.size))
    drift = Drift.of(Averaged(data, spans), spans)
    assert drift.is_seen
    assert drift.loss == pytest.approx(truth, rel=0.2)


def test_phases_that_jitter_from_one_integration_to_the_next_are_seen(rng):
    clean = bursts(foregrounds(rings=2, longest=15), 16)
    jitter = np.exp(0.3j * rng.standard_normal((clean.jd.size, 19, 1)))
    data = Recorded(with_noise(with_antenna_gains(clean, jitter), rng, 1.0))
    spans = spans_of(data, 30, np.zeros(data.jd.size))
    expected = (1 - np.exp(-2 * 0.3**2)) * (1 - 1 / 16)
    assert Drift.of(Averaged(data, spans), spans).loss == pytest.approx(expected, rel=0.15)


def test_drift_takes_nothing_from_data_that_are_their_own_model(rng):
    model = foregrounds(rings=2, longest=15)
    sky = bursts(with_white_signal(model, rng, 0.05), 16)
    steady, turned = (
        estimate(replace(data, calibrated=True), None, gain_time=30, **PHASES)
        for data in (sky, drifting(sky, rng, 0.3))
    )
    assert turned.summary["drift_loss"] > 0.12
    assert column(turned).mean() == pytest.approx(column(steady).mean(), rel=0.06)


def test_gains_that_are_far_from_steady_are_refused(rng):
    model = foregrounds(longest=15)
    # The steps between integrations are too small to be mended as jumps.
    data = drifting(bursts(model, 64, step=0.25), rng, 1.0, count=64)
    with pytest.raises(InputError, match="not steady for that long"):
        estimate(data, model, gain_time=30, **PHASES)


def test_the_suggested_time_follows_the_gains(rng):
    clean = observing.foregrounds(observing.dates(240, 2.5), sources=[(0, -30.72, 30)])
    walk = np.cumsum(rng.standard_normal((240, 7, 1)), axis=0)
    calm, restless, wild = (
        steady_time(Recorded(with_antenna_gains(clean, np.exp(1j * step * walk))), 0.02)
        for step in (0.0, 0.05, 0.5)
    )
    # A random walk of n steps loses about n × step² / 3.
    assert (calm > 300, 20 < restless < 81, wild) == (True, True, None)
