"""`fit_foregrounds`, on skies whose visibilities pass through zero within the band."""

from dataclasses import replace

import numpy as np
import pytest
from hexagons import bursts
from hypothesis import given, settings
from hypothesis import strategies as st
from observing import LATTICE, dates, said
from observing import sky as three_sources
from support import BAND, OMEGA_PP, SITE, white_power, with_noise, with_white_signal

from triadspec import InputError, Options, Visibilities, estimate_power
from triadspec.instrument.site import sidereal_hours
from triadspec.simulate.corruptions import Transmitter

SHAPE = ["equilateral:14.6"]


def sky_with_nulls(count, seed=0):
    """Unrelated snapshots. In each, two sources nearly cancel on the shortest baseline."""
    rng = np.random.default_rng(seed)
    east = rng.uniform(-0.3, -0.1, count)
    wavelength = 299792458 / rng.uniform(156e6, 163e6, count)
    places = np.array([[east, east + 2.5 * wavelength / 14.6], rng.uniform(-0.2, 0.2, (2, count))])
    delays = np.einsum("bx,xst->tbs", LATTICE.vectors(LATTICE.pairs)[:, :2], places) / 299792458
    data = np.einsum(
        "s,tbsf->tbf", [20, 19.8], np.exp(2j * np.pi * delays[..., None] * BAND.frequencies)
    )
    jd = dates(count, 1800)
    labels = {"pairs": LATTICE.pairs, "array": LATTICE, "band": BAND, "jd": jd}
    return Visibilities(data=data, lst=sidereal_hours(jd, SITE), **labels)


def halves_of(sky, rng, sigma):
    return with_noise(sky, rng, sigma), with_noise(sky, rng, sigma)


def estimate(halves, **options):
    usual = {"recipe": "paper", "fit_foregrounds": True, "shapes": SHAPE, "redundant": True}
    return estimate_power(halves[0], cross=halves[1], omega_pp=OMEGA_PP, **usual | options)


def scores(result, truth=0.0):
    table = result.averaged
    return (table["p_closure"].value - truth) / table["p_closure_noise"].value


@pytest.mark.parametrize("closure", ["phases", "amplitudes"])
def test_nulls_leak_without_the_fit_and_not_with_it(rng, closure):
    halves = halves_of(sky_with_nulls(20), rng, 0.002)
    plain = estimate(halves, closure=closure, fit_foregrounds=False)
    assert scores(plain)[:3].min() > 100
    assert "leakage" in said(plain)
    fitted = estimate(halves, closure=closure, options=Options(min_veff=0))
    assert np.abs(scores(fitted)).max() < 4
    assert "leakage" not in said(fitted)
    assert not fitted.samples["flagged"].any()


@pytest.mark.parametrize("closure", ["phases", "amplitudes"])
@pytest.mark.parametrize(("signal", "noise"), [(0.01, 0.002), (1.0, 1.0)])
def test_a_white_signal_comes_back_in_its_own_units(rng, closure, signal, noise):
    sky = with_white_signal(sky_with_nulls(60), rng, signal)
    table = estimate(halves_of(sky, rng, noise), closure=closure).averaged
    ratio = table["p_closure"].value / white_power(signal)
    assert ratio.mean() == pytest.approx(1, abs=0.12)
    # The fit takes the most from the lowest bin.
    assert ratio[0] == pytest.approx(1, abs=0.4)


def test_the_halves_share_no_noise_and_the_error_bars_are_right(rng):
    sky = sky_with_nulls(20)
    found = np.array([scores(estimate(halves_of(sky, rng, 0.5))) for _ in range(8)])
    assert abs(found.mean()) < 4 / np.sqrt(found.size)
    assert found.std() == pytest.approx(1, abs=0.2)


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1))
def test_no_phase_of_any_gain_changes_the_result(seed):
    rng = np.random.default_rng(seed)
    halves = halves_of(with_white_signal(sky_with_nulls(4), rng, 0.1), rng, 0.05)
    first, second = np.transpose(LATTICE.pairs)
    turned = []
    for half in halves:
        gains = np.exp(2j * np.pi * rng.uniform(size=(4, 7, BAND.n_channels)))
        turned.append(replace(half, data=half.data * gains[:, first] * gains[:, second].conj()))
    ours, theirs = (estimate(each, closure="both").averaged for each in (halves, turned))
    np.testing.assert_allclose(ours["p_closure"], theirs["p_closure"], rtol=1e-5)


def test_flagged_channels_leak_nothing(rng):
    halves = halves_of(sky_with_nulls(20), rng, 0.002)
    for half in halves:
        half.data[..., [30, 61, 62, 63, 100]] = np.nan
        half.data[np.arange(20), :, rng.integers(5, 149, 20)] = np.nan
    result = estimate(halves, closure="both")
    assert np.abs(scores(result)).max() < 4
    assert result.samples["flagged"].mean() < 0.15


def test_a_bin_with_no_data_changes_no_other(rng):
    halves = halves_of(with_white_signal(sky_with_nulls(6), rng, 0.1), rng, 0.05)
    fewer = [half.read(np.arange(1, 6), half.pairs) for half in halves]
    halves[0].data[0] = halves[1].data[0] = np.nan
    ours, theirs = (estimate(each, closure="both").averaged for each in (halves, fewer))
    np.testing.assert_allclose(ours["p_closure"], theirs["p_closure"], rtol=1e-6)


def test_rough_amplitudes_are_not_fitted(rng):
    first, second = np.transpose(LATTICE.pairs)
    gains = rng.lognormal(0, 0.2, (7, BAND.n_channels))
    halves = halves_of(sky_with_nulls(4), rng, 0.01)
    halves = [replace(half, data=half.data * gains[first] * gains[second]) for half in halves]
    with pytest.raises(InputError, match="ripples of more than 3%"):
        estimate(halves)
    chosen = estimate_power(halves[0], cross=halves[1], omega_pp=OMEGA_PP, shapes=SHAPE)
    assert "foregrounds are not fitted" in said(chosen)


def test_deep_halves_of_unlike_dishes_are_no_copies(rng):
    sky = sky_with_nulls(6)
    other = sky_with_nulls(6, seed=1).data
    sky = replace(sky, data=sky.data + 0.05 * rng.standard_normal((len(sky.pairs), 1)) * other)
    halves = halves_of(sky, rng, 1e-4)
    assert np.isfinite(estimate(halves).averaged["p_closure"]).all()
    noisy = with_noise(sky, rng, 0.05)
    with pytest.raises(InputError, match="same noise"):
        estimate((noisy, replace(noisy, data=2 * noisy.data)))


def test_a_transmitter_that_hides_in_the_phases_is_cut(rng):
    clean = with_white_signal(three_sources(dates(12), signal=0), rng, 0.05)
    halves = halves_of(clean, rng, 1.0)
    transmitter = Transmitter(slice(None), 101, azimuth=1.0, flux=300)
    ours, theirs = (
        estimate(each, clean=True, lst_bin=60) for each in ([*map(transmitter, halves)], halves)
    )
    assert list(ours.dropped["name"]) == [f"{BAND.frequencies[101] / 1e6:.3f} MHz"]
    noise = [result.averaged["p_closure_noise"].mean().value for result in (ours, theirs)]
    assert noise[0] == pytest.approx(noise[1], rel=0.2)


def test_a_burst_that_is_cut_sets_no_weight_of_raw_data(rng):
    sky = three_sources(dates(12), signal=0)
    halves = halves_of(with_white_signal(sky, rng, 0.05), rng, 1.0)
    first, second = (replace(half, calibrated=False) for half in halves)
    loud, louder = (
        estimate(
            (Transmitter(slice(2, 4), 77, azimuth=1.0, flux=flux)(first), second),
            model=sky,
            clean=True,
            lst_bin=60,
        )
        for flux in (300, 3000)
    )
    assert list(loud.dropped["name"]) == [f"{BAND.frequencies[77] / 1e6:.3f} MHz"]
    np.testing.assert_allclose(loud.averaged["p_closure"], louder.averaged["p_closure"], rtol=1e-6)


@pytest.mark.parametrize("closure", ["phases", "amplitudes"])
def test_a_smooth_signal_is_neither_seen_nor_expected(rng, closure):
    """The fit takes it for foreground, so no window may promise it to any bin."""
    sky = sky_with_nulls(40)
    delays = rng.uniform(-150e-9, 150e-9, (*sky.data.shape[:2], 1))
    turns = rng.random(delays.shape) + delays * BAND.frequencies
    data = replace(sky, data=sky.data + 0.1 * np.exp(2j * np.pi * turns))
    result = estimate(halves_of(data, rng, 1e-4), closure=closure)

    def smooth(k):
        # Its power lies in 300 ns, of the 10,240 ns that the channels span.
        return np.where(k < 0.083, white_power(0.1) * 10240 / 300, 0)

    noise = result.averaged["p_closure_noise"].value
    assert np.abs(result.averaged["p_closure"].value / noise).max() < 5
    assert (result.expected_power(smooth).value < noise).all()


@pytest.mark.parametrize("sigma", [4.0, 6.0])
def test_a_noisy_model_gives_the_scale_of_a_clean_one(rng, sigma):
    snapshots = sky_with_nulls(6)
    sky = bursts(snapshots, 16)
    halves = halves_of(bursts(with_white_signal(snapshots, rng, 0.1), 16), rng, 0.01)
    clean, noisy = (
        estimate(halves, model=model, lst_bin=30).averaged["p_closure"].value.mean()
        for model in (sky, with_noise(sky, rng, sigma))
    )
    assert noisy == pytest.approx(clean, rel=0.05)
