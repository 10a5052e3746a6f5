"""Real runs of the workflow, from a wheel's copy of the package, outside the checkout."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from hatchling.builders.wheel import WheelBuilder
from pyuvdata import UVData
from support import ROOT

from triadspec.pipeline.paths import FIGURES

NAME = "smoke <i>é & $HOME"
SMOKE = ["--configfile", "workflow/presets/smoke.yaml", "name.yaml"]
SIMULATION_RULES = {"catalogue", "foreground_chunk", "grf_chunk", "box", "box_skies", "ensemble"}


class Workspace:
    def __init__(self, base):
        wheel = next(WheelBuilder(str(ROOT)).build(directory=str(base), versions=["standard"]))
        zipfile.ZipFile(wheel).extractall(base / "site")
        self.environment = os.environ | {"PYTHONPATH": str(base / "site")}
        self.directory = base / "my prôject"
        init = "import sys; from triadspec.cli import main; main(sys.argv[1:])"
        subprocess.run(
            [sys.executable, "-c", init, "init", self.directory], env=self.environment, check=True
        )
        (self.directory / "name.yaml").write_text(json.dumps({"name": NAME}))
        self.results = self.directory / "results/smoke %3Ci%3Eé & $HOME"

    def start(self, *arguments):
        return subprocess.Popen(
            [sys.executable, "-m", "snakemake", *arguments],
            cwd=self.directory,
            env=self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )

    def run(self, *arguments, status=0):
        process = self.start(*arguments)
        output = process.communicate()[0]
        assert process.returncode == status, output
        return output

    def jobs(self, *arguments):
        """How many jobs of each rule a dry run lists."""
        output = self.run("--dry-run", "--quiet", "rules", *arguments)
        return {rule: int(n) for rule, n in re.findall(r"^(\w+) +(\d+)$", output, re.M)}


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    return Workspace(tmp_path_factory.mktemp("workflow"))


@pytest.fixture(scope="module")
def smoke(fresh):
    fresh.output = fresh.run("--cores", "2", *SMOKE)
    return fresh


def test_the_smoke_preset_runs_every_rule_and_passes(smoke):
    assert "Validation passed" in smoke.output
    rules = re.findall(
        r"^rule (\w+):", "".join(p.read_text() for p in ROOT.glob("workflow/rules/*")), re.M
    )
    assert {path.name.split(".")[0] for path in (smoke.results / "logs").iterdir()} == set(rules)
    assert "Nothing to be done" in smoke.run("--dry-run", *SMOKE)


def test_results_have_the_promised_form(smoke):
    summary = json.loads((smoke.results / "summary.json").read_text(encoding="utf-8"))
    assert summary["omega_pp"] == pytest.approx(0.0164, abs=1e-4)
    assert len(summary["flagged_fraction"]) == 15
    assert summary["catalogue"]["origin"].startswith("synthetic")
    assert summary["models"]["21cmfast"]["n_independent"] == 2
    assert all(row["agrees"] is not None for row in summary["scorecard"])
    for model in ("grf", "21cmfast"):
        assert {"closure_over_vis", "closure_over_truth", "residual_rms", "sigma_c"} < set(
            summary["models"][model]
        )
        assert Table.read(smoke.results / model / "averaged.ecsv").colnames[:7] == [
            *(
                "k",
                "p_closure",
                "p_closure_err",
                "p_vis",
                "p_vis_err",
                "p_truth",
                "p_truth_windowed",
            )
        ]
        uvdata = UVData.from_file(
            str(smoke.results / f"visibilities/{model}.uvh5"), strict_uvw_antpos_check=True
        )
        assert (uvdata.data_array.dtype, uvdata.vis_units, uvdata.pol_convention) == (
            complex,
            "Jy",
            "avg",
        )
        assert "synthetic" in uvdata.history
    assert all(
        (smoke.results / f"figures/{name}.{kind}").exists()
        for name in FIGURES
        for kind in ("png", "pdf")
    )
    sweep = Table.read(smoke.results / "sweep.ecsv")
    np.testing.assert_allclose(
        sweep["closure_over_truth"][2:], sweep["closure_over_truth"][:2], rtol=1e-6
    )


def test_the_report_is_self_contained_and_markup_stays_text(smoke):
    page = (smoke.results / "report.html").read_text(encoding="utf-8")
    assert "smoke &lt;i&gt;é &amp; $HOME" in page
    assert "<i>" not in page
    assert page.index("Validation passed") < page.index("Scorecard") < page.index("<img")
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page)
    )
    smoke.run("--report", "snakemake.html", *SMOKE)
    assert "averaged_spectra" in (smoke.directory / "snakemake.html").read_text(encoding="utf-8")


def test_analysis_and_style_simulate_nothing_again(smoke):
    jobs = smoke.jobs(*SMOKE, "--config", "analysis={min_veff: 2}")
    assert jobs["estimate"] == 2
    assert not jobs.keys() & {*SIMULATION_RULES, "foreground_file", "total_file"}
    restyled = smoke.jobs(*SMOKE, "--config", "figures={font_size: 12}")
    assert restyled.keys() == {"figure", "summary", "report_page", "verdict", "all", "total"}


def test_a_sweep_over_an_analysis_setting_simulates_once(fresh):
    swept = fresh.jobs("--configfile", "workflow/presets/sweep_dynamic_range.yaml")
    single = fresh.jobs(
        "--configfile", "workflow/presets/realistic.yaml", "--config", "extensions=null"
    )
    assert swept["sweep_point"] == 7
    assert {r: swept.get(r) for r in SIMULATION_RULES} == {
        r: single.get(r) for r in SIMULATION_RULES
    }
    assert "box" not in swept


def test_the_paper_preset_passes_a_dry_run_and_is_refused_here(fresh):
    paper = ["--configfile", "workflow/presets/paper.yaml"]
    assert fresh.jobs(*paper)["box"] == 12
    huge = ["--config", "signal={21cmfast: {cells: 8192}}", "foregrounds={catalogue: synthetic}"]
    assert "GB of memory" in fresh.run("--cores", "1", *paper, *huge, status=2)


def test_a_misspelt_key_gives_one_message(fresh):
    output = fresh.run("--cores", "1", "--config", "sead=1", status=2)
    assert "nearest valid key is 'seed'" in output
    assert "Traceback" not in output


def test_a_killed_run_on_one_core_resumes_to_the_same_tables(smoke):
    settings = {"name": "killed", "signal": {"models": ["grf"]}, "sweep": None, "extensions": None}
    (smoke.directory / "killed.yaml").write_text(json.dumps(settings))
    results = smoke.directory / "results/killed"
    command = ["results/killed/grf/averaged.ecsv", "--cores", "1", *SMOKE, "killed.yaml"]
    process = smoke.start(*command)
    deadline = time.monotonic() + 300
    while len(list(results.glob("logs/*_chunk/*"))) < 2 and process.poll() is None:
        assert time.monotonic() < deadline
        time.sleep(0.05)
    # A second run of this name is turned away, and one of another name is not.
    os.killpg(process.pid, signal.SIGSTOP)
    assert "Another run is writing" in smoke.run(*command, status=2)
    smoke.run("--cores", "1", "--forcerun", "verdict", *SMOKE)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    finished = {path: path.stat().st_mtime_ns for path in results.glob("work/*/*/*.npz")}
    assert len(finished) >= 2
    smoke.run(*command)
    assert finished == {path: path.stat().st_mtime_ns for path in finished}
    for name in ("samples", "spectra", "averaged"):
        assert (results / f"grf/{name}.ecsv").read_bytes() == (
            smoke.results / f"grf/{name}.ecsv"
        ).read_bytes()

    chunk = next(results.glob("work/grf/*/*.npz"))
    chunk.write_bytes(chunk.read_bytes()[:5000])
    assert f"{chunk.name} is truncated or damaged" in smoke.run(*command, status=1)


def test_a_failed_validation_is_plain_and_strictness_fails_the_workflow(smoke):
    def run(strict, status):
        tight = f"validation={{strict: {strict}, grf: {{residual_rms: 1e-6}}}}"
        return smoke.run("--cores", "1", *SMOKE, "--config", tight, status=status)

    assert "VALIDATION FAILED" in run("false", 0)
    assert "VALIDATION FAILED" in run("true", 1)
    assert "Validation failed" in (smoke.results / "report.html").read_text(encoding="utf-8")


@pytest.mark.slurm
@pytest.mark.skipif(
    not (os.environ.get("TRIADSPEC_TEST_SLURM") and shutil.which("sbatch")),
    reason="needs TRIADSPEC_TEST_SLURM=1 and a Slurm: see scripts/local_slurm.sh",
)
def test_the_smoke_preset_completes_through_slurm(fresh):
    quick = [
        "--slurm-init-seconds-before-status-checks",
        "3",
        "--seconds-between-status-checks",
        "2",
    ]
    # The throwaway cluster has no accounting.
    quick += ["--slurm-status-command", "squeue", "--slurm-no-account"]
    output = fresh.run("--profile", "profiles/slurm", *quick, *SMOKE[:2], "--config", "name=slurm")
    assert output.count("has been submitted with SLURM jobid") > 10
    assert "Validation passed" in output
    assert Path(fresh.directory, "results/slurm/report.html").exists()
