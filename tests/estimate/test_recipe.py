"""What a user gets who gives only the data, a flux scale and a beam."""

from dataclasses import replace

import dishes
import numpy as np
import pytest
from archives import as_file
from observing import LATTICE, dates, foregrounds, said, sky, uvdata, with_autocorrelations
from scipy.interpolate import interp1d
from seasons import joined
from support import BAND, OMEGA_PP, SITE, white_noise, white_power, with_random_gains

from triadspec import AntennaArray, Band, InputError, Options, estimate_power
from triadspec.instrument.reach import MOST_BASELINES, MOST_KINDS, affordable_reach
from triadspec.instrument.redundancy import vector_classes
from triadspec.instrument.spanning import no_longer_than
from triadspec.simulate.observatory import hera_350
from triadspec.studies.raw_campaign import irregular_core

# These take time, and change no power unless something is cut.
QUICK = {"null_tests": False, "injection": False}


def by_default(data, **settings):
    return estimate_power(data, **{"omega_pp": OMEGA_PP} | QUICK | settings)


def power(result):
    return float(np.mean(result.averaged["p_closure"].value))


def noise(result):
    return float(np.median(result.averaged["p_closure_noise"].value))


def snapshots(rng, count=12, signal=0.1):
    """Of one night, too far apart to see the same modes. The sources keep still in the beam."""
    still = foregrounds(dates(1))
    lone = [sky(dates(1), signal=0) for _ in range(count)]
    jd = dates(count, 600)
    labelled = replace(joined(lone), jd=jd, lst=still.lst[0] + np.arange(count) / 6)
    classes = vector_classes(LATTICE.vectors(still.pairs))
    modes = white_noise(rng, labelled.data.shape, signal)[:, abs(classes) - 1]
    return replace(
        labelled, data=labelled.data + np.where(classes[:, None] > 0, modes, modes.conj())
    )


def test_the_noise_of_one_raw_file_is_no_detection(season):
    (night,) = season.nights(1, noise=6, n_times=32)
    result = estimate_power(with_autocorrelations(night, 5900), sefd=5900, omega_pp=OMEGA_PP)
    scores = result.averaged["p_closure"] / result.averaged["p_closure_err"]
    assert abs(np.median(scores)) < 1
    assert noise(result) < white_power(6) / 50
    assert not result.summary["includes_noise"]
    chosen = result.summary["chosen"]
    assert (chosen["halves"], chosen["shapes"], chosen["closure"]) == (
        "integrations",
        ["all"],
        "both",
    )
    assert chosen["gain_time"] > 40
    assert len(result.null_tests) > 0
    assert result.summary["signal_loss"] is not None
    assert f"`lst_bin={chosen['lst_bin']:g}`" in said(result)


def test_the_listed_choices_give_the_same_result(season):
    data = replace(joined(season.nights(2, signal=0.3)), calibrated=True)
    first = by_default(data)
    chosen = dict(first.summary["chosen"])
    options = Options(**{name: chosen.pop(name) for name in Options.model_fields if name in chosen})
    again = by_default(data, options=options, **chosen)
    assert first.summary["halves"] == "nights"
    assert again.summary["chosen"] == {}
    np.testing.assert_array_equal(first.averaged["p_closure"], again.averaged["p_closure"])


def test_an_option_that_is_given_wins(season):
    data = replace(joined(season.nights(2, noise=6)), calibrated=True)
    given = {"shapes": ["equilateral"], "closure": "phases", "halves": "integrations"}
    given |= {"redundant": False, "lst_bin": 60}
    result = by_default(data, gain_time=0, clean=False, options=Options(buffer_ns=500), **given)
    assert {name: result.summary[name] for name in given} == given
    assert (result.summary["gain_time"], result.summary["cleaned"]) == (None, False)
    assert result.summary["options"]["buffer_ns"] == 500


def test_nights_that_barely_overlap_are_not_the_halves(season):
    early, late = season.nights(2, n_times=8)
    late = replace(late, jd=late.jd + 1 / 24, lst=late.lst + 1)
    result = by_default(replace(joined([early, late]), calibrated=True))
    assert result.summary["halves"] == "integrations"
    assert result.summary["hours"] * 3600 == pytest.approx(160, rel=1e-3)


def test_snapshots_of_other_skies_are_not_crossed_and_their_power_is_labelled(rng):
    result = by_default(snapshots(rng))
    assert power(result) == pytest.approx(white_power(0.1), rel=0.12)
    assert result.summary["includes_noise"]
    assert result.averaged["p_closure"].info.description == "includes the noise power"
    assert "includes the noise" in said(result)
    assert "includes the noise" in result.best_limit()
    assert "include the noise" in result.plot_spectrum()[0].figure.get_suptitle()


def test_quiet_data_are_not_averaged_before_closure_so_any_gains_cancel(season, rng):
    (night,) = season.nights(1, noise=0.1, signal=0.1, n_times=12)
    plain, scrambled = (
        by_default(data, model=season.model(12), fit_foregrounds=False)
        for data in (night, with_random_gains(night, rng))
    )
    assert plain.summary["gain_time"] is None
    np.testing.assert_allclose(scrambled.averaged["p_closure"], plain.averaged["p_closure"], 1e-5)


def test_noisy_data_with_unsteady_gains_are_not_averaged_either(season, rng):
    (night,) = season.nights(1, noise=6, n_times=16)
    phases = np.exp(2j * np.pi * rng.uniform(size=(16, 7, 1)))
    first, second = np.transpose(night.pairs)
    unsteady = replace(night, data=night.data * phases[:, first] * phases[:, second].conj())
    assert by_default(unsteady, model=season.model(16)).summary["gain_time"] is None


def test_calibrated_data_serve_as_the_model(season):
    (night,) = season.nights(1, noise=0.5, signal=0.5, n_times=12)
    result = by_default(night, model=replace(night, calibrated=True))
    assert not result.samples["flagged"].any()
    assert power(result) == pytest.approx(white_power(0.5), rel=0.3)


def test_both_feeds_are_used(season):
    east, north = (season.nights(1, n_times=6)[0] for _ in range(2))
    both, one = by_default(as_file(east, north)), by_default(as_file(east))
    assert both.summary["pol"] == "ee and nn"
    assert noise(both) / noise(one) == pytest.approx(0.71, abs=0.05)


def test_a_feed_that_cannot_be_used_is_left_out_and_named(season):
    east, north = (season.nights(1, n_times=6)[0] for _ in range(2))
    result = by_default(as_file(east, north), model=as_file(season.model(6)))
    assert result.summary["pol"] == "ee"
    assert "Left out the polarisation nn" in said(result)


def test_the_daytime_is_left_out(season):
    night, day = season.nights(2, n_times=6)
    day = replace(day, jd=day.jd + 182 * 0.99726957, data=3 * day.data)
    alone, mixed = (
        by_default(replace(joined(x), calibrated=True)) for x in ([night], [night, day])
    )
    np.testing.assert_allclose(mixed.averaged["p_closure"], alone.averaged["p_closure"], 1e-9)
    assert "Sun" in mixed.dropped["reason"][0]
    with pytest.raises(InputError, match=r"Sun is above the horizon.*keep_daytime"):
        by_default(replace(day, calibrated=True))


def test_a_narrow_band_gets_a_wider_buffer(rng):
    wide = snapshots(rng, signal=1e-3)
    narrow = replace(wide, data=wide.data[..., :82], band=Band(BAND.start, BAND.channel_width, 82))
    lowest = by_default(narrow, options=Options(delay_step=1)).averaged["p_closure"][0].value
    assert lowest < 3 * white_power(1e-3)


@pytest.mark.parametrize(
    "where", [np.s_[:, :, 70], np.s_[5, :, 70], np.s_[5, :, 69:72], np.s_[5, :, :]]
)
def test_interference_is_found_in_a_single_night(rng, where):
    data = snapshots(rng)
    expected = power(by_default(data))
    data.data[where] += white_noise(rng, data.data[where].shape[-2:] if where[0] == 5 else (21,), 8)
    assert power(by_default(data, clean=False)) > 3 * expected
    result = by_default(data)
    assert power(result) == pytest.approx(expected, rel=0.1)
    assert len(result.dropped) > 0


def test_sound_snapshots_lose_nothing_to_the_cleaning(rng):
    assert len(by_default(dishes.snapshots(rng, 12, 0.05, unlike=False)).dropped) == 0


@pytest.mark.parametrize("settings", [{}, {"triads": ["0-1-2"]}], ids=["all", "named"])
def test_nearly_equal_legs_do_not_raise_the_power(rng, monkeypatch, settings):
    monkeypatch.setattr(
        dishes, "LATTICE", AntennaArray({0: (0, 0, 0), 1: (20, 0, 0), 2: (42, 0, 0)})
    )
    data = dishes.snapshots(rng, 120, 0.02, unlike=False)
    settings |= {"omega_pp": dishes.OMEGA_PP}
    truth = white_power(0.02, dishes.OMEGA_PP)
    assert power(by_default(data, recipe="paper", **settings)) > 1.3 * truth
    assert power(by_default(data, **settings)) == pytest.approx(truth, rel=0.12)


@pytest.mark.slow
def test_the_loss_between_unlike_dishes_is_divided_out():
    data = dishes.snapshots(np.random.default_rng(0), 60, 0.02, unlike=True)

    def recovered(**settings):
        result = by_default(data, omega_pp=dishes.OMEGA_PP, **settings)
        median = np.median(result.averaged["p_closure"].value)
        return median / white_power(0.02, dishes.OMEGA_PP), result

    share, result = recovered(injection=True)
    assert share == pytest.approx(1, abs=0.1)
    assert "differences between redundant copies" in said(result)
    # Two beams that point apart also pass less of the sky, which no average of copies causes.
    small = {"shapes": ["equilateral:14.6"], "closure": "phases"}
    apart = recovered(redundant=False, **small)[0]
    assert recovered(recipe="paper", redundant=True, **small)[0] / apart < 0.91
    assert recovered(**small)[0] / apart > 0.93


@pytest.mark.parametrize("recipe", ["auto", "paper"])
@pytest.mark.parametrize("kind", ["linear", "nearest"])
def test_integrations_that_were_interpolated_are_not_crossed(season, kind, recipe):
    season.step = 20
    (coarse,) = season.nights(1, noise=3, n_times=9)
    finer = np.linspace(0, 8, 17) + np.append(np.full(16, 0.01), 0)
    jd, lst = (np.interp(finer, np.arange(9), each) for each in (coarse.jd, coarse.lst))
    data = interp1d(np.arange(9), coarse.data, kind, axis=0)(finer)
    fine = replace(coarse, data=data, jd=jd, lst=lst, calibrated=True)
    with pytest.raises(InputError, match="share their noise"):
        by_default(fine, recipe=recipe, lst_bin=200)


def test_a_drifting_sky_without_noise_is_not_taken_for_shared_noise():
    result = by_default(replace(foregrounds(dates(24)), location=SITE), clean=False)
    assert result.summary["halves"] == "integrations"


def smoothed(data):
    mixed = data.data[..., :-2] / 4 + data.data[..., 1:-1] / 2 + data.data[..., 2:] / 4
    return replace(data, data=mixed, band=Band(BAND.frequencies[1], BAND.channel_width, 152))


def limits_over_truth(result, signal):
    table = result.averaged
    return (
        table["delta_sq_upper"].value * 2 * np.pi**2 / table["k"].value ** 3 / white_power(signal)
    )


@pytest.mark.parametrize("recipe", ["auto", "paper"])
def test_hann_smoothing_is_seen_without_halves(rng, recipe):
    result = by_default(smoothed(snapshots(rng)), recipe=recipe)
    assert result.summary["channel_response"]["smoothing"] == 1
    assert power(result) == pytest.approx(white_power(0.1), rel=0.2)
    assert limits_over_truth(result, 0.1).min() > 1


def test_where_gaps_hide_the_smoothing_only_safe_limits_are_given(rng):
    data = smoothed(snapshots(rng))
    data.data[..., 5::12] = np.nan
    result = by_default(data, recipe="paper")
    found = limits_over_truth(result, 0.1)
    assert np.nanmin(found) > 1
    assert 5 < np.isfinite(found).sum() < found.size
    assert "channel_response" in said(result)


@pytest.mark.parametrize("recipe", ["auto", "paper"])
def test_phase_two_data_need_their_beam(recipe):
    with pytest.raises(InputError, match=r"Phase II.*`beam`"):
        estimate_power(uvdata(telescope="HERA"), recipe=recipe)


def pointed(night, degrees):
    centre = [np.sin(np.radians(degrees)), 0, np.cos(np.radians(degrees))]
    return replace(night, pointing=np.tile(centre, (night.jd.size, 1)), calibrated=True)


def test_nights_with_other_pointings_are_kept_apart(season):
    fields = [season.nights(2, noise=0.1, signal=0.5, n_times=4) for _ in range(2)]
    fields[1] = [replace(night, jd=night.jd + 2 * 0.99726957) for night in fields[1]]
    nights = [pointed(night, 30 * n) for n, field in enumerate(fields) for night in field]
    data = replace(joined(nights), pointing=np.concatenate([night.pointing for night in nights]))
    result = by_default(data)
    assert result.summary["n_lst_bins"] == 2
    assert power(result) == pytest.approx(white_power(0.5), rel=0.25)
    with pytest.raises(InputError, match="another pointing"):
        by_default(nights[0], cross=nights[2])


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"recipe": "paper", "cleaning": {"threshold": 4}}, "threshold"),
        ({"clean": False, "cleaning": {"excess": 3}}, "excess"),
        ({"min_flux": 1}, "min_flux"),
        ({"shapes": ["all"], "options": Options(estimator="phasor")}, "estimator"),
        ({"null_tests": False, "false_alarm": 0.1}, "false_alarm"),
        ({"recipe": "paper", "average": "median"}, "median"),
        ({"sefd_lst": 3}, "sefd_lst"),
        ({"channel_response": "han"}, "channel_response"),
    ],
)
def test_an_option_without_effect_is_refused_before_any_file_is_opened(settings, named):
    with pytest.raises(InputError, match=named):
        estimate_power("absent.uvh5", omega_pp=OMEGA_PP, **settings)


def test_the_baselines_of_a_large_array_are_bounded():
    hera = hera_350()
    pairs = no_longer_than(hera, hera.pairs, affordable_reach(hera, hera.pairs))
    assert MOST_BASELINES / 2 < len(pairs) <= MOST_BASELINES
    places = np.random.default_rng(0).uniform(0, 200, (60, 2))
    scattered = AntennaArray({n: (x, y, 0) for n, (x, y) in enumerate(places)})
    pairs = no_longer_than(scattered, scattered.pairs, affordable_reach(scattered, scattered.pairs))
    assert MOST_KINDS / 2 < abs(vector_classes(scattered.vectors(pairs))).max() <= MOST_KINDS
    core = irregular_core(7, np.random.default_rng(0))
    assert no_longer_than(core, core.pairs, affordable_reach(core, core.pairs)) == core.pairs
