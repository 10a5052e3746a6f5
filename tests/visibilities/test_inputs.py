"""Whatever form a user's visibilities take, the result is the same or the refusal is clear."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import support
from astropy import units
from support import OMEGA_PP, SITE, estimate_plainly

from triadspec import AntennaArray, InputError, Options
from triadspec.estimate.measure import sizes
from triadspec.instrument.site import drift_scan_dates, sidereal_hours
from triadspec.simulate.foregrounds import foreground_visibilities
from triadspec.sky.sources import Sources
from triadspec.visibilities.export import to_uvdata

# Three unequal sources: one alone has no closure phase, and would hide a wrong sign.
SKY = Sources(*np.array([[358, 3, 1.5], [-29, -33, -27], [30, 11, 4], [-0.8, -0.5, -1.1]], float))


@cache
def arrays(count=6):
    jd = drift_scan_dates(23.9, 0.1, count, SITE)
    data = foreground_visibilities(support.scene(SKY, jd), engine="direct")
    model = replace(support.foregrounds(count), data=data, jd=jd, lst=sidereal_hours(jd, SITE))
    return support.with_white_signal(model, np.random.default_rng(0), 0.01), model


@pytest.fixture
def data():
    return to_uvdata(arrays()[0], SITE)


@pytest.fixture
def model():
    return to_uvdata(arrays()[1], SITE)


def estimate(data, model, **settings):
    return estimate_plainly(data, model=model, **{"omega_pp": OMEGA_PP} | settings)


def assert_same(result, rtol=1e-7, columns=("p_closure", "p_vis")):
    expected = estimate(*arrays())
    assert len(result.spectra) == len(expected.spectra)
    for name in ("k", *columns):
        np.testing.assert_allclose(result.spectra[name], expected.spectra[name], rtol=rtol)


def noted(result, text):
    return any(text in note for note in result.notes)


@pytest.mark.parametrize("kind", ["uvh5", "uvfits", "miriad"])
def test_file_formats(tmp_path, data, model, kind):
    if kind == "uvfits":
        data.phase_to_time(data.time_array[0])
    getattr(data, f"write_{kind}")(str(tmp_path / f"dâta set.{kind}"))
    # MIRIAD keeps single precision.
    assert_same(
        estimate(tmp_path / f"dâta set.{kind}", model), rtol=2e-3 if kind == "miriad" else 1e-5
    )


@pytest.mark.parametrize("axis", ["times", "bls", "freq_chans"])
def test_several_files_in_chunks(tmp_path, data, model, axis, monkeypatch):
    values = {
        "times": np.unique(data.time_array),
        "bls": data.get_antpairs(),
        "freq_chans": list(range(154)),
    }[axis]
    half = len(values) // 2
    for name, part in (("a", values[half:]), ("b", values[:half])):
        data.select(**{axis: part}, inplace=False).write_uvh5(str(tmp_path / name))
    monkeypatch.setattr(sizes, "CHUNK_BYTES", 1)
    assert_same(estimate([tmp_path / "a", tmp_path / "b"], model))


def test_files_that_overlap(data, model):
    flagged, other = data.copy(), data.copy()
    flagged.flag_array[:, 10:90] = True
    other.data_array *= 2
    assert_same(estimate([data, flagged], model))
    with pytest.raises(InputError, match="different data for the same time"):
        estimate([data, other], model)


def test_any_order_and_conjugation(tmp_path, data, model, rng):
    data.conjugate_bls(np.flatnonzero(rng.random(data.Nblts) < 0.5))
    data.reorder_blts(rng.permutation(data.Nblts))
    model.conjugate_bls("ant2<ant1")
    model.reorder_blts("baseline")
    data.reorder_freqs(channel_order="-freq")
    data.write_uvh5(str(tmp_path / "data.uvh5"), run_check=False)
    assert_same(estimate(data, model))
    assert_same(estimate(tmp_path / "data.uvh5", model))


def test_renumbered_antennas_and_triads_in_any_order():
    new = {0: 40, 1: 7, 2: 19, 8: 3, 12: 100, 25: 0, 53: 8}

    def renumbered(v):
        array = AntennaArray({new[n]: xyz for n, xyz in v.array.positions.items()})
        return to_uvdata(
            replace(v, array=array, pairs=[(new[i], new[j]) for i, j in v.pairs]), SITE
        )

    names = dict.fromkeys(estimate(*arrays()).spectra["triad"])
    triads = [[new[int(n)] for n in name.split("-")][::-1] for name in names]
    assert_same(estimate(*map(renumbered, arrays()), triads=triads))


def test_spectral_windows(data, model):
    data.flex_spw_id_array, data.spw_array, data.Nspws = np.arange(154) // 80, np.arange(2), 2
    data.reorder_freqs(spw_order=[1, 0])
    assert_same(estimate(data, model))
    data.select(freq_chans=np.delete(np.arange(154), [30, 31]), run_check=False)
    with pytest.raises(InputError, match="gap or uneven"):
        estimate(data, model)


def test_the_band_is_inclusive_and_takes_units(data, model):
    limits = support.BAND.frequencies[[10, 149]]
    for band in (limits / 1e6, limits * units.Hz):
        assert estimate(data, model, band=band).summary["n_channels"] == 140
    assert_same(estimate(data, model, band=(152, 167)))


@pytest.mark.parametrize("pol", ["ee", "EE", "xx", "Xx"])
@pytest.mark.parametrize("oriented", [True, False])
def test_polarisation_names(data, model, pol, oriented):
    other = data.copy()
    other.polarization_array, other.data_array = np.array([-6]), 3 * other.data_array
    both = other.fast_concat(data, "polarization")
    if not oriented:
        both.telescope.set_feeds_from_x_orientation(None)
    assert_same(estimate(both, model, pol=pol))
    with pytest.raises(InputError, match=r"UVData holds (nn, ee|yy, xx)"):
        estimate(both, model, pol="pI")


def test_a_north_facing_x_feed_is_not_east(data, model):
    data.telescope.set_feeds_from_x_orientation("north", polarization_array=[-5])
    with pytest.raises(InputError, match="no usable polarisation 'nn'"):
        estimate(data, model)


def test_flux_conventions(data, model):
    for uvdata in (data, model):
        uvdata.pol_convention = "sum"
        uvdata.data_array /= 2
    assert_same(estimate(data, model))
    for uvdata in (data, model):
        uvdata.polarization_array = np.array([1])
        uvdata.data_array *= 2
    assert_same(estimate(data, model, pol="pi"))


def test_kelvin_steradians(data, model):
    per_kelvin = units.K.to(
        "Jy", equivalencies=units.brightness_temperature(data.freq_array * units.Hz, 1 * units.sr)
    )
    data.data_array /= per_kelvin[:, None]
    data.vis_units = "K str"
    assert_same(estimate(data, model))


def test_uncalibrated_data(model, rng):
    raw = to_uvdata(replace(support.with_random_gains(arrays()[0], rng), calibrated=False), SITE)
    assert_same(result := estimate(raw, model), rtol=1e-6, columns=["p_closure"])
    assert np.isnan(result.spectra["p_vis"]).all()
    assert noted(result, "p_vis is left empty")
    with pytest.raises(InputError, match="V_eff needs a flux scale"):
        estimate(raw, None)


def test_raw_data_and_a_catalogue_are_enough(tmp_path, rng):
    raw = to_uvdata(
        replace(support.with_random_gains(arrays()[0], rng), calibrated=False),
        SITE,
        telescope="HERA",
    )
    rows = np.column_stack([SKY.ra, SKY.dec, SKY.flux, SKY.alpha])
    np.savetxt(tmp_path / "sky.csv", rows, delimiter=",", header="RAJ2000,DEJ2000,Fintwide,alpha")
    result = estimate_plainly(raw, catalogue=tmp_path / "sky.csv")
    assert_same(result, rtol=1e-3, columns=["p_closure"])


def test_calibrated_data_alone(data):
    assert_same(result := estimate(data, None), rtol=1e-3)
    assert np.isnan(result.samples["dynamic_range"]).all()
    assert noted(result, "the flux scale is that of the data")


def test_a_model_on_other_dates_and_a_finer_grid(data):
    fine = arrays(31)[1]
    later = to_uvdata(replace(fine, jd=fine.jd + 40 * 0.9972695663), SITE)
    assert_same(estimate(data, later))
    partial = estimate(data, later.select(times=np.unique(later.time_array)[:13], inplace=False))
    assert len(np.unique(partial.samples["jd"])) == 3
    assert noted(partial, "Dropped 3 of 6 integrations")
    with pytest.raises(InputError, match="no integration within 60 s"):
        estimate(data, to_uvdata(replace(fine, jd=fine.jd + 0.25), SITE))


def test_flags_nan_and_zeros_never_enter_a_transform(data, model):
    results = []
    for value, flag in ((1e9, True), (np.nan, False), (0, False), (np.inf, False)):
        spoilt = data.copy()
        for rows, channels in ((slice(None), [50, 81]), (0, slice(100, 120))):
            spoilt.data_array[rows, channels], spoilt.flag_array[rows, channels] = value, flag
        results.append(estimate(spoilt, model))
        np.testing.assert_array_equal(
            results[-1].spectra["p_closure"], results[0].spectra["p_closure"]
        )
    samples = results[0].samples
    assert set(samples["triad"][samples["reason"] == "wide_gap"]) == {
        f"0-1-{n}" for n in (2, 8, 12, 25, 53)
    }
    assert set(samples["n_inpainted"]) == {0, 2}
    assert noted(results[0], "In-painted")
    ratio = results[0].averaged["p_closure"] / estimate(*arrays()).averaged["p_closure"]
    assert np.median(ratio.value) == pytest.approx(1, abs=0.15)


def test_dead_antennas_missing_baselines_and_autocorrelations():
    total, model = arrays()
    data = np.concatenate([total.data, np.ones((6, 1, 154))], axis=1)
    data[:, :6] = 0
    pairs = [*total.pairs, (1, 1)]
    uvdata = to_uvdata(replace(total, data=data, pairs=pairs), SITE)
    uvdata.select(bls=[pair for pair in pairs if pair != (8, 12)])
    result = estimate(uvdata, model)
    assert len(set(result.spectra["triad"])) == 9
    assert all(name.startswith("1-") for name in result.spectra["triad"])
    assert result.summary["dropped_triads"]["1-8-12"] == "baseline 8-12 is missing"
    assert noted(result, "Left out 0-1-2, 0-1-8, 0-1-12, 0-1-25, 0-1-53: antenna 0 has no usable")


def test_a_model_at_half_the_flux_or_short_of_antennas_is_named(data, model):
    assert not noted(estimate(data, model), "as bright")
    model.data_array /= 2
    model.select(antenna_nums=[1, 2, 8, 12])
    result = estimate(data, model)
    assert noted(result, "2 times as bright as the model")
    assert noted(result, "antenna 0 has no usable data in the model")


def test_leakage_that_no_model_flags_draws_a_warning(rng):
    model = support.foregrounds(40)
    data = support.with_white_signal(model, rng, 0.001)
    assert noted(estimate(data, None), "A few samples dominate")
    assert not noted(estimate(data, model), "A few samples dominate")


def test_triads_by_shape(data, model):
    names = set(estimate(data, model, shapes=["equilateral:14.6"]).spectra["triad"])
    assert names == {"0-1-12"}
    assert "1-2-8" in estimate(data, model, shapes="linear").spectra["triad"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"band": (100, 120)}, "outside the data"),
        ({"band": (152e6, 167e6)}, "in Hz. Give it in MHz: 152 167"),
        ({"band": (152, 152.3)}, "needs at least 8"),
        ({"band": (152, 153)}, "No delay lies outside the wedge"),
        ({"band": (155, 160)}, "Every sample is flagged.*buffer_ns='auto'"),
        ({"options": Options(delay_step=100)}, "Lower the step or the buffer"),
        ({"triads": ["0-1-99"]}, "antenna 99"),
        ({"shapes": ["round"]}, "Unknown triad shape"),
        ({"omega_pp": None}, "needs the primary beam"),
        ({"omega_pp": -1}, "omega_pp.*greater than 0"),
        ({"alternate": True}, "No two successive"),
        ({"options": Options(min_veff=1e5)}, "Every sample is flagged, most because V_eff"),
        ({"options": Options(correct_bias=True)}, "Give a beam"),
    ],
)
def test_bad_settings_are_refused(data, model, settings, message):
    with pytest.raises(InputError, match=message):
        estimate(data, model, **settings)


def test_bad_data_are_refused(tmp_path, data, model):
    data.write_uvh5(str(tmp_path / "whole.uvh5"))
    (tmp_path / "cut.uvh5").write_bytes((tmp_path / "whole.uvh5").read_bytes()[:100_000])
    flagged, moved = data.copy(), data.copy()
    flagged.flag_array[:] = True
    moved.telescope.antenna_positions[3] += 5
    for given, message in [
        (data.select(antenna_nums=[0, 1], inplace=False), "needs three"),
        (flagged, "Everything is flagged"),
        (moved, "same numbering"),
        (tmp_path / "cut.uvh5", "truncated"),
        (tmp_path / "absent.uvh5", "no visibility file"),
    ]:
        with pytest.raises(InputError, match=message):
            estimate(given, model)


@pytest.mark.parametrize(
    ("kind", "part"), [("uvfits", ""), ("miriad", "visdata"), ("miriad", "flags")]
)
def test_other_truncated_files_are_refused(tmp_path, data, model, kind, part):
    data.phase_to_time(data.time_array[0])
    getattr(data, f"write_{kind}")(str(tmp_path / "data"))
    file = tmp_path / "data" / part
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2 + 1])
    with pytest.raises(InputError, match="truncated"):
        estimate(tmp_path / "data", model)


def test_size_limits(data, model, monkeypatch):
    monkeypatch.setattr(sizes, "MAX_POWERS", 1000)
    with pytest.raises(InputError, match="6 LSTs × 15 triads × 26 delays"):
        estimate(data, model)


def test_gaps_are_filled_without_a_buffer_that_would_leave_too_few_channels(data, model):
    gapped = data.copy()
    gapped.flag_array[:, 20:140:4] = True
    result = estimate(gapped, model, options=Options(buffer_ns=4000))
    assert result.summary["n_inpainted"] == 30 * len(result.samples)
