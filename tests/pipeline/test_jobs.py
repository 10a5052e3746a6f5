"""What decides a rerun, how a job gets its arguments, and what the console shows."""

import io
import sys
from dataclasses import replace

import pytest
from support import ARRAY, hera_beam

from triadspec import InputError
from triadspec.config.schema import Telescope
from triadspec.pipeline import code, jobs
from triadspec.pipeline.failures import explain
from triadspec.pipeline.progress import Progress
from triadspec.simulate import foreground_jobs
from triadspec.simulate.foreground_files import Catalogue, ForegroundScan
from triadspec.simulate.instrument_file import Instrument
from triadspec.simulate.settings import Scan
from triadspec.sky import gleam
from triadspec.sky.synthetic import synthetic_sky
from triadspec.storage import read_json

SOURCES = {
    "own_job.py": '''
import numpy
from pathlib import Path
from own_helper import used

def job(output: Path, files: list[Path], size: float):
    """Words."""
    from own_helper import late
    output.write_text(repr([files, size, used(), late(), numpy.pi]))  # A comment.
''',
    "own_helper.py": """
FACTOR = 2
def used(): return FACTOR
def late(): return "table.txt"
def unused(): return 7
""",
    "table.txt": "first",
}


def forget():
    for cached in (code.fingerprint, code._definitions, code._source_file, code.content_hash):
        cached.cache_clear()


@pytest.fixture
def edit(tmp_path, monkeypatch):
    """Write the files above with one replacement, and return the job's reference."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def reference(old="", new=""):
        for name, text in SOURCES.items():
            (tmp_path / name).write_text(text.replace(old, new))
        forget()
        return jobs.reference("own_job:job")

    yield reference
    forget()


@pytest.mark.parametrize(
    ("old", "new", "reruns"),
    [
        ("FACTOR = 2", "FACTOR = 3", True),
        ('return "table', 'return "x" + "table', True),
        ("first", "second", True),
        ("return 7", "return 8", False),
        ("Words", "Other words", False),
        ("A comment", "Another", False),
    ],
)
def test_only_the_code_that_a_job_reaches_reruns_it(edit, old, new, reruns):
    assert (edit() != edit(old, new)) == reruns


def test_a_package_counts_only_for_the_jobs_that_reach_it(monkeypatch):
    names = ["signal_jobs:boxes", "signal_jobs:grf_chunk", "foreground_jobs:foreground_chunk"]
    before, version = (
        [jobs.reference(f"triadspec.simulate.{n}") for n in names],
        code.package_version,
    )
    assert version("py21cmfast")
    monkeypatch.setattr(code, "package_version", lambda n: "0" if n == "py21cmfast" else version(n))
    forget()
    after = [jobs.reference(f"triadspec.simulate.{name}") for name in names]
    forget()
    assert [a != b for a, b in zip(before, after, strict=True)] == [True, False, False]


def test_a_job_gets_its_rules_arguments_and_refuses_others(edit, tmp_path, monkeypatch, capsys):
    def run(function, params, names):
        lines = [["a", "b"], {"files": (0, 2)}, ["out"], {"output": (0, None)}, params, names]
        monkeypatch.setattr(sys, "stdin", io.StringIO("\n".join(map(repr, lines))))
        return jobs.main(function, "1"), capsys.readouterr().err

    assert run(edit(), ["1e3"], {"size": (0, None)})[0] == 0
    assert (tmp_path / "out").read_text().startswith("[[PosixPath('a'), PosixPath('b')], 1000.0, 2")
    assert "triadspec: The rule does not fit job" in run(edit(), [1], {"sise": (0, None)})[1]
    assert "a name of its own" in run(edit(), [1, 2], {"size": (0, None)})[1]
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
        "site": Telescope().model_dump(exclude={"antennas", "beam"}),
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


def test_the_time_left_follows_the_pace_of_finished_jobs():
    progress = Progress(dict.fromkeys(range(5), 6000), slots=2)
    assert progress.seconds_left(0) == 15000
    progress.begin(0, now=0)
    progress.end(0, now=12000)
    assert (progress.done, progress.seconds_left(12000)) == (1, pytest.approx(24000, rel=0.01))


def test_a_failure_shows_its_cause(tmp_path):
    log, clusters = tmp_path / "job.log", tmp_path / "slurm.log"

    def said(reason=""):
        return explain("clean", reason, [str(log), str(clusters)], since=0)

    assert "killed" in said()
    assert said("TIMEOUT") == "A job of the rule clean failed.\nTIMEOUT"
    clusters.write_text("triadspec: The settings changed.\n")
    assert "\nFAILED\ntriadspec: The settings changed.\n" in said("FAILED")
    log.write_text("noise\n" * 50 + "ZeroDivisionError\n")
    assert said().count("noise") == 11
    assert f"noise\nZeroDivisionError\nThe job's log is {log}\n" in said()
    log.write_text("Traceback\ntriadspec: Too coarse.\nUse finer cells.\n")
    assert "failed.\ntriadspec: Too coarse.\nUse finer cells.\nThe job's log" in said()
