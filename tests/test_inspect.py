"""`triadspec inspect` describes the files, and the command that it ends with runs."""

import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from autocorrelations import dates_at, with_autos
from observing import NIGHT, dates, shipped, sky, uvdata, with_dead_antenna
from pyuvdata import UVFlag
from support import BAND, with_noise

from triadspec import Estimate, Reading, cli
from triadspec.cli import main
from triadspec.cli.flags import take


@pytest.fixture(autouse=True)
def _in_a_scratch_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("triadspec.plot.style.render", lambda *_, **__: None)


def inspect(capsys, *arguments):
    assert main(["inspect", *arguments]) == 0
    return capsys.readouterr().out


def run_suggestion(text):
    program, *arguments = shlex.split(text.splitlines()[-1])
    assert (program, main(arguments)) == ("triadspec", 0)
    return Estimate.read(arguments[-1])


def test_real_sums_and_differences(capsys):
    files = [
        shipped("hera_qm", f"zen.2459122.49827.{k}.downselected.uvh5") for k in ("diff", "sum")
    ]
    assert "Vivaldi" in inspect(capsys, *files).partition("No estimate is possible yet")[2]
    text = inspect(capsys, *files, "--beam", "airy:14")
    assert "only noise: 65, 87, 93 and 116\n" in text
    assert "2459122 (2020-09-29): LST 1.999-2.001 h, 2 integrations" in text
    assert "The SEFD below is a guess" in text
    result = run_suggestion(text)
    assert result.summary["flux_origin"] == "autocorrelations and an SEFD"
    assert np.isfinite(result.spectra["p_closure_noise"]).any()


def test_the_flux_scale_that_is_suggested_for_raw_data(capsys, rng):
    def suggested(jd, *options, autos=True):
        noise = 5000 / np.sqrt(10 * BAND.channel_width)
        data = replace(with_noise(sky(jd), rng, noise), calibrated=False)
        uvdata(with_autos(data, 5000) if autos else data).write_uvh5("raw.uvh5", clobber=True)
        return inspect(capsys, "raw.uvh5", "--beam", "hera", *options)

    # HERA's calibrated autocorrelations read 5,000 to 9,000 Jy on a cold sky.
    cold, hot = dates(4), dates_at(17.7, 4, night=250)
    assert 8000 < float(re.search(r"--sefd (\d+) --out", suggested(cold))[1]) < 12000
    # hera_sim has 2,000 K or more under the Galactic centre, at 28 Jy for each.
    assert 6e4 < float(re.search(r"--sefd (\d+) --out", suggested(hot))[1]) < 9e4
    assert suggested(cold, "--sefd", "3e4").splitlines()[-1].count("--sefd") == 1
    assert "sky alone" in suggested(hot, "--sefd", "3e3").partition("No estimate is possible")[2]
    assert "--catalogue gleam --diffuse haslam" in suggested(cold, autos=False)
    assert "Autocorrelations, without" in suggested(cold, "--sefd", "3e4", autos=False)
    assert "Add --diffuse haslam" in suggested(cold, "--catalogue", "gleam")


def test_what_is_shown_and_passed_on(capsys, rng):
    data = uvdata(with_dead_antenna(with_noise(sky(), rng, 0.1), 6, rng))
    data.data_array[:, 20] *= 10
    data.flag_array[:, 130:140] = data.flag_array[:, 60:62] = True
    data.flag_array[(data.ant_1_array == 5) | (data.ant_2_array == 5)] = True
    data.write_uvh5("my data.uvh5")
    assert "- The primary beam" in inspect(capsys, "my data.uvh5").splitlines()[-1]

    text = inspect(capsys, "my data.uvh5", "--omega-pp", "0.02", "--nights", str(NIGHT))
    low, high = BAND.frequencies[[21, 129]] / 1e6
    for expected in (
        f"{low:.2f}-{high:.2f} MHz, 109 channels",
        "Jy, pol_convention avg",
        "only noise: 6\n",
        "flagged: 5\n",
        "3 equilateral 14.6 m",
        "1 linear 14.6/14.6/29.2 m",
        f"--omega-pp 0.02 --nights {NIGHT}",
    ):
        assert expected in text
    summary = run_suggestion(text).summary
    assert (summary["n_channels"], summary["n_antennas"]) == (109, 5)


def test_the_suggestion_runs_on_real_triads_that_are_not_quite_redundant(capsys):
    text = inspect(capsys, shipped("hera_pspec", "zen.even.xx.LST.1.28828.uvOCRSA"))
    assert text.endswith("uvOCRSA --out spectrum\n")
    assert np.isfinite(run_suggestion(text).averaged["delta_sq_upper"]).all()


def test_real_raw_nights_get_a_short_command_that_gives_a_limit_with_the_choices_shown(capsys):
    for path in Path(shipped("hera_cal", "")).glob("zen.245804[345].4*.XRAA.uvh5"):
        Path(path.name).symlink_to(path)
    text = inspect(capsys, *map(str, Path().glob("zen.*")))
    assert text.splitlines()[-1].startswith("triadspec estimate zen.245804*.xx.HH.XRAA.uvh5 --band")
    result = run_suggestion(text)
    assert np.isfinite(result.averaged["delta_sq_upper"]).all()
    shown = [line for line in text.splitlines() if line.startswith("The recipe would choose")]
    assert [line.replace("would choose", "chose") for line in shown] == result.notes[:4]


def test_a_gap_between_windows_and_redundant_averages(capsys):
    data = uvdata().compress_by_redundancy(method="average", inplace=False, use_grid_alg=True)
    data.select(freq_chans=np.delete(np.arange(154), range(20, 30)))
    data.write_uvh5("data.uvh5")
    text = inspect(capsys, "data.uvh5", "--omega-pp", "0.02")
    assert "equilateral 14.6 m, redundantly averaged" in text
    assert run_suggestion(text).summary["n_channels"] == 124


@pytest.mark.parametrize(("unit", "message"), [("mK", "is in mK"), ("mJy", "Check the unit")])
def test_what_is_missing_comes_last(capsys, unit, message):
    data = uvdata()
    data.vis_units = unit
    data.write_uvh5("data.uvh5", run_check=False)
    text = inspect(capsys, "data.uvh5", "--omega-pp", "0.02")
    assert "equilateral" in text
    assert message in text.splitlines()[-1]


def test_every_setting_of_reading_has_a_flag():
    flags = (
        "--lst-range 23 1 --nights 2459122 2020-09-30 --exclude-antennas 1,2 3 --flags a b "
        "--keep-dead-antennas --diff c --units Jy --model-units 'K str' --pol-convention sum "
        "--model-pol-convention avg --column data --model-column MODEL_DATA --pointing zenith "
        "--no-redundantly-averaged --beam-norm file --exclude-baselines 1-4"
    )
    given = vars(cli._parser().parse_args(["estimate", "x", "--out", "y", *shlex.split(flags)]))
    reading = Reading.parse(take(Reading, given))
    assert reading.model_fields_set == set(Reading.model_fields)
    assert (reading.nights, reading.exclude_antennas) == ((2459122, 2459123), (1, 2, 3))


def test_the_flags_reach_the_estimate():
    data = uvdata(sky(dates(4)))
    data.write_uvh5("data.uvh5")
    flags = UVFlag(data, mode="flag", waterfall=True)
    flags.flag_array[:, 70] = True
    flags.write("flags.h5")
    command = "estimate data.uvh5 --omega-pp 0.02 --flags flags.h5 --exclude-antennas 0 --out out"
    # Without noise, redundant baselines are copies of one another.
    assert main([*command.split(), "--no-redundantly-averaged", "--recipe", "paper"]) == 0
    assert Estimate.read("out").summary["n_inpainted"] == 4 * 10
