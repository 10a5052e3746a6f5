"""Real runs of the season's workflow, its settings, and its plan."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from slurm import watching_jobs
from support import ROOT, estimate_plainly

from triadspec import Estimate, InputError, read_table
from triadspec.cli import main
from triadspec.estimate.recipe.names import CHOSEN
from triadspec.season.project import SeasonProject
from triadspec.season.settings import Reduction, Season, Simulation
from triadspec.season.simulation import SimulatedSeason
from triadspec.settings.files import read_settings

SMOKE = ["--configfile", "workflow/presets/smoke.yaml"]
SIMULATION = Simulation(**read_settings(ROOT / "workflow/season/presets/smoke.yaml")["simulation"])
TEMPLATE = read_settings(ROOT / "workflow/season/config.yaml")


def start(directory, *arguments):
    return subprocess.Popen(
        [sys.executable, "-m", "snakemake", *arguments],
        cwd=directory,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    )


def run(directory, *arguments, status=0):
    process = start(directory, *arguments)
    output = process.communicate()[0]
    assert process.returncode == status, output
    return output


def planned(directory, *arguments):
    """How many jobs of each rule a dry run lists."""
    output = run(directory, "--quiet", "rules", "--dry-run", *arguments)
    return {rule: int(n) for rule, n in re.findall(r"^(\w+) +(\d+)$", output, re.M)}


def initialised(directory):
    assert main(["init", str(directory), "--season"]) == 0
    return directory


@cache
def faultless_season():
    faults = {"noise": 0, "interference": False, "dead_antenna": None}
    return SimulatedSeason(SIMULATION.model_copy(update=faults))


def power_without_noise(rng, recipe="paper"):
    """Of one night of the smoke preset, under a new sky."""
    season = faultless_season()
    night, model = season.night(0, season.new_signal(rng), rng)["ee"], season.model()["ee"]
    settings = {"shapes": ["equilateral:14.6"], "redundant": True, "lst_bin": 171.2}
    result = estimate_plainly(night, model=model, beam="hera", recipe=recipe, **settings)
    return result.averaged["p_closure"].value.mean()


@pytest.mark.slow
def test_simulated_skies_have_the_power_that_is_asked_for(rng):
    # One sky scatters by a fifth.
    found = [power_without_noise(rng) for _ in range(10)]
    assert np.mean(found) == pytest.approx(SIMULATION.power, rel=0.2)


@pytest.fixture(scope="module")
def smoke(tmp_path_factory):
    directory = initialised(tmp_path_factory.mktemp("season") / "my prôject")
    return directory, run(directory, "--cores", "2", *SMOKE)


@pytest.mark.slow
def test_the_smoke_preset_names_its_faults_and_recovers_its_signal(smoke):
    directory, output = smoke
    assert re.search(r"Dropped, wholly or in part: night \d+; antenna 4;", output)
    assert "No null test failed" in output
    assert len(list(directory.glob("results/smoke/logs/measure/z8/*-of-2.log"))) == 2
    assert not list(directory.rglob("*.pickle"))
    ratio, error = map(float, re.search(r"is (\S+) ± (\S+) of the simulated", output).groups())
    assert abs(ratio - 1) < 3 * error

    field = directory / "results/smoke/z8/A"
    estimate, tests = Estimate.read(field), read_table(field / "null_tests.ecsv")
    # So small a field has few modes. The same sky without noise or faults leaves no such excuse.
    same_sky = np.random.default_rng([SIMULATION.seed, 2])
    assert estimate.averaged["p_closure"].value.mean() == pytest.approx(
        power_without_noise(same_sky, "auto"), rel=0.15
    )
    nights = sorted(estimate.summary["nights"] + estimate.summary["bad_nights"])
    assert estimate.summary["bad_nights"] == nights[2:3]
    # Four bins of LST measure the loss only roughly.
    loss = estimate.summary["signal_loss"]
    assert abs(loss["loss"]) < 3 * loss["error"] < 0.25
    assert estimate.summary["simulated"]
    # The fit's series is real, so the sign of a delay has no test.
    kinds = {"imaginary", "night_groups", "night", "antenna", "polarisation", "closure"}
    assert set(tests["test"]) == kinds
    page = (directory / "results/smoke/report.html").read_text(encoding="utf-8")
    assert page.count("data:image/png") == 6
    assert "These data are simulated" in page
    assert "simulated HERA data from 4 nights" in page
    latex = (directory / "results/smoke/limits.tex").read_text()
    printed = [float(root) ** 2 for root in re.findall(r"\(([\d.]+)\)\^2", latex)]
    ratios = printed / estimate.averaged["delta_sq_upper"].value
    assert ((ratios >= 1) & (ratios < 1.03)).all()


@pytest.mark.slow
def test_a_new_night_extracts_only_itself_and_a_new_setting_nothing(smoke):
    directory = smoke[0]
    raw = directory / "raw"
    raw.mkdir()
    settings = {"data": ["raw/*.uvh5"], "omega_pp": 0.0164, "fields": {"A": [1, 2]}}
    (directory / "own.yaml").write_text(json.dumps(settings))
    (raw / "zen.2458116.1.uvh5").write_text("This one never arrived whole.")
    output = run(directory, "--cores", "2", "--configfile", "own.yaml", status=2)
    assert "raw/zen.2458116.1.uvh5 cannot be used" in output
    assert "Traceback" not in output

    shutil.copy(directory / "results/smoke/work/simulated/night1.uvh5", raw / "zen.2458117.1.uvh5")
    settings |= {"name": "other", "skip_unreadable": True, "lst_bin": 85.6, "average": "median"}
    (directory / "own.yaml").write_text(json.dumps(settings | {"fields": {"B": [2, 3]}}))
    counts = planned(directory, "--configfile", "own.yaml")
    assert (counts["extract"], counts["clean"], counts["estimate"]) == (1, 2, 2)


def test_a_node_sees_the_files_that_were_there_when_the_run_began():
    settings = Season.parse(TEMPLATE | {"data": ["*.uvh5"]})
    Path("zen.2458116.1.uvh5").touch()
    submitted = SeasonProject(settings)
    Path("zen.2458117.1.uvh5").touch()
    on_a_node = SeasonProject(settings, json.loads(json.dumps(submitted.state)))
    assert on_a_node.inventory == submitted.inventory
    assert (len(on_a_node.stored("z8")), len(SeasonProject(settings).stored("z8"))) == (1, 2)


def test_the_template_leaves_every_choice_to_the_recipe():
    settings = Season.parse(TEMPLATE)
    assert all(settings.chooses(name) for name in CHOSEN)
    assert all(Reduction.parse(settings.for_fields()).chooses(name) for name in CHOSEN)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lst_bins": 100}, "the nearest valid key is 'lst_bin'"),
        ({"beam": "hera", "omega_pp": 0.01}, "give `beam` or `omega_pp`"),
        ({"fields": {"A": [20, 26]}}, "hours of LST, from 0 to 24"),
        ({"bands": {"../z": [150, 160]}}, "cannot name a directory"),
        ({"fields": {"A ": [1, 2]}}, "cannot name a directory"),
        ({"shapes": ["square"]}, "is no shape"),
        ({"disjoint_triads": True, "redundant": False}, "needs `redundant`"),
        ({"data": ["nowhere/*.uvh5"]}, r"data: no file matches nowhere/\*.uvh5"),
    ],
)
def test_mistakes_in_the_settings(change, message):
    with pytest.raises(InputError, match=message):
        SeasonProject(Season.parse(TEMPLATE | change))


@pytest.mark.slow
def test_the_plan_follows_the_files_and_projects_two_published_seasons(smoke, monkeypatch, capsys):
    monkeypatch.chdir(smoke[0])
    settings = {"data": ["results/smoke/work/simulated/night*"], "shapes": ["equilateral:14.6"]}
    Path("files.yaml").write_text(json.dumps(settings))
    assert main(["plan", "files.yaml"]) == 0
    own, small, large = re.split(
        r"^94 nights of (?:48|350) antennas", capsys.readouterr().out, flags=re.M
    )
    assert "5 files" in own
    assert "A run would be refused. fields: no file has an LST of A" in own
    assert "19 antennas" in own
    stored = sum(p.stat().st_size for p in Path("store").glob("*/data/simulated-*.h5"))
    assert float(re.search(r"^extract .* (\S+) MB$", own, re.M)[1]) == pytest.approx(
        stored / 1e6, rel=0.2
    )
    assert all(re.search(r"^total .* GB .* [GT]B$", table, re.M) for table in (small, large))


@pytest.mark.slow
@pytest.mark.slurm
@pytest.mark.skipif(
    not (os.environ.get("TRIADSPEC_TEST_SLURM") and shutil.which("sbatch")),
    reason="needs TRIADSPEC_TEST_SLURM=1 and a Slurm: see scripts/local_slurm.sh",
)
def test_a_run_that_is_killed_on_slurm_resumes_to_the_same_tables(smoke, tmp_path):
    directory = initialised(tmp_path / "study")
    slurm = ["--profile", "profiles/slurm", "--slurm-init-seconds-before-status-checks", "3"]
    # The throwaway cluster has no accounting.
    slurm += ["--seconds-between-status-checks", "2", "--slurm-status-command", "squeue"]
    slurm += ["--slurm-no-account", *SMOKE]
    process = start(directory, *slurm)
    while not list(directory.glob("store/*/data/.partial-*")):
        assert process.poll() is None, process.communicate()[0]
        time.sleep(0.1)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    queue = ["squeue", "--noheader", "--format", "%i %Z"]

    def own_jobs():
        lines = subprocess.run(
            queue, capture_output=True, text=True, check=True
        ).stdout.splitlines()
        return [line.split()[0] for line in lines if str(directory) in line]

    subprocess.run(["scancel", "--signal", "KILL", "--full", *own_jobs()], check=False)
    while own_jobs():
        time.sleep(1)
    assert not list(directory.glob("store/*/data/*.h5"))

    with watching_jobs(directory) as jobs:
        assert "No null test failed" in run(directory, *slurm)
    print(*jobs.values(), sep="\n")
    assert {job.rule for job in jobs.values()} == {"extract", "clean", "measure", "estimate"}
    assert all(100 < job.held_by_snakemake < job.held < job.asked for job in jobs.values())
    logs = "".join(log.read_text() for log in directory.glob(".snakemake/log/*"))
    assert logs.count("has been submitted with SLURM jobid") >= 6
    assert not list(directory.rglob(".partial-*"))
    tables = sorted((smoke[0] / "results/smoke").rglob("*.ecsv"))
    assert len(tables) == 8
    for table in tables:
        assert (directory / table.relative_to(smoke[0])).read_text() == table.read_text()
