"""Runs through Snakemake's Slurm plugin, with a stand-in for the cluster."""

import json
import sys
from pathlib import Path

import pytest
from observing import uvdata
from slurm import Cluster

from triadspec.cli import main
from triadspec.workflows.costs import SNAKEMAKE_MB

pytestmark = pytest.mark.slow

SEASON = {"data": ["*.uvh5"], "omega_pp": 0.0164, "fields": {"A": [0, 24]}}
EXTRACT = ["--until", "extract", "--configfile", "own.yaml"]
# A workflow of a user's own, as the manual describes it.
SNAKEFILE = """
from pathlib import Path

from triadspec.settings import Settings
from triadspec.workflows import hooks
from triadspec.workflows.hooks import job

class Greeting(Settings):
    word: str = "none"

configfile: "config.yaml"

names = hooks.restore_submitted(config) or sorted(path.stem for path in Path().glob("*.name"))
with hooks.refusing():
    settings = Greeting.parse(config)
hooks.connect(workflow.configfiles, settings, state=names)

envvars:
    hooks.SUBMITTED,

onstart:
    hooks.claim(Path("."))

onerror:
    hooks.explain(Path("."))

rule greet:
    output:
        output="greeting.txt",
    log:
        "logs/greet.log",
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


def test_a_seasons_request_covers_snakemake(season, tmp_path):
    cluster = Cluster(tmp_path / "cluster")
    cluster.run(season, *EXTRACT)
    assert list(season.glob("store/**/*.h5"))

    (job,) = cluster.jobs
    assert 100 < job.held_by_snakemake < SNAKEMAKE_MB
    assert job.held < job.asked
    # The job itself is still given the 450 MB that its libraries may take.
    assert job.asked - job.held_by_snakemake > 450


def test_a_refusal_shows_slurms_words_and_no_earlier_runs_log(greeting, tmp_path, warm_python):
    (greeting / "logs").mkdir()
    (greeting / "logs/greet.log").write_text("triadspec: Last week's mistake.")
    refusal = "sbatch: error: QOSMaxSubmitJobPerUserLimit"
    cluster = Cluster(tmp_path / "cluster", refusal=refusal)
    output = cluster.run(greeting, status=1, python=warm_python)
    assert refusal in output
    assert "Last week" not in output


def test_a_jobs_own_refusal_shows_once(greeting, tmp_path, warm_python):
    cluster = Cluster(tmp_path / "cluster")
    output = cluster.run(greeting, "--config", "word=rude", status=2, python=warm_python)
    assert output.count("triadspec: Be polite.") == 1
    assert output.endswith("logs/greet.log:\ntriadspec: Be polite.\n")


def test_a_node_sees_what_was_submitted_even_with_a_dollar_in_every_path(greeting, tmp_path):
    # An environment in the directory, as ./run makes it.
    (greeting / ".venv").symlink_to(sys.prefix)
    python = greeting / ".venv" / Path(sys.executable).relative_to(sys.prefix)
    meanwhile = {"greet": "touch b.name; echo 'word: goodbye' >config.yaml"}
    Cluster(tmp_path / "cluster", before=meanwhile).run(greeting, python=python)
    assert (greeting / "b.name").exists()
    assert (greeting / "greeting.txt").read_text() == "hello a"
