"""What decides a rerun, how a job gets its arguments, and what is said of a failure."""

import io
import os
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from support import ARRAY, hera_beam

from triadspec import InputError
from triadspec.config.schema import Telescope
from triadspec.config.telescope import simulated_array
from triadspec.simulate import foreground_jobs
from triadspec.simulate.foreground_files import Catalogue, ForegroundScan
from triadspec.simulate.instrument_file import Instrument
from triadspec.simulate.settings import Scan
from triadspec.sky import gleam
from triadspec.sky.synthetic import synthetic_sky
from triadspec.storage import read_json, write_text
from triadspec.workflows import code, jobs, sharing
from triadspec.workflows.failures import causes_in

SOURCES = {
    "own_job.py": """
import numpy, own_helper as helper
from pathlib import Path

def job(output: Path, files: list[Path], size: float):
    from own_package.late import late
    output.write_text(repr([files, size, helper.FACTOR, late(), numpy.pi]))
""",
    "own_helper.py": "FACTOR = 2",
    "own_package/late.py": "def late(): return 'first'",
    "own_unused.py": "OTHER = 7",
}


def forget():
    for cached in (code.source_hash, code._content_and_imports, code.content_hash):
        cached.cache_clear()


@pytest.fixture
def edit(tmp_path, monkeypatch):
    """Write the files above with one replacement, and return the hash of the job's source."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    (tmp_path / "own_package").mkdir()

    def source(old="", new=""):
        for name, text in SOURCES.items():
            (tmp_path / name).write_text(text.replace(old, new))
        forget()
        return code.source_hash("own_job")

    yield source
    forget()


@pytest.mark.parametrize(
    ("old", "new", "reruns"),
    [
        ("FACTOR = 2", "FACTOR = 3", True),
        ("first", "second", True),
        ("OTHER = 7", "OTHER = 8", False),
    ],
)
def test_only_the_code_that_a_job_reaches_reruns_it(edit, old, new, reruns):
    assert (edit() != edit(old, new)) == reruns


def test_a_package_counts_only_for_the_jobs_that_reach_it(monkeypatch):
    modules = ["triadspec.simulate.signal_jobs", "triadspec.estimate.options"]
    before = list(map(code.source_hash, modules))
    version = code.package_version
    assert version("py21cmfast")
    monkeypatch.setattr(code, "package_version", lambda n: "0" if n == "py21cmfast" else version(n))
    forget()
    after = list(map(code.source_hash, modules))
    forget()
    assert [a != b for a, b in zip(before, after, strict=True)] == [True, False]


def test_a_job_gets_its_rules_arguments_and_refuses_others(edit, tmp_path, monkeypatch, capsys):
    def run(source, params, names, function="own_job:job"):
        lines = [["a", "b"], {"files": (0, 2)}, ["out"], {"output": (0, None)}, params, names]
        monkeypatch.setattr(sys, "stdin", io.StringIO("\n".join(map(repr, lines))))
        return jobs.main(function, source, "1"), capsys.readouterr().err

    assert run(edit(), ["1e3"], {"size": (0, None)})[0] == 0
    assert (tmp_path / "out").read_text().startswith("[[PosixPath('a'), PosixPath('b')], 1000.0, 2")
    assert "triadspec: The rule does not fit job" in run(edit(), [1], {"sise": (0, None)})[1]
    assert "a name of its own" in run(edit(), [1, 2], {"size": (0, None)})[1]
    assert "no function jab" in run(edit(), [], {}, "own_job:jab")[1]
    stale = edit()
    edit("FACTOR = 2", "FACTOR = 3")
    assert "changed after the run began" in run(stale, [1], {"size": (0, None)})[1]


def test_a_gleam_table_saved_by_hand_counts_and_a_download_does_not(tmp_path, monkeypatch):
    def download():
        gleam.cache_path().write_text("from VizieR")
        return synthetic_sky(20, 0)

    def copy():
        forget()
        return foreground_jobs.gleam_copy()

    monkeypatch.setenv("TRIADSPEC_CACHE", str(tmp_path))
    monkeypatch.setattr("triadspec.sky.catalogue.gleam_sky", download)
    assert copy() is None
    forget()
    settings = {
        "source": "gleam",
        "min_flux": 1,
        "peeled": False,
        "seed": None,
        "cached_copy": None,
    }
    foreground_jobs.catalogue(file=[], output=tmp_path / "sources.npz", **settings)
    assert copy() is None
    gleam.cache_path().write_text("by hand")
    assert copy() is not None


@pytest.mark.slow
def test_the_sum_of_two_engines_is_held_to_matvis(tmp_path):
    inputs = {"instrument": tmp_path / "instrument.npz", "catalogue": tmp_path / "sources.npz"}
    Instrument(ARRAY, hera_beam()).write(inputs["instrument"])
    Catalogue(synthetic_sky(5, 0), "a synthetic sky").write(inputs["catalogue"])
    shared = inputs | {
        "site": simulated_array(Telescope()).site,
        "tolerance": 1e-9,
    }
    chunk, check = tmp_path / "chunk.npz", tmp_path / "check.json"
    engine = {"engine": "matvis", "direct_below": 10, "gpu": False}
    foreground_jobs.foreground_chunk(output=chunk, scan=Scan(), span="0-2", **engine, **shared)
    foreground_jobs.engine_check(foregrounds=[chunk], output=check, **shared)
    assert "from 10 Jy up, and direct for the" in read_json(check)["engine"]
    scan = ForegroundScan.read([chunk])
    replace(scan, data=scan.data * (1 + 2e-8)).write(chunk)
    with pytest.raises(InputError, match="above 1e-08"):
        foreground_jobs.engine_check(foregrounds=[chunk], output=check, **shared)


def test_each_cause_of_a_failure_is_found_once(tmp_path):
    traceback = "Traceback (most recent call last):\n" + "noise\n" * 50
    logs = {
        "a": traceback + "triadspec: Too coarse.\nUse finer cells.\n",
        "b": "triadspec: Too coarse.\nUse finer cells.\n",
        "c": traceback + "ZeroDivisionError\n",
        "done": traceback + "Took 1.0 CPU seconds.\n",
        "earlier": "triadspec: Last week's mistake.\n",
    }
    for name, text in logs.items():
        (tmp_path / f"{name}.log").write_text(text)
    os.utime(tmp_path / "earlier.log", (0, 0))
    assert causes_in(tmp_path, since=1) == {
        "triadspec: Too coarse.\nUse finer cells.": tmp_path / "a.log",
        "noise\n" * 11 + "ZeroDivisionError": tmp_path / "c.log",
    }


def test_two_runs_at_once_make_a_stored_file_once_and_a_forced_job_makes_it_again(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    made = []
    started = threading.Event()

    def job(run, key="0123456789ab"):
        output = tmp_path / f"{run}/boxes/{key}/0-1.npz"

        def make():
            started.set()
            time.sleep(0.2)
            made.append(run)
            write_text(output, f"made by {run}")

        sharing.share_from(run)
        sharing.once_among_runs(make, [str(output.relative_to(tmp_path))])
        return output.read_text()

    monkeypatch.setenv("TRIADSPEC_SHARED_WORK", "")
    for run in "ab":
        write_text(f"{run}/run", "")
    with ThreadPoolExecutor() as pool:
        first = pool.submit(job, "a")
        started.wait()
        assert job("b") == first.result() == "made by a"
    assert made == ["a"]

    os.utime("b/run", (time.time() + 5,) * 2)
    assert job("b") == "made by b"
    assert (tmp_path / "a/boxes/0123456789ab/0-1.npz").read_text() == "made by a"
    job("a", key="own0123456789ab")
    assert [path.read_text() for path in sharing.SHARED.rglob("*.npz")] == ["made by b"]
