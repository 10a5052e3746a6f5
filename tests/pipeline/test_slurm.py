"""Runs through Snakemake's Slurm plugin, with a stand-in for the cluster."""

import json
import re
import sys
from pathlib import Path

import pytest
from observing import uvdata
from slurm import Cluster

from triadspec.cli import main
from triadspec.pipeline.resources import SNAKEMAKE_MB

pytestmark = pytest.mark.slow

SEASON = {"data": ["*.uvh5"], "omega_pp": 0.0164, "fields": {"A": [0, 24]}}
EXTRACT = ["--until", "extract", "--configfile", "own.yaml"]
# A workflow of a user's own, as the manual describes it.
SNAKEFILE = """
from pathlib import Path

from triadspec.pipeline import hooks
from triadspec.pipeline.hooks import job
from triadspec.settings import Settings

class Greeting(Settings):
    word: str = "none"

configfile: "config.yaml"

names = hooks.submitted_state(config) or sorted(path.stem for path in Path().glob("*.name"))
with hooks.refusing():
    settings = Greeting.parse(hooks.as_submitted(config))
hooks.connect(workflow, settings, lambda: None, state=names)

rule greet:
    output:
        output="greeting.txt",
    log:
        "greet.log",
    params:
        words=[settings.word, *names],
    shell:
        job("greeting:write")
"""
JOB = """
from pathlib import Path

from triadspec.errors import InputError

def write(output: Path, words: list[str]):
    if words[0] == "rude":
        raise InputError("Be polite.")
    output.write_text(" ".join(words))
"""


@pytest.fixture
def directory(tmp_path):
    path = tmp_path / "US$HOME"
    assert main(["init", str(path), "--season"]) == 0
    return path


@pytest.fixture
def season(directory):
    uvdata().write_uvh5(str(directory / "zen.2459122.4.uvh5"))
    (directory / "own.yaml").write_text(json.dumps(SEASON))
    return directory


@pytest.fixture
def greeting(directory):
    files = {"Snakefile": SNAKEFILE, "greeting.py": JOB, "config.yaml": "word: hello", "a.name": ""}
    for name, text in files.items():
        (directory / name).write_text(text)
    return directory


def test_a_seasons_request_covers_snakemake_and_its_progress_shows(season, tmp_path):
    cluster = Cluster(tmp_path / "cluster")
    output = cluster.run(season, *EXTRACT)
    assert re.search(r"0 of 1 jobs done, about .* left\n(.*\n)*1 of 1 jobs done", output)
    assert list(season.glob("store/**/*.h5"))

    (job,) = cluster.jobs
    assert 100 < job.held_by_snakemake < SNAKEMAKE_MB
    assert job.held < job.asked
    # The job itself is still given the 450 MB that its libraries may take.
    assert job.asked - job.held_by_snakemake > 450


def test_a_refusal_shows_slurms_words_and_no_earlier_runs_log(greeting, tmp_path):
    (greeting / "greet.log").write_text("triadspec: Last week's mistake.")
    refusal = "sbatch: error: QOSMaxSubmitJobPerUserLimit"
    output = Cluster(tmp_path / "cluster", refusal=refusal).run(greeting, status=1)
    assert refusal in output
    for noise in ("Last week", "may have been killed", "--job-name"):
        assert noise not in output


def test_a_time_out_is_named(greeting, tmp_path):
    output = Cluster(tmp_path / "cluster", ending={"greet": "TIMEOUT"}).run(greeting, status=1)
    assert re.search(r"A job of the rule greet failed.\n.*'TIMEOUT'", output)
    assert "may have been killed" not in output


def test_a_jobs_own_refusal_shows_once(greeting, tmp_path):
    output = Cluster(tmp_path / "cluster").run(greeting, "--config", "word=rude", status=1)
    assert output.count("triadspec: Be polite.") == 1
    assert "printf" not in output


def test_a_node_sees_what_was_submitted_even_with_a_dollar_in_every_path(greeting, tmp_path):
    # The profile of earlier releases, and an environment in the directory, as ./run makes it.
    profile = greeting / "profiles/slurm/config.yaml"
    text, count = re.subn("slurm-pass-command-as-script.*", "", profile.read_text())
    assert count == 1
    profile.write_text(text)
    (greeting / ".venv").symlink_to(sys.prefix)
    python = greeting / ".venv" / Path(sys.executable).relative_to(sys.prefix)
    meanwhile = {"greet": "touch b.name; echo 'word: goodbye' >config.yaml"}
    Cluster(tmp_path / "cluster", before=meanwhile).run(greeting, python=python)
    assert (greeting / "b.name").exists()
    assert (greeting / "greeting.txt").read_text() == "hello a"
