"""Estimates that stop or collide, and settings that are typed twice."""

import errno
import fcntl
import itertools
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import support
from interruptions import at_each_write, states_during, visible

from triadspec import Estimate, InputError, storage
from triadspec.cli import main
from triadspec.estimate.results.directory import reserved
from triadspec.estimate.results.estimate import root_of_limit

OLD = Estimate.read(support.ROOT / "tests/data/format_1")
COMMAND = ["estimate", "zen.uvh5", "--out", "out"]


def scaled(estimate, factor):
    averaged = estimate.averaged.copy()
    averaged["delta_sq_upper"] *= factor
    return replace(estimate, averaged=averaged, notes=[f"Times {factor}."])


NEW = scaled(OLD, 4)


@pytest.fixture(autouse=True)
def _in_a_directory_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(monkeypatch):
    """Run `triadspec estimate`, with a result in place of the hours that would go into it."""

    def draw(estimate, directory, footer):
        for name in ("spectrum.png", "spectrum.pdf"):
            storage.write_text(directory / name, str(estimate.averaged["delta_sq_upper"]))

    def run(result, *flags, meanwhile=lambda: None):
        monkeypatch.setattr("triadspec.api.estimate_with", lambda *_, **__: meanwhile() or result)
        return main([*COMMAND, *flags])

    monkeypatch.setattr("triadspec.plot.results.write_figures", draw)
    return run


def old_and_new(command):
    """The files of two runs, of which only the old has a table of what was dropped."""
    command(NEW)
    new = visible("out")
    command(replace(OLD, dropped=OLD.averaged), "--overwrite")
    return visible("out"), new


@pytest.mark.slow
def test_a_kill_at_any_write_leaves_the_old_run_the_new_or_an_unfinished_one(command):
    old, new = old_and_new(command)
    states = states_during(lambda: command(NEW, "--overwrite"), "out", lambda: Estimate.read("out"))
    # Each file of the old run goes, and each of the new one comes.
    assert len(states) == 1 + len(old) + len(new)
    assert (states[0][0], states[-1][0]) == (old, new)
    assert states[0][1].best_limit() == OLD.best_limit()
    assert states[-1][1].best_limit() == NEW.best_limit() != OLD.best_limit()
    for files, outcome in states[1:-1]:
        assert files.items() < old.items() or files.items() < new.items()
        assert "holds no complete estimate" in str(outcome)


@pytest.mark.slow
def test_ctrl_c_at_any_write_leaves_the_old_run_or_the_new(command):
    old, new = old_and_new(command)
    Path("out").rename("old")
    left = []
    for stop in itertools.count():
        shutil.rmtree("out", ignore_errors=True)
        shutil.copytree("old", "out")
        calls = itertools.count()

        def interrupt(calls=calls, stop=stop):
            if next(calls) == stop:
                raise KeyboardInterrupt

        with at_each_write(interrupt):
            status = command(NEW, "--overwrite")
        if status == 0:
            break
        assert status == 130
        left.append([old, new].index(visible("out")))
        assert not list(Path("out").glob(".partial-*"))
    assert left == sorted(left)
    assert min(left.count(0), left.count(1)) >= len(new)


def test_the_next_run_clears_what_a_killed_one_left_and_keeps_a_users_files(command):
    Path("out/.partial-killed").mkdir(parents=True)
    Path("out/mine.txt").write_text("kept")
    assert command(OLD) == 0
    assert not list(Path("out").glob(".*"))
    NEW.write("out", overwrite=True)
    # The plots were those of the old run.
    assert visible("out").keys() == {
        *("mine.txt", "samples.ecsv", "spectra.ecsv", "averaged.ecsv", "summary.json")
    }


@pytest.mark.parametrize("name", ["samples.ecsv", "averaged.ecsv", "summary.json"])
def test_files_of_two_runs_are_refused(name):
    NEW.write("new")
    OLD.write("old")
    shutil.copytree(support.ROOT / "tests/data/format_1", "released")
    for directory in ("old", "released"):
        shutil.copy(Path("new", name), directory)
        with pytest.raises(InputError, match="of different runs"):
            Estimate.read(directory)


def test_a_lost_table_of_null_tests_is_not_taken_for_none():
    replace(OLD, null_tests=OLD.averaged).write("out")
    Path("out/null_tests.ecsv").unlink()
    with pytest.raises(InputError, match=r"null_tests\.ecsv is missing"):
        Estimate.read("out")


def without_flock(monkeypatch, number):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setenv("HDF5_USE_FILE_LOCKING", "TRUE")


@pytest.mark.parametrize("number", [None, 524, errno.EOPNOTSUPP, errno.ENOLCK, errno.ENOSYS])
def test_a_second_estimate_is_turned_away_and_deletes_nothing(command, monkeypatch, capsys, number):
    def second():
        Path("out/.partial-live").mkdir()
        assert main([*COMMAND, "--overwrite"]) == 2
        assert "Another estimate is writing to out" in capsys.readouterr().err
        with pytest.raises(InputError, match="Another estimate"):
            OLD.write("out", overwrite=True)
        Path("out/.partial-live").rmdir()

    if number is not None:
        without_flock(monkeypatch, number)
    assert command(NEW, meanwhile=second) == 0
    assert Estimate.read("out").notes == NEW.notes
    assert not list(Path("out").glob(".*"))


def test_a_killed_estimate_holds_no_lock_on_a_file_system_without_them(monkeypatch):
    code = (
        "import fcntl, os, pathlib\n"
        "def flock(*_): raise OSError(524, 'Unknown error')\n"
        "fcntl.flock = flock\n"
        "from triadspec.estimate.results.directory import reserved\n"
        "with reserved(pathlib.Path('out'), overwrite=False): os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
    assert list(Path("out").iterdir())
    without_flock(monkeypatch, 524)
    with reserved(Path("out"), overwrite=False):
        pass


@pytest.mark.parametrize(
    "flags",
    [
        "--lst-range 1 2 --lst-range 5 6",
        "--band 150 160 --band 170 180",
        "--pol ee --pol nn",
        "--sefd 1e4 --sef 2e4",
        "--out other",
        "--keep-daytime --no-keep-daytime",
    ],
)
def test_a_flag_that_is_given_twice_is_refused(capsys, flags):
    with pytest.raises(SystemExit, match="2"):
        main([*COMMAND, *flags.split()])
    assert flags.split()[0][2:5] in capsys.readouterr().err


@pytest.mark.parametrize("name", [os.fsdecode(b"caf\xe9.uvh5"), "zen[[band]].uvh5"])
@pytest.mark.parametrize("words", [["inspect"], ["estimate", "--out", "out"]])
def test_a_name_that_could_not_be_repeated_is_refused_at_the_start(capsys, words, name):
    assert main([*words, name]) == 2
    assert "Rename the file" in capsys.readouterr().err


def test_python_keeps_the_results_of_a_file_with_a_name_in_latin_1():
    name = os.fsdecode(b"caf\xe9.uvh5")
    replace(OLD, summary=OLD.summary | {"data": name}).write("out")
    assert Estimate.read("out").summary["data"] == name


def test_no_printed_limit_lies_below_the_limit(rng):
    lowest = np.nanmin(OLD.averaged["delta_sq_upper"].value)
    for limit in 10 ** rng.uniform(-4, 14, 50):
        printed = float(scaled(OLD, limit / lowest).best_limit().split("(")[1].split()[0])
        assert 1 <= printed / np.sqrt(limit) < 1.001
        assert 1 <= float(root_of_limit(limit)) / np.sqrt(limit) < 1.01
    assert [root_of_limit(limit) for limit in (0.01, 1e4, 1e4 + 1e-8)] == ["0.1", "100", "101"]
    assert scaled(OLD, np.inf).best_limit().startswith("There is no upper limit")
