"""A field that several jobs share. test_equals_estimate.py shares one under every option."""

import pytest
from archives import (
    UNSET,
    USUAL,
    as_file,
    assert_same_to_round_off,
    reduce_in_one_job_and_three,
    write,
    write_nights,
)
from drifting import scan, scores

from triadspec import estimate_power
from triadspec.season.costs import SeasonCosts, Shape
from triadspec.season.settings import Season


@pytest.mark.slow
def test_one_job_and_three_give_the_same_results_with_the_recipes_choices(season, monkeypatch):
    write("model.uvh5", as_file(season.model()))
    write_nights([as_file(night, calibrated=False) for night in season.nights(4, signal=0.3)])
    chosen = ("recipe", "clean", "redundant", "halves", "shapes", "injection", "null_tests")
    settings = dict.fromkeys(chosen, UNSET) | {"model": "model.uvh5"}
    whole, shared = reduce_in_one_job_and_three(monkeypatch, **settings)
    assert whole.summary["n_lst_bins"] > 3
    assert_same_to_round_off(shared, whole)


@pytest.mark.slow
def test_the_shares_of_a_filtered_field_give_what_estimate_does(rng, monkeypatch):
    night = scan(hours=4)
    write("model.uvh5", as_file(night.model, step=240))
    data = [night.nights(rng, 1, 0.05, first=day) for day in (0, 1)]
    files = write_nights([as_file(own, calibrated=False, step=240) for own in data])
    method = {"fit_foregrounds": True, "fringe_filter": "main_lobe", "lst_bin": 720}
    method |= {"model": "model.uvh5", "keep_daytime": True, "fringes_stopped": True, "clean": False}
    whole, shared = reduce_in_one_job_and_three(monkeypatch, analysis=UNSET, **method)
    assert whole.summary["fringe_filter"] == "main_lobe"
    assert_same_to_round_off(shared, whole)
    usual = {name: USUAL[name] for name in ("recipe", "redundant", "halves", "omega_pp", "shapes")}
    direct = estimate_power(files, **usual | method)
    assert scores(direct) == pytest.approx(scores(whole), abs=1e-3)


def test_only_a_large_field_is_shared_and_no_share_is_long():
    settings = Season.parse(USUAL | {"lst_bin": 171.2})
    field = (152, 167), (0, 2)
    small = SeasonCosts(settings, Shape(n_nights=4, n_integrations=4 * 600))
    large = SeasonCosts(settings, Shape(n_antennas=350, n_nights=94, n_integrations=94 * 600))
    assert small.n_shares(*field) == 1
    assert large.n_shares(*field) > 1
    assert large.measure(*field).seconds < 20 * 60
    assert large.clean(*field).mem_mb(2) > 1.9 * large.clean(*field).mem_mb(1)
