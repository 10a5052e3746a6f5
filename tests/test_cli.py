import errno
import os
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest
import support
from astropy.table import Table

import triadspec
from triadspec import Estimate, InputError, storage
from triadspec.cli import main
from triadspec.settings.files import read_settings
from triadspec.visibilities.export import to_uvdata


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    directory, model = tmp_path_factory.mktemp("data"), support.foregrounds(6)
    rng = np.random.default_rng(0)
    sky = support.with_white_signal(model, rng, 0.01)
    halves = {"even": support.with_noise(sky, rng, 0.01), "odd": support.with_noise(sky, rng, 0.01)}
    for name, data in (halves | {"model": model}).items():
        to_uvdata(data, support.SITE, telescope="HERA").write_uvh5(str(directory / f"{name}.uvh5"))
    return {path.stem: str(path) for path in directory.iterdir()}


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)


def test_help_loads_no_scientific_library():
    result = python(
        "import atexit, sys; from triadspec.cli import main\n"
        "atexit.register(lambda: print({'numpy', 'astropy', 'pydantic'} & set(sys.modules)))\n"
        "main(['--help'])"
    )
    assert result.stdout.endswith("set()\n")
    assert "estimate" in result.stdout


def test_the_estimator_needs_none_of_the_workflows_libraries(files, tmp_path):
    (tmp_path / "sky.csv").write_text(
        "RAJ2000,DEJ2000,Fintwide\n0,-30,900\n40,-30,900\n80,-30,900\n"
    )
    blocked = shlex.split("py21cmfast mpi4py snakemake hera_sim matvis fftvis pyuvsim healpy")
    arguments = [
        "estimate",
        files["even"],
        "--catalogue",
        str(tmp_path / "sky.csv"),
        "--out",
        str(tmp_path),
    ]
    result = python(
        f"import sys; sys.modules.update(dict.fromkeys({blocked}))\n"
        f"from triadspec.cli import main; sys.exit(main({arguments}))"
    )
    assert result.returncode == 0, result.stderr
    assert (tmp_path / "spectrum.png").stat().st_size > 10_000


def test_every_option_reaches_the_estimator(files, tmp_path, capsys):
    command = ["estimate", files["even"], "--cross", files["odd"], "--model", files["model"]]
    command += ["--out", str(tmp_path), "--triad", "12,1,0", "--triad", "0,1,2", "--beam", "hera"]
    command += shlex.split(
        "--band 152 166 --pol XX --delay-step 2 --min-veff 0 --min-dynamic-range 0 "
        "--max-leakage 0.1"
    )
    command += [
        "--weighting",
        "inverse_variance",
        "--estimator",
        "unwrapped",
        "--correct-bias",
        "--chromatic",
    ]
    command += shlex.split(
        "--buffer-ns auto --max-gap 1 --redundant --lst-bin 30 --lst-tolerance 5 --flux-error 0.1"
    )
    assert main(command) == 0
    result = Estimate.read(tmp_path)
    assert result.summary["options"] == {
        "delay_step": 2,
        "average_delays": False,
        "min_veff": 0,
        "min_dynamic_range": 0,
        "max_leakage": 0.1,
        "buffer_ns": "auto",
        "estimator": "unwrapped",
        "weighting": "inverse_variance",
        "correct_bias": True,
        "chromatic": True,
        "max_gap": 1,
    }
    assert list(result.summary["flagged_fraction"]) == ["0-1-12", "0-1-2"]
    assert (result.summary["n_channels"], result.summary["flux_error"]) == (144, 0.1)
    assert len(result.covariance) == len(result.averaged) ** 2
    assert result.averaged["delta_sq_upper"].unit == "mK2"
    assert "upper limit" in capsys.readouterr().out


def test_results_and_inputs_are_never_overwritten_unasked(files, tmp_path, capsys):
    command = ["estimate", files["even"], "--out", str(tmp_path)]
    assert main(command) == 0
    before = (tmp_path / "spectra.ecsv").read_bytes()
    assert main([*command, "--delay-step", "1"]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert main([*command, "--overwrite", "--band", "1", "2"]) == 2
    assert (tmp_path / "spectra.ecsv").read_bytes() == before
    assert main([*command, "--overwrite", "--delay-step", "1"]) == 0
    assert (tmp_path / "spectra.ecsv").read_bytes() != before
    assert (
        main(["estimate", str(tmp_path / "spectra.ecsv"), "--out", str(tmp_path), "--overwrite"])
        == 2
    )
    assert "would alter the input" in capsys.readouterr().err
    assert main(["estimate", files["even"], "--out", files["odd"]]) == 2


@pytest.mark.parametrize("mistake", [["--delay-step", "0"], ["--triad", "0,1"], ["--pol", "rr"]])
def test_a_mistake_gives_one_line_and_status_two(files, tmp_path, capsys, mistake):
    assert main(["estimate", files["even"], "--out", str(tmp_path / "out"), *mistake]) == 2
    assert capsys.readouterr().err.count("\n") == 1
    assert not (tmp_path / "out").exists()


def test_the_data_may_follow_the_model(files, tmp_path):
    assert main(["estimate", "--model", files["model"], files["even"], "--out", str(tmp_path)]) == 0
    summary = Estimate.read(tmp_path).summary
    assert (summary["data"], summary["model"]) == (files["even"], files["model"])


def test_init_keeps_a_users_edits(tmp_path, capsys):
    assert main(["init", str(tmp_path)]) == main(["init", str(tmp_path)]) == 0
    assert "/results/" in (tmp_path / ".gitignore").read_text()
    (tmp_path / "config.yaml").write_text("name: mine\n")
    assert main(["init", str(tmp_path)]) == 2
    assert (tmp_path / "config.yaml").read_text() == "name: mine\n"


def test_init_freezes_no_default(tmp_path):
    assert main(["init", str(tmp_path)]) == 0
    assert read_settings(tmp_path / "config.yaml") == {"name": "default"}


def test_the_public_names_exist():
    assert all(getattr(triadspec, name).__doc__ for name in triadspec.__all__)


@pytest.mark.parametrize("name", ["samples", "spectra", "averaged"])
def test_results_of_format_version_1_still_open(name):
    result = Estimate.read(support.ROOT / "tests/data/format_1")
    table, plain = (
        getattr(result, name),
        Table.read(support.ROOT / f"tests/data/format_1/{name}.ecsv"),
    )
    assert table.meta["format_version"] == 1
    assert table.colnames == plain.colnames
    assert result.averaged["k"].unit.to_string() == "littleh / Mpc"
    assert np.isnan(result.spectra["p_closure_noise"]).all()


def test_a_newer_format_is_refused(tmp_path):
    storage.write_json(tmp_path / "a.json", {"format_version": storage.FORMAT_VERSION + 1})
    with pytest.raises(InputError, match="Upgrade triadspec"):
        storage.read_json(tmp_path / "a.json")


@pytest.mark.parametrize("cut", [0, 0.3, 0.9, "a whole line"])
def test_truncated_files_are_never_read(tmp_path, cut):
    storage.write_arrays(tmp_path / "arrays", data=np.arange(1000))
    storage.write_table(tmp_path / "table", Table({"a": np.arange(1000)}))
    storage.write_json(tmp_path / "json", {"a": np.arange(1000)})
    for name in ("arrays", "table", "json"):
        content = (tmp_path / name).read_bytes()
        (tmp_path / name).write_bytes(
            content[: -4 if isinstance(cut, str) else int(cut * len(content))]
        )
        with pytest.raises(InputError, match="truncated or damaged"):
            getattr(storage, f"read_{name}")(tmp_path / name)


def test_a_full_disk_keeps_earlier_results_whole(tmp_path, monkeypatch):
    def fails_on_the_summary(path, _):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), path)

    (tmp_path / "samples.ecsv").write_text("old")
    monkeypatch.setattr("triadspec.estimate.results.directory.write_json", fails_on_the_summary)
    with pytest.raises(InputError, match="disk is full"):
        Estimate.read(support.ROOT / "tests/data/format_1").write(tmp_path, overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_full_disk_keeps_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    storage.write_text(tmp_path / "file", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="disk is full"):
        storage.write_text(tmp_path / "file", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_help_begins_with_the_flags_that_most_users_need(capsys):
    with pytest.raises(SystemExit):
        main(["estimate", "--help"])
    first, rest = capsys.readouterr().out.split("\nmethod:\n")
    flags = re.findall(r"^  (--[\w-]+)", first, re.M)
    assert {"--out", "--band", "--sefd", "--model", "--beam", "--settings"} <= set(flags)
    assert len(flags) <= 14
    assert "--delay-step" in rest
