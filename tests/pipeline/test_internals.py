"""What pipeline/internals.py assumes of Snakemake. Its part for clusters is in test_slurm.py."""

import json
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

SNAKEFILE = """
import json
from pathlib import Path

from triadspec.pipeline import hooks, internals
from triadspec.settings import Settings

hooks.connect(workflow, Settings(), lambda: print("Concluded."))
COMMAND = "printf '%s\\n' " + internals.NAMED_VALUES + " >{output}"

rule all:
    input:
        "a.txt",

rule other:
    output:
        "{name}.txt",
    shell:
        "false"

rule chosen:
    input:
        one="Snakefile",
    output:
        text="{name}.txt",
    params:
        first="{name}",
        rest=[1, 2],
    resources:
        expected_seconds=77,
    shell:
        COMMAND

rule bare:
    output:
        "bare.out",
    shell:
        "exit 37"

rule unformatted:
    output:
        "unformatted.out",
    shell:
        "echo {misspelt}"

ruleorder: chosen > other

onstart:
    producers = internals.producers(workflow, "a.txt")
    job = internals.evaluate(*producers[0])
    jobs = internals.resources_of_jobs(workflow).values()
    found = {
        "producers": [[rule.name, wildcards] for rule, wildcards in producers],
        "with_name": [rule.name for rule in internals.rules_with(workflow, {"name"})],
        "handed": [dict(job.input.items()), dict(job.params.items()), job.code[:6]],
        "seconds": sorted(resources.get("expected_seconds", 0) for resources in jobs),
        "logs": [Path(path).is_file() for path in internals.log_files(workflow)],
    }
    Path("found.json").write_text(json.dumps(found))
"""


def run(directory, *targets, status=0):
    (directory / "Snakefile").write_text(SNAKEFILE)
    command = [sys.executable, "-m", "snakemake", *targets, "--cores", "1"]
    process = subprocess.run(command, cwd=directory, capture_output=True, text=True)
    assert process.returncode == status, process.stderr
    return process.stdout + process.stderr


def test_rules_jobs_and_the_log_are_read_as_they_were(tmp_path):
    output = run(tmp_path)
    assert "2 of 2 jobs done" in output
    assert "Concluded" not in output
    assert "rule chosen:" not in output
    assert json.loads((tmp_path / "found.json").read_text()) == {
        "producers": [["chosen", {"name": "a"}], ["other", {"name": "a"}]],
        "with_name": ["other", "chosen"],
        "handed": [{"one": "Snakefile"}, {"first": "a", "rest": [1, 2]}, "printf"],
        "seconds": [0, 77],
        "logs": [True],
    }
    assert (tmp_path / "a.txt").read_text().splitlines() == [
        *("['Snakefile']", "{'one': (0, None)}"),
        *("['a.txt']", "{'text': (0, None)}"),
        *("['a', [1, 2]]", "{'first': (0, None), 'rest': (1, None)}"),
    ]
    assert "Concluded" in run(tmp_path)


@pytest.mark.parametrize(("rule", "cause"), [("bare", "status 37"), ("unformatted", "misspelt")])
def test_the_error_of_a_users_own_rule_is_not_hidden(tmp_path, rule, cause):
    assert cause in run(tmp_path, rule, status=1)
