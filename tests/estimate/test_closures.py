"""Closure amplitudes, and the best combination of all closure quantities."""

from dataclasses import replace

import numpy as np
import pytest
import support
from hexagons import (
    ALL,
    BOTH,
    bursts,
    column,
    estimate,
    foregrounds,
    halves,
    steady_gains,
    with_antenna_gains,
)
from support import BAND, white_noise, white_power, with_white_signal

from triadspec import InputError, Options, Reading
from triadspec.estimate.core.unwrap import unwrap
from triadspec.estimate.observables.amplitudes import log_variance
from triadspec.instrument.redundancy import vector_classes

AMPLITUDES = BOTH | {"closure": "amplitudes"}
NO_CUT = Options(min_dynamic_range=0, min_veff=0)


@pytest.mark.parametrize("settings", [AMPLITUDES, BOTH, ALL, ALL | {"closure": "phases"}])
def test_a_white_signal_is_recovered(rng, settings):
    model = foregrounds()
    results = [estimate(with_white_signal(model, rng, 0.01), model, **settings) for _ in range(3)]
    names = ["p_phases", "p_amplitudes"] if settings["closure"] == "both" else []
    for name in ["p_closure", *names]:
        power = np.mean([column(result, name) for result in results])
        assert power == pytest.approx(white_power(0.01), rel=0.1)
    window = results[0].expected_power(lambda k: 1 + 0 * k).value
    np.testing.assert_allclose(window, 1, atol=0.01)


@pytest.mark.parametrize("settings", [{"closure": "amplitudes"}, ALL])
def test_the_papers_array_needs_no_redundancy(rng, settings):
    model = support.foregrounds()
    result = estimate(with_white_signal(model, rng, 0.01), model, **settings)
    assert column(result).mean() == pytest.approx(white_power(0.01), rel=0.05)


def test_amplitudes_see_the_half_of_the_signal_that_phases_do_not(rng):
    model = foregrounds()
    ripple = with_white_signal(replace(model, data=0 * model.data), rng, 1e-3).data.real
    result = estimate(replace(model, data=model.data * np.exp(ripple)), model, **ALL)
    assert column(result, "p_phases").max() < 1e-3 * column(result, "p_amplitudes").min()


@pytest.mark.parametrize("settings", [AMPLITUDES, BOTH, ALL, ALL | {"gain_time": 10}])
@pytest.mark.parametrize("flagged", [False, True])
def test_no_gain_moves_any_result(rng, settings, flagged):
    model = foregrounds(n_lsts=4)
    sky = bursts(with_white_signal(model, rng, 0.01), 4)
    if flagged:
        sky.data[rng.uniform(size=sky.data.shape) < 0.004] = np.nan
    plain, raw = (
        estimate(data, model, lst_bin=60, **settings).averaged
        for data in (sky, with_antenna_gains(sky, steady_gains(sky, rng)))
    )
    np.testing.assert_allclose(raw["p_closure"], plain["p_closure"], rtol=1e-9)


def fisher_bound(model):
    """The least noise of any statistic that is blind to the gains, over that of visibilities.

    The signal's information is taken in the null space of the gains, for each LST.
    """
    labels = vector_classes(model.array.vectors(model.pairs))
    classes = np.eye(np.abs(labels).max())[np.abs(labels) - 1]
    first, second = np.eye(len(model.array.numbers))[np.array(model.pairs).T]
    information = 0
    for amplitude in np.abs(model.data[..., BAND.n_channels // 2]):
        for gains, signs in ((first + second, 1), (first - second, np.sign(labels)[:, None])):
            u, values, _ = np.linalg.svd(amplitude[:, None] * gains)
            blind = u[:, np.sum(values > 1e-9 * values[0]) :].T @ (classes * signs)
            information += np.sum((blind.T @ blind) ** 2) / 2
    ideal = model.jd.size * np.sum(classes.sum(axis=0) ** 2)
    return np.sqrt(ideal / information), 1 / np.sqrt(4 * ideal)


@pytest.mark.slow
def test_all_quantities_come_near_the_bound_with_the_noise_that_they_quote(rng):
    model = foregrounds(rings=2, n_lsts=8)
    bound, ideal = fisher_bound(model)
    results = [estimate(halves(model, rng, 0.2), model, options=NO_CUT, **ALL) for _ in range(8)]
    power, noise = (
        np.concatenate([column(result, name, 0.8) for result in results])
        for name in ("p_closure", "p_closure_noise")
    )
    assert bound < noise.mean() / (ideal * white_power(0.2)) < 1.15 * bound
    assert np.std(power / noise) == pytest.approx(1, abs=0.2)
    assert abs(np.mean(power / noise)) < 0.3


@pytest.mark.parametrize("snr", [0.3, 1.0, 3.0])
def test_the_variance_of_a_noisy_logarithm(rng, snr):
    drawn = np.log(np.abs(snr + white_noise(rng, 200_000, 1))).var()
    assert log_variance(np.array(snr**2)) == pytest.approx(drawn, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [AMPLITUDES, ALL | {"closure": "amplitudes"}])
def test_the_loss_of_amplitudes_to_noise_is_divided_out(rng, settings):
    """The same noise with a signal of either sign, and with none, leaves the signal's power."""
    model, found, kept = foregrounds(rings=2, longest=15), [], []
    sigma = 0.8 * np.median(np.abs(model.data))
    for seed in range(7):
        signal = with_white_signal(model, rng, 0.05 * sigma).data - model.data
        powers = []
        for sign in (1, -1, 0):
            sky = replace(model, data=model.data + sign * signal)
            result = estimate(halves(sky, np.random.default_rng(seed), sigma), model, **settings)
            powers.append(column(result).mean())
        found.append((powers[0] + powers[1]) / 2 - powers[2])
        kept.append(column(result, "coherence").mean())
    assert np.mean(kept) < 0.7
    # Now and then the signal tips a sample's flag, and then the noise does not cancel.
    assert np.median(found) == pytest.approx(white_power(0.05 * sigma), rel=0.15)


def test_amplitudes_that_are_lost_in_noise_give_no_limit(rng):
    """Their scatter is then the same for any noise, and their response is next to nothing."""
    model = foregrounds(rings=2, longest=15)
    data = halves(bursts(model, 4), rng, 12 * np.median(np.abs(model.data)))
    with pytest.raises(InputError, match=r"Every sample is flagged.*lost in noise"):
        estimate(data, model, lst_bin=60, **AMPLITUDES)


def test_gaps_at_the_edges_of_the_band_are_not_taken_for_noise(rng):
    model = foregrounds(longest=15)
    data = halves(model, rng, 1.0)
    for half in data:
        half.data[..., [0, 1, 70, 153]] = np.nan
    assert column(estimate(data, model, **AMPLITUDES), "coherence").min() > 0.95


def test_a_noisy_model_gives_amplitudes_the_same_loss(rng):
    model = foregrounds(rings=2, n_lsts=8, longest=15)
    data = support.nights(model, 8, rng, 0.5 * np.median(np.abs(model.data)))
    true, own = (
        column(estimate(data, each, lst_bin=60, options=NO_CUT, **AMPLITUDES), "coherence").mean()
        for each in (model, None)
    )
    assert true < 0.9
    assert own == pytest.approx(true, abs=0.05)


def test_noisy_phases_are_unwrapped_with_the_response_that_is_claimed(rng):
    ramp = 2 * np.pi * 100e-9 * (BAND.frequencies - BAND.centre)
    noisy = np.exp(1j * ramp) * (1 + white_noise(rng, (2, 400, BAND.n_channels), 1.0))
    signal = 0.3 * rng.choice([-1, 1], noisy.shape[1:])
    found = unwrap(noisy / np.abs(noisy) * np.exp(1j * signal), 150e-9, support.TAPER)
    slope = support.TAPER.average((found.phase - ramp) * signal)[:, ~found.doubtful].mean() / 0.09
    assert found.doubtful.mean() < 0.1
    assert found.response.mean() < 0.95
    assert found.response.mean() == pytest.approx(slope, abs=0.05)


def steep_signal(model, rng, slope):
    """A signal whose power falls with delay, and its P(k) for `expected_power`."""
    delays = np.abs(np.fft.fftfreq(4 * BAND.n_channels, BAND.channel_width))
    white = white_noise(rng, (*model.data.shape[:2], delays.size), 0.01)
    shaped = np.fft.ifft(white * (np.maximum(delays, 2e-7) / 1e-6) ** (-slope / 2))
    labels = vector_classes(model.array.vectors(model.pairs))
    signal = shaped[:, np.abs(labels) - 1, : BAND.n_channels] * np.sqrt(delays.size)
    return replace(model, data=model.data + np.where(labels[:, None] > 0, signal, signal.conj()))


@pytest.mark.slow
@pytest.mark.parametrize("settings", [AMPLITUDES, ALL])
def test_the_window_predicts_a_steep_spectrum_through_gaps(rng, settings):
    model, powers = foregrounds(), []
    for _ in range(10):
        sky = steep_signal(model, rng, 2.7)
        sky.data[..., np.isin(np.arange(BAND.n_channels) % 16, [0, 8, 15])] = np.nan
        result = estimate(sky, model, channel_response="point", **settings)
        powers.append(result.averaged["p_closure"].value)
    table = result.averaged
    pivot = (table["k"].value / table["delay"].to_value("us"))[-1]
    expected = result.expected_power(
        lambda k: white_power(0.01) * np.maximum(k / pivot, 0.2) ** -2.7
    ).value
    ratio = np.mean(powers, axis=0) / expected
    assert ratio.mean() == pytest.approx(1, abs=0.07)
    np.testing.assert_allclose(ratio, 1, atol=0.25)


def test_each_delay_uses_only_the_quantities_that_clear_it(rng):
    """A fault at 600 ns on the longer baselines is within their wedge, and beyond the others'."""
    model = foregrounds()
    sky, long = (
        with_white_signal(model, rng, 0.01),
        np.linalg.norm(model.array.vectors(model.pairs), axis=1) > 20,
    )
    spoilt = sky.data * (1 + 0.01 * long[:, None] * np.cos(2 * np.pi * 600e-9 * BAND.frequencies))
    clean, found = (
        estimate(replace(sky, data=data), model, **ALL).averaged for data in (sky.data, spoilt)
    )
    assert found["delay"][0].to_value("ns") == pytest.approx(600, abs=5)
    assert found["p_closure"][0].value == pytest.approx(clean["p_closure"][0].value, rel=1e-6)


def kinds_test(result):
    (row,) = result.null_tests[result.null_tests["test"] == "closure"]
    return row


@pytest.mark.parametrize("settings", [BOTH, ALL])
def test_phases_against_amplitudes_finds_a_fault_in_one_kind(rng, settings):
    model = foregrounds(n_lsts=40, longest=15)
    sky = with_white_signal(model, rng, 0.05)
    sound = estimate(halves(sky, rng, 0.05), model, null_tests=True, **settings)
    assert sound.null_tests["passed"].all()
    depth = 0.1 * rng.standard_normal((len(model.pairs), 1)) / np.abs(model.data)
    sky.data[...] *= 1 + depth * np.cos(2 * np.pi * 1.4e-6 * BAND.frequencies)
    faulty = kinds_test(estimate(halves(sky, rng, 0.05), model, null_tests=True, **settings))
    assert not faulty["passed"]
    assert faulty["worst_k"].value == pytest.approx(0.75, abs=0.12)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [AMPLITUDES, ALL])
def test_cleaning_and_injection_reach_the_amplitudes(rng, settings):
    """An antenna that sees another sky is found in the phases, and cut from every quantity."""
    model = foregrounds(rings=2, n_lsts=8, longest=15)
    first, second = halves(with_white_signal(model, rng, 0.1), rng, 0.05)
    own = [9 in pair for pair in model.pairs]
    spoilt = 1 + white_noise(rng, first.data[:, own].shape, 0.2)
    first.data[:, own] *= spoilt
    second.data[:, own] *= spoilt
    result = estimate([first, second], model, clean=True, injection=True, **settings)
    assert "9" in result.dropped["name"]
    assert column(result).mean() == pytest.approx(white_power(0.1), rel=0.2)
    assert abs(result.summary["signal_loss"]["loss"]) < 0.05


def test_redundantly_averaged_data_give_amplitudes(rng, tmp_path):
    from triadspec.visibilities.export import to_uvdata

    model = foregrounds()
    averaged = to_uvdata(with_white_signal(model, rng, 0.01), support.SITE, telescope="simulated")
    averaged.compress_by_redundancy(tol=1)
    result = estimate(averaged, model, reading=Reading(redundantly_averaged=True), **ALL)
    assert set(result.summary["n_members"].values()) == {1}
    assert column(result, "p_amplitudes").mean() == pytest.approx(white_power(0.01), rel=0.12)


@pytest.mark.slow
def test_a_cut_that_knows_the_noise_keeps_what_leaks_less(rng):
    model, aware = support.foregrounds(), Options(max_leakage=0.1)

    def outcome(sigma, options):
        data = halves(model, np.random.default_rng(1), sigma)
        result = estimate(data, model, closure="both", options=options)
        power, noise = (column(result, name, 0) for name in ("p_closure", "p_closure_noise"))
        return np.mean(result.samples["reason"] == "low_dynamic_range"), np.max(power / noise)

    strict, noisy, quiet = outcome(1, Options()), outcome(1, aware), outcome(0.01, aware)
    assert noisy[0] < strict[0] / 2
    assert noisy[0] < quiet[0] < strict[0]
    assert max(noisy[1], quiet[1]) < 4 < outcome(0.01, NO_CUT)[1]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"max_baseline": 30}, "bounds the shape `all`"),
        (ALL | {"max_baseline": 3}, "No baseline is as short"),
        (ALL | {"triads": ["0-1-3"]}, "does not go with `triads`"),
        (ALL | {"redundant": False}, "redundant=False"),
        ({"closure": "both", "triads": ["0-1-3"]}, "a loop of four baselines"),
        ({"options": Options(max_leakage=0.1)}, "only two halves can measure"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        estimate(foregrounds(), foregrounds(), **settings)
