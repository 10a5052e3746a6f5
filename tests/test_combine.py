"""`combine`: one limit from several fields, feeds or seasons."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from drifting import OMEGA_PP, scan, scores
from observing import said
from support import RELEASES, white_power

from triadspec import Estimate, InputError, combine
from triadspec.cli import main

SIGNAL = 0.05
FEW = {"shapes": ["equilateral:14.6"], "closure": "phases", "fringe_filter": "none"}


def field(data, number, **settings):
    """One of four hours of the scan."""
    times = np.flatnonzero(np.arange(data.jd.size) % 60 // 15 == number)
    own = replace(data.read(times, data.pairs), calibrated=False)
    return scan(hours=4).estimate(own, **FEW | settings)


@pytest.fixture(scope="module")
def noise_only():
    data = scan(hours=4).nights(np.random.default_rng(0), 2, 0.1)
    return [field(data, number) for number in range(4)]


@pytest.fixture(scope="module")
def seasons():
    """Two of one field, in which the signal is far above the noise."""
    night, rng = scan(hours=4), np.random.default_rng(0)
    signal = night.signal(rng, SIGNAL)
    each = [night.nights(rng, 2, 0.01, signal, first=first) for first in (0, 365)]
    return [field(data, 0, flux_error=0.1) for data in each]


def ratio(ours, theirs, column):
    return np.median(ours.averaged[column].value / theirs.averaged[column].value)


def test_four_equal_fields_halve_the_noise(noise_only):
    found = combine(noise_only)
    each = [ratio(found, one, "p_closure_noise") for one in noise_only]
    assert np.mean(each) == pytest.approx(0.5, rel=0.1)
    assert scores(found).std() == pytest.approx(1, abs=0.35)
    assert "disagree" not in said(found)


def test_one_result_alone_keeps_its_power_its_windows_and_its_limits(seasons):
    one, same = seasons[0], combine(seasons[:1])
    for column in ("k", "p_closure", "p_closure_err", "p_closure_noise"):
        np.testing.assert_allclose(same.averaged[column], one.averaged[column], rtol=1e-3)
    np.testing.assert_allclose(*(r.expected_power(lambda k: k**-2) for r in (same, one)))
    assert 1 - 1e-6 < ratio(same, one, "delta_sq_upper") < 1.02


def test_two_seasons_of_one_field_share_their_sample_variance_and_their_flux_error(seasons):
    both, one = combine(seasons), combine(seasons[:1])
    assert ratio(both, one, "p_closure_noise") == pytest.approx(2**-0.5, rel=0.1)
    assert ratio(both, one, "p_closure_err") > 0.95
    assert ratio(both, one, "delta_sq_upper") > 0.93
    np.testing.assert_allclose(both.covariance.meta["flux_scale"]["error"], 0.1)
    assert "disagree" not in said(both)


def test_wider_bins_have_the_mean_power_and_smaller_errors(seasons):
    wide = combine(seasons, k_edges=[0.3, 1.0, 3.0])
    table = wide.averaged
    assert table["k_low"].value.tolist() == [0.3, 1.0]
    truth = white_power(SIGNAL, OMEGA_PP)
    assert (np.abs(table["p_closure"].value - truth) < 3 * table["p_closure_err"].value).all()
    # Only neighbours share modes, so n bins of k have a little over 1 / n of the variance.
    counts = np.histogram(seasons[0].averaged["k"].value, [0.3, 1.0, 3.0])[0]
    ours, theirs = (np.array(r.covariance.meta["scatter"]["shared"]) for r in (wide, seasons[0]))
    assert (ours * counts > theirs.mean()).all()
    assert (ours * counts < 1.5 * theirs.mean()).all()


def test_results_that_disagree_say_so(noise_only, rng):
    night = scan(hours=4)
    spoilt = field(night.nights(rng, 2, 0.1, night.signal(rng, 0.3), first=365), 0)
    assert "disagree by more than their errors" in said(combine([noise_only[0], spoilt]))


def test_results_that_share_data_or_lack_halves_or_differ_in_band_are_refused(noise_only, rng):
    night = scan(hours=4)
    data = night.nights(rng, 2, 0.1)
    first = noise_only[0]
    stokes = replace(first, summary=first.summary | {"pol": "pI"})
    east = replace(first, summary=first.summary | {"pol": "ee"})
    north = replace(first, summary=first.summary | {"pol": "nn"})
    for results, message in [
        ([first, field(data, 0, shapes=["linear"])], "share data"),
        ([east, stokes], "share data"),
        (
            [first, replace(first, summary=first.summary | {"band_mhz": [160, 175]})],
            "different redshifts",
        ),
        ([first, field(data, 1, recipe="paper")], "no two halves"),
        ([combine(noise_only), first], "a combination already"),
        ([], "nothing to combine"),
    ]:
        with pytest.raises(InputError, match=message):
            combine(results)
    assert combine([east, north]).summary["pol"] == "ee and nn"


def test_results_of_earlier_releases_are_combined():
    old = Estimate.read(RELEASES["0_2_0"] / "results")
    np.testing.assert_allclose(combine([old]).averaged["p_closure"], old.averaged["p_closure"])


def test_the_command_writes_what_opens_and_exports(noise_only, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    noise_only[0].write("a")
    noise_only[1].write("b")
    assert main(["combine", "a", "b", "--k-edges", "0.3", "0.6", "2", "--out", "both"]) == 0
    assert "Lowest 2σ upper limit" in capsys.readouterr().out
    found = Estimate.read("both")
    assert (len(found.averaged), len(found.covariance)) == (2, 4)
    assert found.expected_power(lambda k: 1).value == pytest.approx(1, abs=0.05)
    assert np.isfinite(found.log_likelihood(lambda k: 1e3))
    assert main(["export", "both", "--to", "eor-limits", "--out", "both.yaml"]) == 0
    exported = yaml.safe_load((tmp_path / "both.yaml").read_text(encoding="utf-8"))["data"]
    assert exported["delta_squared"] == [found.averaged["delta_sq_upper"].value.tolist()]

    for arguments, message in [
        ("a a --out new", "given twice"),
        ("a missing --out new", "neither an estimate"),
        ("a b --k-edges 1 0.5 --out new", "--k-edges"),
        ("a b --k-edges 50 60 --out new", "No bin"),
        ("a b --out a --overwrite", "would alter a"),
        ("a b --out both", "--overwrite"),
    ]:
        assert main(["combine", *arguments.split()]) == 2
        assert message in capsys.readouterr().err
    assert not (tmp_path / "new").exists()
