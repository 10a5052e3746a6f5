"""`fringe_filter`, on a sky that drifts through the beam."""

from dataclasses import replace

import numpy as np
import pytest
from drifting import OMEGA_PP, scan, scores
from hera_filters import dspec
from hypothesis import given, settings
from hypothesis import strategies as st
from observing import said
from support import BAND, TAPER, white_noise, white_power

from triadspec import InputError
from triadspec.estimate.core.motion import SkyMotion
from triadspec.estimate.fringe.rates import SkyRates
from triadspec.estimate.fringe.track import NOTCH, Track

# Closure phases of the smallest triads are quick, and have a leg in every direction.
FEW = {"shapes": ["equilateral:14.6"], "closure": "phases"}


def estimate(data, fringe_filter, **settings):
    return scan().estimate(data, fringe_filter=fringe_filter, **FEW | settings)


def recovered(result, signal):
    return result.averaged["p_closure"].value.mean() / white_power(signal, OMEGA_PP)


def noise_of(result):
    return np.median(result.averaged["p_closure_noise"].value)


@pytest.mark.parametrize("hours", [2, 5])
def test_the_notch_is_that_of_hera_filters(rng, hours):
    seconds = np.arange(0, 3600 * hours, 100.0)
    series = white_noise(rng, (seconds.size, 3), 1)
    modes, _ = dspec.dpss_operator(seconds, [0], [NOTCH], eigenval_cutoff=[1e-12])
    theirs = series - modes @ np.linalg.lstsq(modes, series)[0]
    ours = Track.of(seconds, main_lobe=False).projection(SkyRates(1e-3, 1e-4)).filtered(series)
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


def test_the_pass_band_is_where_a_drifting_sky_has_its_power(rng):
    night = scan()
    vectors = night.array.vectors(night.array.pairs)
    kinds, kind = SkyRates.of_baselines(vectors, SkyMotion.of(night.model, OMEGA_PP), TAPER)
    window = np.hanning(night.jd.size)[:, None, None]
    power = (np.abs(np.fft.fft(night.signal(rng, 1) * window, 600, axis=0)) ** 2).sum(axis=2)
    rates = np.fft.fftfreq(600, 240)[:, None]
    centres = np.average(rates * np.ones(power.shape), axis=0, weights=power)
    spreads = np.sqrt(np.average((rates - centres) ** 2, axis=0, weights=power))
    np.testing.assert_allclose([kinds[n].centre for n in kind], centres, atol=2e-5)
    # The window adds a spread of its own.
    own = np.sqrt(spreads**2 - 1 / (3 * (5 * 3600) ** 2))
    np.testing.assert_allclose([kinds[n].spread for n in kind], own, rtol=0.12)


@pytest.mark.parametrize("fringe_filter", ["notch", "main_lobe"])
def test_crosstalk_goes_and_the_signal_stays(rng, fringe_filter):
    night = scan()
    crosstalk = night.ripple(rng, 0.1)
    data = night.nights(rng, 2, 0.01, crosstalk)
    assert scores(estimate(data, "none")).max() > 1000
    assert np.abs(scores(estimate(data, fringe_filter))).max() < 4.5
    skies = [night.nights(rng, 2, 0.01, crosstalk + night.signal(rng, 0.03)) for _ in range(3)]
    shares = [recovered(estimate(sky, fringe_filter), 0.03) for sky in skies]
    assert np.mean(shares) == pytest.approx(1, abs=0.12)


def test_the_main_lobe_lowers_the_noise_and_its_bars_allow_for_the_shared_noise(rng):
    trials = [scan().nights(rng, 2, 0.1) for _ in range(6)]
    filtered = [estimate(data, "main_lobe") for data in trials]
    assert noise_of(estimate(trials[0], "none", lst_bin=240)) > 2.5 * noise_of(filtered[0])
    found = np.array([scores(result) for result in filtered])
    assert abs(found.mean()) < 4 / np.sqrt(found.size)
    assert found.std() == pytest.approx(1, abs=0.22)


def test_the_integrations_of_one_night_make_halves_that_share_no_noise(rng):
    night = scan(cadence=120)
    results = [
        night.estimate(night.nights(rng, 1, 0.1), fringe_filter="main_lobe", **FEW)
        for _ in range(2)
    ]
    assert results[0].summary["halves"] == "integrations"
    assert abs(np.mean([scores(result) for result in results])) < 0.6


@settings(max_examples=2)
@given(st.integers(0, 2**32 - 1))
def test_no_steady_phase_of_any_gain_changes_the_result(seed):
    rng = np.random.default_rng(seed)
    data = scan().nights(rng, 2, 0.05)
    gains = np.exp(2j * np.pi * rng.random((7, BAND.n_channels)))
    one, other = np.transpose(data.pairs)
    turned = replace(data, data=data.data * gains[one] * gains[other].conj())
    ours, theirs = (estimate(each, "main_lobe") for each in (data, turned))
    np.testing.assert_allclose(scores(ours), scores(theirs), atol=0.01)


@pytest.mark.parametrize("jump", [np.pi, 2.0])
def test_a_jump_of_one_antennas_phase_is_mended(rng, jump):
    night = scan()
    phases = np.zeros((2, night.jd.size, 7, 1))
    phases[0, 30:, 4] = phases[1, 50:, 1] = jump
    added = night.ripple(rng, 0.02) + night.signal(rng, 0.03)
    steady, jumping = (
        estimate(night.nights(np.random.default_rng(1), 2, 0.01, added, own), "main_lobe")
        for own in (0.0, phases)
    )
    assert recovered(jumping, 0.03) == pytest.approx(recovered(steady, 0.03), rel=0.03)


def test_passing_flags_and_a_gap_in_time_leak_nothing(rng):
    night = scan()
    data = night.nights(rng, 2, 0.02, night.ripple(rng, 0.1))
    flags = rng.random((data.jd.size, 1, BAND.n_channels)) < 0.01
    flags[20:23] = flags[:, :, 70] = True
    result = estimate(replace(data, data=np.where(flags, np.nan, data.data)), "main_lobe")
    assert np.abs(scores(result)).max() < 5


def test_baselines_whose_fringes_stand_still_are_left_out_and_listed(rng):
    result = scan().estimate(scan().nights(rng, 2, 0.1), fringe_filter="notch", max_baseline=26)
    listed = result.dropped[result.dropped["kind"] == "baseline"]
    # These two run from south to north.
    assert set(listed["name"]) == {"1-6"}
    assert "too slow to pass the fringe filter" in said(result)


def test_the_recipe_takes_the_strongest_filter_that_the_gains_and_the_track_allow(rng):
    def chosen(data, night):
        return night.estimate(data, **FEW).summary["fringe_filter"]

    assert chosen(scan().nights(rng, 2, 0.05), scan()) == "main_lobe"
    wild = np.cumsum(rng.normal(0, 0.4, (2, scan().jd.size, 7, 1)), axis=1)
    assert chosen(scan().nights(rng, 2, 0.05, phases=wild), scan()) == "none"
    assert chosen(scan(hours=0.5).nights(rng, 2, 0.05), scan(hours=0.5)) == "none"


def test_what_cannot_be_filtered_is_refused_with_the_cause(rng):
    night, short = scan(), scan(hours=0.5)
    with pytest.raises(InputError, match=r"0\.5.? h is too short.*fringe_filter"):
        short.estimate(short.nights(rng, 2, 0.05), fringe_filter="notch", **FEW)
    wild = np.cumsum(rng.normal(0, 0.4, (2, night.jd.size, 7, 1)), axis=1)
    with pytest.raises(InputError, match="too unsteady"):
        estimate(night.nights(rng, 2, 0.05, phases=wild), "main_lobe")
    data = night.nights(rng, 2, 0.05)
    with pytest.raises(InputError, match="do not turn as those of a drift scan"):
        estimate(replace(data, data=data.data.conj()), "main_lobe", model=None, sefd=6000)


def test_a_tracked_field_is_refused(rng):
    night = scan(hours=2)
    data = night.nights(rng, 2, 0.05)
    hour_angle, dec = (data.lst - data.lst[15]) * np.pi / 12, night.model.location.lat.rad
    east = -np.cos(dec) * np.sin(hour_angle)
    north = np.sin(dec) * np.cos(dec) * (1 - np.cos(hour_angle))
    pointing = np.column_stack([east, north, np.sqrt(1 - east**2 - north**2)])
    model = replace(night.model, pointing=pointing[: night.jd.size])
    with pytest.raises(InputError, match="tracks a field"):
        night.estimate(replace(data, pointing=pointing), model=model, fringe_filter="notch", **FEW)


def test_an_excess_outside_the_skys_band_gets_a_note_and_the_skys_own_does_not(rng):
    night = scan()
    with_crosstalk = estimate(night.nights(rng, 2, 0.02, night.ripple(rng, 0.1)), "none")
    assert "mark of crosstalk" in said(with_crosstalk)
    assert "fringe_filter='main_lobe'" in said(with_crosstalk)
    with_signal = estimate(night.nights(rng, 2, 0.02, night.signal(rng, 0.1)), "none")
    assert scores(with_signal).max() > 100
    assert "mark of crosstalk" not in said(with_signal)

    table = with_crosstalk.fringe_rates
    for baseline, (low, high) in table.meta["sky_band_mhz"].items():
        own = table[table["baseline"] == baseline]
        assert low < own["fringe_rate"][own["power"].argmax()].value < high
        beyond = own[np.abs(own["delay"].value) > 600]
        brightest = beyond[beyond["power"].argmax()]
        assert abs(brightest["delay"].value) == pytest.approx(800, abs=100)
        assert abs(brightest["fringe_rate"].value) < 0.1


@pytest.mark.slow
def test_workers_change_nothing(rng):
    data = scan().nights(rng, 4, 0.1)
    one, two = (estimate(data, "main_lobe", workers=n, null_tests=True) for n in (1, 2))
    np.testing.assert_allclose(scores(one), scores(two), atol=1e-9)
    assert one.null_tests["passed"].all()
