"""Where an excess comes from, and the cylindrical spectra."""

import numpy as np
import pytest
from drifting import OMEGA_PP, scan, scores
from observing import said
from support import BAND, white_noise, white_power

NOISE, NIGHTS = 0.1, 4


def estimate(night, data, **settings):
    usual = {"null_tests": True, "fringe_filter": "none", "max_baseline": 30}
    return night.estimate(data, **usual | settings)


def named(result):
    """The kind and name of each subject that stands out, the worst first."""
    table = result.excess[result.excess["rank"] > 0]
    return [(str(row["kind"]), str(row["subject"])) for row in table[np.argsort(table["rank"])]]


def with_reflection(night, rng, pair):
    added = np.zeros(night.model.data.shape, dtype=complex)
    column = night.array.pairs.index(pair)
    echo = 0.01 * np.exp(2j * np.pi * 1e-6 * BAND.frequencies)
    added[:, column] = night.model.data[:, column] * echo
    return night.nights(rng, NIGHTS, NOISE, added)


@pytest.mark.parametrize("array", ["lattice", "core"])
def test_a_reflection_names_its_own_baseline_and_none_that_shares_its_triads(rng, array):
    night = scan(array, hours=2)
    result = estimate(night, with_reflection(night, rng, (0, 3)))
    assert named(result)[0] == ("baseline", "0-3")
    assert [name for kind, name in named(result) if kind in ("baseline", "antenna")] == ["0-3"]
    note = next(note for note in result.notes if "baseline 0-3" in note)
    assert "exclude_baselines" in note
    assert "bias a limit low" in note


def test_the_setting_that_the_note_names_takes_the_excess_away(rng):
    night = scan(hours=2)
    data = with_reflection(night, rng, (0, 3))
    result = estimate(night, data, exclude_baselines=["3-0", "0-9"])
    assert np.abs(scores(result)).max() < 4
    assert named(result) == []
    assert ("baseline", "0-3") in [(row["kind"], row["name"]) for row in result.dropped]
    assert "0-9" in said(result)


def test_a_bad_night_is_named_first(rng):
    night = scan(hours=2)
    added = np.zeros((NIGHTS, *night.model.data.shape), dtype=complex)
    added[2] = white_noise(rng, added.shape[-2:], 0.3)
    result = estimate(night, night.nights(rng, NIGHTS, NOISE, added))
    assert named(result)[0] == ("night", str(result.summary["nights"][2]))


@pytest.mark.parametrize("fringe_filter", ["none", "main_lobe"])
def test_a_bad_hour_is_named_first_and_shows_in_the_waterfall(rng, fringe_filter):
    night = scan(hours=4)
    bad = slice(30, 45)
    added = np.zeros(night.model.data.shape, dtype=complex)
    added[bad] = night.model.data[bad] * night.ripple(rng, 0.01)
    data = night.nights(rng, 2, NOISE, added)
    result = estimate(night, data, fringe_filter=fringe_filter, null_tests=False)
    kind, hours = named(result)[0]
    first, last = night.model.lst[bad][[0, -1]]
    assert kind == "lst"
    assert first - 0.1 < float(hours.split("-")[0]) < last
    worst = result.waterfall[result.waterfall["power"].argmax()]
    assert first < worst["lst"].value < last
    assert worst["delay"].value == pytest.approx(800, abs=100)


def test_a_bright_sky_names_nothing_and_has_its_own_power_in_every_table(rng):
    night = scan(hours=4)
    result = estimate(night, night.nights(rng, NIGHTS, NOISE, night.signal(rng, 0.1)))
    assert named(result) == []
    assert "Nothing in excess.ecsv stands out" in said(result)
    truth = white_power(0.1, OMEGA_PP)
    for kind in ("antenna", "baseline", "night", "lst", "polarisation"):
        power = result.excess["power"][result.excess["kind"] == kind].value
        assert power.mean() == pytest.approx(truth, rel=0.25), kind
    cells = result.cylindrical[~result.cylindrical["in_wedge"]]
    assert cells["p_closure"].value.mean() == pytest.approx(truth, rel=0.15)
    # 14.6 to 29.2 m are 0.0077 to 0.0154 h/Mpc at this redshift.
    assert 0.007 < cells["k_perp"].value.min() < cells["k_perp"].value.max() < 0.016


def test_noise_falls_as_one_over_the_nights_and_the_cells_scatter_as_they_claim(rng):
    night = scan(hours=2)
    result = estimate(night, night.nights(rng, 8, NOISE))
    assert named(result) == []
    table = result.nights
    slope = np.polyfit(np.log(table["n_nights"]), np.log(table["noise"].value), 1)[0]
    assert slope == pytest.approx(-1, abs=0.3)
    cells = result.cylindrical[~result.cylindrical["in_wedge"]]
    scatter = np.std(cells["p_closure"].value / cells["p_closure_noise"].value)
    assert scatter == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("fringe_filter", ["none", "main_lobe"])
def test_deep_nights_with_rippled_gains_do_not_seem_to_differ(rng, fringe_filter):
    night = scan(hours=3, cadence=180)
    turns = rng.random((len(night.array.numbers), 1)) + 1.4e-6 * BAND.frequencies
    data = night.nights(rng, NIGHTS, 0.01, phases=-0.01j * np.cos(2 * np.pi * turns))
    tests = estimate(night, data, fringe_filter=fringe_filter).null_tests
    assert tests["passed"][np.isin(tests["test"], ["night", "night_groups"])].tolist() == [True] * 6
