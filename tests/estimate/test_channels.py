"""Channels that are no points, against signals and noise that are really averaged and smoothed."""

from dataclasses import replace

import numpy as np
import pytest
import support
from scipy import ndimage, signal
from support import BAND, OMEGA_PP, estimate_plainly, foregrounds, white_power

from triadspec import InputError
from triadspec.estimate.core.response import ChannelResponse
from triadspec.physics.cosmology import Distances

LEGS = [(0, 1), (1, 12), (0, 12)]
FINE = 8


def scan(count=400):
    """The same few foregrounds again and again, far enough apart to have their own signals."""
    model, order = foregrounds(4, 0.0, 5.0).read(np.arange(count) % 4, LEGS), np.arange(count)
    return replace(model, jd=model.jd[0] + order / count, lst=order * 23.9 / count)


def estimate(data, model, **settings):
    return estimate_plainly(data, model=model, omega_pp=OMEGA_PP, flux_error=0, **settings)


def smoothed(values, weight):
    return ndimage.convolve1d(values, [weight, 1 - 2 * weight, weight], mode="wrap")


def halves(model, rng, weight, strength=0.02):
    sky = support.white_noise(rng, model.data.shape, strength)
    noisy = (sky + support.white_noise(rng, sky.shape, 0.02) for _ in range(2))
    return [replace(model, data=model.data + smoothed(each, weight)) for each in noisy]


@pytest.mark.slow
@pytest.mark.parametrize("slope", [0, 2.7])
def test_by_default_the_window_is_that_of_averaged_channels(rng, slope):
    def spectrum(k):
        return white_power(0.02) * (np.maximum(k, 0.1) / 0.3) ** -slope

    model, size = scan(), 2 * FINE * BAND.n_channels
    delays = np.abs(np.fft.fftfreq(size, BAND.channel_width / FINE))
    variance = FINE * spectrum(Distances.at(BAND.centre).k_parallel(delays)) / white_power(1)
    fine = np.fft.ifft(support.white_noise(rng, (400, 3, size), np.sqrt(size * variance)))
    sky = fine[..., : size // 2].reshape(400, 3, -1, FINE).mean(axis=-1)
    data = replace(model, data=model.data + sky)
    result, points = (estimate(data, model, channel_response=x) for x in ("auto", "point"))
    k, power = result.averaged["k"].value, result.averaged["p_closure"].value
    np.testing.assert_array_equal(power, points.averaged["p_closure"].value)
    ratio = power / result.expected_power(spectrum).value
    assert (ratio[:12].mean(), ratio[12:].mean()) == pytest.approx((1, 1), abs=0.04)
    assert np.mean(result.averaged["delta_sq_upper"].value > spectrum(k) * k**3 / 19.74) > 0.9
    if slope:
        assert (power / points.expected_power(spectrum).value)[12:].mean() < 0.75


def test_the_filter_bank_is_the_transform_of_its_channels_power_response():
    taps = signal.firwin(4 * 64 + 1, 1 / 64, window="hamming")
    offsets = np.linspace(-4, 4, 801)
    power = np.abs(signal.freqz(taps, worN=offsets, fs=64)[1]) ** 2
    for true, share in ChannelResponse("filter_bank").aliases(np.array([0.1, 0.3, 0.5])):
        transform = np.cos(2 * np.pi * np.outer(true, offsets)) @ power / power.sum()
        np.testing.assert_allclose(share, transform**2, atol=0.003)


@pytest.mark.slow
@pytest.mark.parametrize(("weight", "name"), [(0.25, "hann"), (0.25, "auto"), (0.1, "auto")])
def test_smoothing_is_divided_out_of_the_power_and_the_noise(rng, weight, name):
    model = scan()
    first, second = halves(model, rng, weight)
    first.data[..., [50, 90]] = np.nan
    result = estimate(first, model, cross=second, channel_response=name, null_tests=True)
    table, truth = result.averaged, white_power(0.02)
    # A slight smoothing is measured to 0.016, which is 5% of the power in the last bins.
    assert result.summary["channel_response"]["smoothing"] == pytest.approx(4 * weight, abs=0.05)
    assert any("were smoothed" in note for note in result.notes)
    assert not any("halves differ" in note for note in result.notes)
    assert len(table) == (13 if weight == 0.25 else 23)
    for power in (table["p_closure"], table["p_vis"], result.expected_power(lambda k: truth)):
        assert power.value[-6:].mean() == pytest.approx(truth, rel=0.08 if weight == 0.25 else 0.15)
    plain = halves(model, rng, 0)
    noise = estimate(plain[0], model, cross=plain[1]).averaged["p_closure_noise"][: len(table)]
    np.testing.assert_allclose(table["p_closure_noise"], noise, rtol=0.25)
    assert result.null_tests["passed"].all()


@pytest.mark.parametrize("count", [1, 3, 40])
def test_white_noise_is_not_taken_for_smoothed(rng, count):
    model = scan(count)
    for _ in range(4):
        first, second = halves(model, rng, 0)
        found = estimate(first, model, cross=second).summary["channel_response"]
        assert found == {"shape": "boxcar", "smoothing": 0}


def test_nor_is_a_steep_signal_that_differs_between_the_halves(rng):
    model, delays = scan(40), np.abs(np.fft.fftfreq(4 * BAND.n_channels)).clip(0.02)
    skies = np.fft.ifft(support.white_noise(rng, (2, 40, 3, delays.size), 0.01 * delays**-1.35))
    first, second = (replace(model, data=model.data + sky[..., : BAND.n_channels]) for sky in skies)
    assert estimate(first, model, cross=second).summary["channel_response"]["smoothing"] == 0


@pytest.mark.slow
def test_averaged_channels_raise_the_limits_at_high_k_and_hardly_at_low_k(rng):
    model = scan()
    first, second = halves(model, rng, 0)
    boxcar, point = (
        estimate(first, model, cross=second, channel_response=name).averaged["delta_sq_upper"].value
        for name in ("boxcar", "point")
    )
    assert boxcar[0] / point[0] == pytest.approx(1.0035, abs=0.001)
    assert np.max(boxcar / point) == pytest.approx(1.54, abs=0.03)


def test_an_unknown_response_is_refused():
    with pytest.raises(InputError, match="'point', 'boxcar', 'hann' or 'filter_bank'"):
        estimate(scan(2), None, channel_response="hanning")
