"""Baselines whose times differ, and channels that were filled in before."""

import numpy as np
import pytest
from observing import assert_same, dates, estimate, foregrounds, said, shipped, sky, uvdata
from support import with_noise

from triadspec import AntennaArray, Band, InputError, Options
from triadspec.visibilities.observation import Observation

LONG = AntennaArray({0: (0, 0, 0), 1: (14.6, 0, 0), 2: (7.3, 12.6, 0), 3: (150, 20, 0)})


def averaged_by_baseline(fine, pairs, seconds):
    """pyuvdata's average, with the fringes stopped, on ``pairs`` alone."""
    short = fine.select(bls=pairs, inplace=False)
    short.downsample_in_time(min_int_time=seconds)
    rest = fine.select(bls=[p for p in fine.get_antpairs() if p not in pairs], inplace=False)
    return short.fast_concat(rest, "blt")


def test_baseline_dependent_times_lose_no_amplitude():
    settings = {"array": LONG, "sources": [(0.3, -30.7, 20)]}
    fine = uvdata(foregrounds(dates(16), **settings))
    observed = Observation(averaged_by_baseline(fine, [(0, 1), (0, 2), (1, 2)], 80))
    middles = dates(16).reshape(2, 8).mean(axis=1)
    np.testing.assert_allclose(observed.jd, middles, rtol=0, atol=1e-8)
    found = observed.read(np.arange(2), LONG.pairs)
    # A plain mean would lose a quarter of the amplitude on the long baselines.
    np.testing.assert_allclose(found.data, foregrounds(middles, **settings).data, rtol=2e-3)
    np.testing.assert_allclose(found.weights, 80, rtol=1e-3)
    assert "baseline-dependent" in " ".join(observed.notes)


def test_no_noise_enters_two_integrations(rng):
    noise = with_noise(foregrounds(dates(16), array=LONG, sources=[]), rng, 1.0)
    mixed = averaged_by_baseline(uvdata(noise), [(0, 1), (0, 2)], 40)
    mixed.flag_array[np.flatnonzero(mixed.ant_2_array == 3)[0], 7] = True
    data = Observation(mixed).read(np.arange(4), LONG.pairs).data
    assert np.nanmean(np.abs(data) ** 2, axis=(0, 2)) == pytest.approx(1 / 4, rel=0.15)
    assert abs(np.nanmean(data[1:] * data[:-1].conj())) < 0.02
    assert np.isnan(data).sum() == 1


def test_baselines_too_long_to_average_are_left_out():
    array = AntennaArray(LONG.positions | {3: (900, 0, 0)})
    fine = uvdata(sky(dates(8), array=array))
    result = estimate(averaged_by_baseline(fine, [(0, 1), (0, 2), (1, 2)], 80))
    assert set(result.spectra["triad"]) == {"0-1-2"}
    assert "could lose 1% of its power" in result.summary["dropped_triads"]["0-1-3"]


def test_real_baseline_dependent_averages_close_every_triad():
    observed = Observation(shipped("hera_cal", "zen.2459122.30030.sum.bda.downsampled.uvh5"))
    assert observed.durations == pytest.approx([77.3], abs=0.1)
    assert np.isfinite(observed.read(np.arange(1), observed.pairs).data).mean() > 0.99


def test_times_that_differ_slightly_between_baselines(rng):
    data = uvdata()
    data.time_array = data.time_array + rng.uniform(-1, 1, data.Nblts) / 86400
    assert_same(result := estimate(data), estimate(sky()))
    assert "times that differ" in said(result)


def test_averages_over_nights_are_not_taken_to_overlap():
    data = uvdata()
    data.integration_time = np.where(data.ant_1_array == 0, 400.0, 150.0)
    data.select(blt_inds=np.flatnonzero((data.ant_1_array != 5) | (np.arange(data.Nblts) < 21)))
    np.testing.assert_array_equal(Observation(data).jd, dates(4))


@pytest.mark.parametrize("nsample", [0, -1])
def test_channels_filled_upstream_are_gaps(nsample):
    filled, flagged = uvdata(), uvdata()
    filled.data_array[:, [60, 61, 90], 0] = foregrounds(dates(4)).data.reshape(-1, 154)[
        :, [60, 61, 90]
    ]
    filled.nsample_array[:, [60, 61, 90]] = nsample
    flagged.flag_array[:, [60, 61, 90]] = True
    # Two whole integrations were filled in too.
    filled.nsample_array[21:63], flagged.flag_array[21:63] = nsample, True
    assert_same(result := estimate(filled), estimate(flagged))
    assert result.summary["n_inpainted"] == 3 * 2 * 15
    assert "nsample 0, which count as gaps" in said(result)


def test_nsample_that_was_never_set_marks_nothing():
    data = uvdata()
    data.nsample_array[:] = 0
    assert_same(result := estimate(data), estimate(sky()))
    assert "nsample 0 everywhere" in said(result)


def test_a_band_that_was_filled_in_whole_holds_no_data():
    data = uvdata()
    data.nsample_array[:, 10:] = 0
    with pytest.raises(InputError, match=r"Everything is flagged.*nsample 0"):
        estimate(data, band=(154, 167))


def test_a_model_may_be_filled_in():
    model, options = uvdata(foregrounds(dates(4))), Options(min_dynamic_range=0)
    expected = estimate(sky(), model=model, options=options)
    model.nsample_array[:, 50:90] = 0
    assert_same(estimate(sky(), model=model, options=options), expected)


@pytest.mark.slow
def test_the_mwas_coarse_channel_edges_name_the_option_that_fills_them(monkeypatch):
    monkeypatch.setattr("observing.BAND", Band(152e6, 20e3, 768))
    data, settings = sky(dates(2)), {"shapes": ["equilateral:14.6"]}
    expected = estimate(data, **settings).averaged["p_closure"].value.mean()
    # 80 kHz at each end of every 1.28 MHz, and its middle.
    data.data[..., np.isin(np.arange(16, 784) % 64, [0, 1, 2, 3, 32, 60, 61, 62, 63])] = np.nan
    with pytest.raises(InputError, match=r"Options\(max_gap=8\)"):
        estimate(data, **settings)
    filled = estimate(data, options=Options(max_gap=8), **settings)
    flat = filled.expected_power(lambda k: np.full(k.shape, expected)).value.mean()
    assert filled.averaged["p_closure"].value.mean() == pytest.approx(flat, rel=0.2)
