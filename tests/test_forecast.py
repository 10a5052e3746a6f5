"""`forecast`, against the radiometer equation and against the estimator."""

import numpy as np
import pytest
from drifting import ARRAYS, OMEGA_PP, scan
from observing import uvdata
from support import BAND, white_power

from triadspec import AntennaArray, InputError, forecast, read_table
from triadspec.cli import main
from triadspec.forecasting.curves import curve_of
from triadspec.forecasting.result import forecast_of
from triadspec.forecasting.settings import Proposal

SEFD = 5000.0
USUAL = {"band": (152, BAND.frequencies[-1] / 1e6), "omega_pp": OMEGA_PP, "sefd": SEFD, "feeds": 1}
TRIAD = AntennaArray({0: (0, 0, 0), 1: (14.6, 0, 0), 2: (7.3, 12.644, 0)})
POSITIONS = "antenna,east,north,up\n0,0,0,0\n1,14.6,0,0\n2,7.3,12.644,0\n3,21.9,12.644,0\n"


def unfiltered(array=TRIAD, **settings):
    given = {"array": array, "hours": 100, "lst_range": (0, 1), "lst_bin": 90} | USUAL | settings
    return forecast_of(Proposal.parse(given), filters=["none"])


def rows(table, method, fringe_filter="none"):
    fitted = table["fit_foregrounds"] == (method != "visibilities")
    own = fitted & (table["method"] == method) & (table["fringe_filter"] == fringe_filter)
    return table[own & (table["k"].value > 0.7)]


def noise_power(table):
    return np.median(table["noise"].value * 2 * np.pi**2 / table["k"].value ** 3)


def test_the_visibilities_noise_is_that_of_the_radiometer_equation():
    n_bins, in_a_half = 40, 100 * 3600 / 40 / 2
    one = white_power(SEFD / np.sqrt(BAND.channel_width * in_a_half), OMEGA_PP)
    # Three baselines and two signs of the delay each give the real part of a product.
    expected = one / np.sqrt(2 * 3 * 2 * n_bins)
    assert noise_power(rows(unfiltered(), "visibilities")) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("change", "factor"),
    [
        ({"hours": 400}, 1 / 4),
        ({"sefd": 2 * SEFD}, 4),
        ({"feeds": 2}, 2**-0.5),
        ({"sefd": lambda mhz: SEFD * (mhz / 159.47) ** -2.5}, 1),
    ],
)
def test_how_the_noise_scales(change, factor):
    before, after = (rows(unfiltered(**own), "visibilities") for own in ({}, change))
    assert noise_power(after) == pytest.approx(factor * noise_power(before), rel=0.01)


@pytest.mark.parametrize(
    ("array", "fringe_filter"), [("lattice", "none"), ("core", "none"), ("lattice", "main_lobe")]
)
def test_the_noise_is_that_of_an_estimate(rng, array, fringe_filter):
    night, sigma = scan(array), 0.05
    sefd = sigma * np.sqrt(BAND.channel_width * 240)
    found = night.estimate(night.nights(rng, 2, sigma), fringe_filter=fringe_filter, lst_bin=725)
    given = USUAL | {"sefd": sefd, "hours": 10, "lst_range": (0, 5), "lst_bin": 720}
    table = forecast_of(Proposal.parse({"array": ARRAYS[array], **given}), filters=[fringe_filter])
    measured = found.averaged["p_closure_noise"].value[found.averaged["k"].value > 0.7]
    expected = noise_power(rows(table, "all", fringe_filter))
    assert np.median(measured) == pytest.approx(expected, rel=0.1)


def test_a_models_significance_and_limit_follow_from_it():
    faint, bright = (rows(unfiltered(delta_sq=value), "all") for value in (20, 2e7))
    assert bright["significance"][0] == pytest.approx(1e6 * faint["significance"][0])
    assert (bright["limit"] > bright["delta_sq"] + bright["sample_variance"]).all()
    assert (faint["limit"] > 2 * faint["noise"]).all()
    assert (faint["sample_variance"] < faint["noise"] / 3).all()


def test_a_tracked_field_has_no_filter_and_must_be_up():
    given = USUAL | {"hours": 100, "site": "mwa", "pointing": (0, -27)}
    assert set(forecast(TRIAD, lst_range=(23, 1), **given)["fringe_filter"]) == {"none"}
    with pytest.raises(InputError, match="below the horizon"):
        forecast(TRIAD, lst_range=(11, 13), **given)


def test_a_data_files_header_serves_as_the_array(tmp_path):
    uvdata().write_uvh5(tmp_path / "data.uvh5")
    ours, theirs = (unfiltered(a) for a in (str(tmp_path / "data.uvh5"), ARRAYS["lattice"]))
    np.testing.assert_allclose(ours["noise"], theirs["noise"], rtol=0.1)


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "array.csv").write_text(POSITIONS, encoding="utf-8")
    return "forecast array.csv --band 152 167 --hours 100 --lst-range 0 1 --omega-pp 0.0164"


def test_the_command_reads_a_table_of_sefds_as_it_is_saved(command, tmp_path, capsys):
    (tmp_path / "sefd.csv").write_bytes(b"\xef\xbb\xbfMHz;Jy\r\n150;5000,0\r\n170;5000,0\r\n")
    assert main([*command.split(), "--sefd", "sefd.csv", "--out", "out"]) == 0
    assert "SEFD is 5000 Jy" in capsys.readouterr().out
    assert np.isfinite(read_table("out/forecast.ecsv")["noise"]).all()
    assert (tmp_path / "out/forecast.png").exists()


@pytest.mark.parametrize(
    ("before", "after", "content", "message"),
    [
        ("array.csv", "missing.csv", "", "missing.csv"),
        ("--hours 100", "", "", "needs --hours"),
        ("--hours 100", "--hours 0.5", "", "do not fill one night"),
        ("152 167", "167 152", "", "lower frequency first"),
        ("152 167", "152e6 167e6", "", "--band is in MHz"),
        ("--omega-pp 0.0164", "", "", "--beam or --omega-pp"),
        ("0.0164", "0.0164 --max-baseline 3", "", "Raise --max-baseline"),
        ("0.0164", "0.0164 --sefd -3", "", "above zero"),
        ("0.0164", "0.0164 --sefd table", "155 5000\n170 5000\n", "must cover the band"),
        ("0.0164", "0.0164 --sefd table", "GHz,Jy\n0.1,5000\n0.2,5000\n", "has the header"),
        ("0.0164", "0.0164 --sefd table", "150;5,900\n170;5,000\n", "thousands or decimals"),
        ("0.0164", "0.0164 --delta-sq table", "k [1/Mpc],mK2\n0.1,5\n1,5\n", "has the header"),
    ],
)
def test_a_mistake_gets_one_message(command, tmp_path, capsys, before, after, content, message):
    (tmp_path / "table").write_text(content, encoding="utf-8")
    assert main(command.replace(before, after).split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.parametrize("first", [",7200", "#DIV/0!,7200", "about 140,7200", "140,nan", "140,1,a"])
def test_a_damaged_first_row_of_a_curve_is_not_taken_for_a_header(first, tmp_path):
    (tmp_path / "a.csv").write_text(f"Season 2026\nMHz,Jy\n-,-\n{first}\n150,6400\n180,5100\n")
    with pytest.raises(InputError, match="Line 4"):
        curve_of(str(tmp_path / "a.csv"), "sefd", ("MHz", "Jy"))
