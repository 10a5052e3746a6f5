"""Cross-power, its errors, weights, coherent averages and in-painting."""

from dataclasses import replace

import numpy as np
import pytest
import support
from hypothesis import given
from hypothesis import strategies as st
from support import OMEGA_PP, foregrounds, white_power, with_noise, with_white_signal

from triadspec import AntennaArray, Options, estimate_power
from triadspec.estimate.averaging import average
from triadspec.estimate.samples import measure_samples
from triadspec.estimate.weights import minimum_variance_weights
from triadspec.simulate.foregrounds import foreground_visibilities
from triadspec.sky.synthetic import synthetic_sky


def estimate(data, model, **settings):
    return estimate_power(data, model=model, omega_pp=OMEGA_PP, **settings)


def cross_power(model, rng, sigma=0.1, **settings):
    first, second = (with_noise(model, rng, sigma) for _ in range(2))
    return estimate(first, model, cross=second, **settings)


def test_cross_power_of_noise_is_zero_and_its_bars_cover_68_percent(rng):
    results = [cross_power(foregrounds(60), rng) for _ in range(50)]
    for table, name in [("averaged", "p_closure"), ("spectra", "p_closure"), ("spectra", "p_vis")]:
        rows = [getattr(result, table) for result in results]
        rows = [t[~t["in_wedge"]] if table == "spectra" else t for t in rows]
        scores = np.concatenate([(t[name] / t[f"{name}_err"]).value for t in rows])
        assert 0.63 <= np.mean(np.abs(scores) <= 1) <= 0.73
        assert abs(scores.mean()) < 0.1
    against_floor = [
        (r.averaged["p_closure"] / r.averaged["p_closure_noise"]).value for r in results
    ]
    assert np.std(against_floor) == pytest.approx(1, abs=0.08)


def test_cross_power_keeps_the_signal_and_auto_power_adds_the_noise(rng):
    model = foregrounds(200)
    sky = with_white_signal(model, rng, 0.02)
    first, second = (with_noise(sky, rng, 0.02) for _ in range(2))
    crossed, auto = (
        estimate(first, model, cross=other, triads=["0-1-12", "0-2-25"]) for other in (second, None)
    )
    assert crossed.averaged["p_closure"].value.mean() == pytest.approx(white_power(0.02), rel=0.07)
    assert auto.averaged["p_closure"].value.mean() == pytest.approx(2 * white_power(0.02), rel=0.07)
    row = crossed.averaged[5]
    limit = (row["p_closure"] + 2 * max(row["p_closure_err"], row["p_closure_noise"])) * row[
        "k"
    ] ** 3
    assert row["delta_sq_upper"].to_value("mK2") == pytest.approx(
        limit.value / (2 * np.pi**2) / row["coherence"]
    )


def nights(model, count, rng, sigma):
    """The same LSTs on successive sidereal days, each with its own noise."""
    days = np.repeat(np.arange(count), len(model.jd)) * 0.99726957
    repeated = model.read(np.tile(np.arange(len(model.jd)), count), model.pairs)
    return with_noise(replace(repeated, jd=repeated.jd + days), rng, sigma)


def test_coherent_averages_lower_the_noise_and_keep_the_signal(rng):
    model = foregrounds(100)
    noise = estimate(nights(model, 4, rng, 0.05), model, lst_bin=60, triads=["0-1-12"])
    assert noise.samples["n_coherent"].max() == 4
    assert noise.averaged["p_closure"].value.mean() == pytest.approx(
        white_power(0.05) / 4, rel=0.08
    )
    # Two separate copies of the 14.6 m triangle, one of them pointing down.
    grid = {
        0: (0, 0, 0),
        1: (1, 0, 0),
        2: (0.5, 0.866, 0),
        3: (5, 0.866, 0),
        4: (5.5, 0, 0),
        5: (6, 0.866, 0),
    }
    array = AntennaArray({n: 14.608 * np.array(xyz) for n, xyz in grid.items()})
    sky = support.scene(synthetic_sky(2.0, seed=1), model.jd, array=array)
    model = replace(
        model, array=array, pairs=array.pairs, data=foreground_visibilities(sky, engine="direct")
    )
    triads = {"triads": ["0-1-2", "3-4-5"], "redundant": True}
    for add, expected in ((with_noise, 0.5), (with_white_signal, 1)):
        result = estimate(add(model, rng, 0.02), model, **triads)
        assert result.summary["n_members"] == {"0-1-2": 2}
        for name in ("p_closure", "p_vis"):
            assert result.averaged[name].value.mean() == pytest.approx(
                expected * white_power(0.02), rel=0.08
            )


def test_alternate_integrations_are_two_halves(rng):
    model = foregrounds(10)
    twice = model.read(np.repeat(np.arange(10), 2), model.pairs)
    data = with_noise(replace(twice, jd=twice.jd + np.tile([0, 10 / 86400], 10)), rng, 0.1)
    halves = [data.read(np.arange(start, 20, 2), data.pairs) for start in (0, 1)]
    expected = estimate(halves[0], model, cross=halves[1]).averaged["p_closure"]
    np.testing.assert_allclose(
        estimate(data, model, alternate=True).averaged["p_closure"], expected
    )


def test_weights_lower_the_error_and_ignore_the_data(rng):
    model = foregrounds(40)
    sigma = np.where(np.arange(40) % 2, 0.05, 0.1)[:, None] * np.ones(21)
    model = replace(model, weights=sigma**-2)
    scatter = {}
    for weighting in ("uniform", "inverse_variance"):
        options = Options(weighting=weighting)
        tables = [
            cross_power(model, rng, sigma[..., None], options=options).averaged for _ in range(20)
        ]
        scatter[weighting] = np.std([table["p_closure"].value for table in tables])
        scores = [(table["p_closure"] / table["p_closure_noise"]).value for table in tables]
        assert np.std(scores) == pytest.approx(1, abs=0.12)
    # Variances in the ratio 16 : 1 alone give a gain of 17 / 8.
    assert scatter["uniform"] / scatter["inverse_variance"] > 2
    setup = support.setup(weighting="inverse_variance")
    quiet, loud = (
        measure_samples(with_noise(model, rng, s), setup, model=model) for s in (0.01, 1)
    )
    np.testing.assert_array_equal(quiet.joint_weight, loud.joint_weight)


@given(st.integers(0, 1000))
def test_no_positive_weights_beat_the_optimal_ones(seed):
    rng = np.random.default_rng(seed)
    factors = rng.uniform(size=(6, 9)) ** 3
    covariance = factors @ factors.T
    best = minimum_variance_weights(covariance)
    candidates = np.vstack([best / best.sum(), rng.dirichlet(np.ones(6), 300)])
    variances = np.einsum("ci,ij,cj->c", candidates, covariance, candidates)
    assert best.min() >= 0
    assert variances[0] <= variances.min() * 1.001


@given(st.integers(0, 1000), st.integers(2, 30))
def test_the_jackknife_counts_only_independent_blocks(seed, n):
    values = np.random.default_rng(seed).normal(size=n)
    expected = values.std(ddof=1) / np.sqrt(n)
    assert average(values, np.ones(n)).error == pytest.approx(expected)
    repeated = average(np.tile(values, 5), np.ones(1), np.tile(np.arange(n), 5))
    assert repeated.error == pytest.approx(expected)
    shared = average(np.tile(values[:, None], 4), np.ones(1), over_triads=True)
    assert shared.error == pytest.approx(expected)


def test_in_painting_hides_the_foregrounds_and_its_loss_is_as_measured(rng):
    model = foregrounds(200)
    clean = with_white_signal(model, rng, 0.01)
    gappy = replace(clean, data=clean.data.copy())
    gappy.data[..., [40, 70, 77, 78, 90]] = np.nan
    before, after = (estimate(data, model, triads=["0-1-12", "0-2-25"]) for data in (clean, gappy))
    response = after.spectra["inpaint_response"][after.spectra["delay"].value > 2000]
    assert 0.8 < response.mean() < 0.97
    for name in ("p_closure", "p_vis"):
        ratio = (after.averaged[name] / before.averaged[name]).value
        assert ratio.mean() == pytest.approx(1, abs=0.02)
        np.testing.assert_allclose(ratio, 1, atol=0.2)


def test_in_painting_loses_nothing_when_each_night_has_its_own_gap(rng):
    model = foregrounds(100)
    repeated = nights(with_white_signal(model, rng, 0.01), 8, rng, sigma=0)
    settings = {"lst_bin": 20, "triads": ["0-1-12"]}
    clean = estimate(repeated, model, **settings).averaged["p_closure"]
    for night, data in enumerate(np.split(repeated.data, 8)):
        data[..., 55 + 5 * night : 59 + 5 * night] = np.nan
    ratio = (estimate(repeated, model, **settings).averaged["p_closure"] / clean).value
    assert ratio[8:].mean() == pytest.approx(1, abs=0.015)


def test_limits_allow_for_the_signal_that_noise_hides(rng):
    model = foregrounds(20)
    model = replace(model, data=np.full_like(model.data, 10))
    sky = with_white_signal(model, rng, 1.0)
    first, second = (nights(sky, 150, rng, sigma=10.0) for _ in range(2))
    settings = {"lst_bin": 20, "triads": ["0-1-12"]}
    truth = estimate(sky, model, **settings).averaged["p_closure"].value
    noisy = estimate(first, model, cross=second, **settings)
    table = noisy.averaged
    # Each leg keeps (π/4) e⁻¹ (I₀(1/2) + I₁(1/2))² of its power at a signal-to-noise ratio of 1.
    np.testing.assert_allclose(table["coherence"], 0.5045**3, atol=0.005)
    assert table["p_closure"].value.mean() < 0.25 * truth.mean()
    assert (
        np.median(table["delta_sq_upper"].value / (truth * table["k"].value ** 3 / 2 / np.pi**2))
        > 1
    )
    assert any("Noise leaves only 13%" in note for note in noisy.notes)
    assert np.isnan(
        estimate(first, None, cross=second, **settings).averaged["delta_sq_upper"]
    ).all()


def test_the_same_lst_on_other_nights_is_no_new_sky(rng):
    model = foregrounds(20)
    sky = with_white_signal(model, rng, 0.01)
    once, often = (estimate(data, model).averaged for data in (sky, nights(sky, 5, rng, sigma=0)))
    np.testing.assert_allclose(often["p_closure_err"], once["p_closure_err"])


def test_long_bins_of_lst_draw_a_warning():
    model = foregrounds(41, 1.0, 1.0 + 400 / 3600)
    for seconds, warned in ((5, False), (400, True)):
        notes = estimate(model, model, lst_bin=seconds, triads=["0-1-8"]).notes
        assert any("sky drifts" in note for note in notes) == warned
