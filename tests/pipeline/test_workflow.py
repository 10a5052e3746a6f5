"""Real runs of the workflow, from a wheel's copy of the package, outside the checkout."""

import compileall
import copy
import inspect
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import yaml
from astropy.cosmology import Planck18
from astropy.table import Table
from hatchling.builders.wheel import WheelBuilder
from pyuvdata import UVData
from support import ROOT, blocks, estimate_plainly

from triadspec.pipeline import plan
from triadspec.pipeline.paths import FIGURES
from triadspec.pipeline.project import Project
from triadspec.settings.files import merged, read_settings
from triadspec.simulate.foreground_files import Catalogue
from triadspec.simulate.signal_file import Signal
from triadspec.storage import read_table
from triadspec.workflows import jobs

pytestmark = pytest.mark.slow

RULES = ROOT / "docs/rules.md"
NAME = "smoke <i>é & $HOME"
SMOKE = ["--configfile", "workflow/presets/smoke.yaml", "name.yaml"]
SIMULATION_RULES = {
    "catalogue",
    "foreground_chunk",
    "grf_chunk",
    "box",
    "grf_signal",
    "reionisation_signal",
}


class Workspace:
    def __init__(self, base, python):
        self.python = python
        wheel = next(WheelBuilder(str(ROOT)).build(directory=str(base), versions=["standard"]))
        zipfile.ZipFile(wheel).extractall(base / "site")
        # As pip would. Where Python may not keep its bytecode, every job would compile it again.
        compileall.compile_dir(base / "site", quiet=1)
        self.environment = os.environ | {"PYTHONPATH": str(base / "site")}
        self.directory = base / "my prôject"
        init = "import sys; from triadspec.cli import main; main(sys.argv[1:])"
        subprocess.run(
            [sys.executable, "-c", init, "init", self.directory], env=self.environment, check=True
        )
        (self.directory / "name.yaml").write_text(json.dumps({"name": NAME}))
        self.results = self.directory / "results/smoke %3Ci%3Eé & $HOME"

    def copy(self, directory):
        """Another study, which begins with the results of this one."""
        other = copy.copy(self)
        other.directory = shutil.copytree(self.directory, directory / "study")
        other.results = other.directory / self.results.relative_to(self.directory)
        return other

    def cold(self):
        """The same study, run by the real Python."""
        other = copy.copy(self)
        other.python = sys.executable
        return other

    def write(self, name, text):
        (self.directory / name).write_text(text)

    def add_rules(self, *texts):
        with (self.directory / "Snakefile").open("a") as file:
            file.write("\n\n".join(["", *texts]))

    def target(self, name):
        return str((self.results / name).relative_to(self.directory))

    def start(self, *arguments):
        return subprocess.Popen(
            [self.python, "-m", "snakemake", *arguments],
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
        output = self.run("--quiet", "rules", "--dry-run", *arguments)
        return {rule: int(n) for rule, n in re.findall(r"^(\w+) +(\d+)$", output, re.M)}


@pytest.fixture(scope="module")
def fresh(tmp_path_factory, warm_python):
    return Workspace(tmp_path_factory.mktemp("workflow"), warm_python)


@pytest.fixture(scope="module")
def smoke(fresh):
    """A finished run. A test that changes its results must work on a copy."""
    fresh.output = fresh.run("--cores", "2", *SMOKE)
    return fresh


def test_the_smoke_preset_passes_and_is_then_up_to_date(smoke):
    assert re.search(r"Validation passed(.*\n)+The report is .*report.html", smoke.output)
    assert "Nothing to be done" in smoke.cold().run("--cores", "1", *SMOKE)


def test_a_factor_of_two_would_fail_the_smoke_preset(smoke):
    summary = json.loads((smoke.results / "summary.json").read_text(encoding="utf-8"))
    checks = [check for check in summary["validation"]["checks"] if check["target"] == 1]
    assert len(checks) == 4
    for check, factor in product(checks, (0.5, 2)):
        assert abs(factor * check["value"] - 1) > factor * check["tolerance"]


def test_every_study_has_a_rule_that_fits_its_job(fresh):
    presets = [f"workflow/presets/{name}.yaml" for name in ("coverage", "realistic")]
    output = fresh.run("--dry-run", "-p", "--configfile", *presets)
    commands = re.findall(r"(printf .*) \| .*workflows.jobs (\S+) (\S+)", output)
    assert len({function for _, function, _ in commands if ".studies:" in function}) == 10
    for handed, function, source in commands:
        inspect.signature(jobs.load(function, source)).bind(
            **jobs._arguments(shlex.split(handed)[2:]),
            **({"threads": 1} if "grf_chunk" in function else {}),
        )


def test_results_have_the_promised_form(smoke):
    summary = json.loads((smoke.results / "summary.json").read_text(encoding="utf-8"))
    assert summary["omega_pp"] == pytest.approx(0.0164, abs=1e-4)
    assert len(summary["flagged_fraction"]) == 15
    assert summary["catalogue"]["origin"].startswith("synthetic")
    assert summary["models"]["21cmfast"]["n_independent"] == 2
    outcomes = {row["quantity"]: row["outcome"] for row in summary["scorecard"]}
    assert set(outcomes.values()) == {"agrees", "differs", "too noisy to tell"}
    # So few LSTs leave residuals several times the paper's.
    assert outcomes["The same, all triads together"] == "differs"
    assert outcomes["Ω_pp (sr)"] == "agrees"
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


def test_the_error_bars_and_limits_are_those_that_an_observer_gets(smoke):
    files = smoke.results / "visibilities"
    observed = estimate_plainly(
        files / "grf.uvh5",
        model=files / "foregrounds.uvh5",
        beam="hera",
        flux_error=0,
        channel_response="point",
    ).averaged
    validated = read_table(smoke.results / "grf/averaged.ecsv")
    for name in observed.colnames:
        np.testing.assert_allclose(validated[name], observed[name], rtol=1e-6, err_msg=name)


def test_an_estimate_of_the_simulated_files_says_that_they_are(smoke):
    result = estimate_plainly(smoke.results / "visibilities/grf.uvh5", beam="hera")
    assert (result.summary["telescope"], result.summary["simulated"]) == ("HERA", True)


def test_the_report_is_self_contained_and_markup_stays_text(smoke):
    page = (smoke.results / "report.html").read_text(encoding="utf-8")
    assert "smoke &lt;i&gt;é &amp; $HOME" in page
    assert "<i>" not in page
    parts = ("Validation passed", "Which triads work", "Scorecard", "<img")
    assert sorted(parts, key=page.index) == list(parts)
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page)
    )
    smoke.run("--report", "snakemake.html", *SMOKE)
    assert "averaged_spectra" in (smoke.directory / "snakemake.html").read_text(encoding="utf-8")


def test_analysis_and_style_simulate_nothing_again(smoke):
    rerun = smoke.jobs(*SMOKE, "--config", "analysis={min_veff: 2}")
    assert rerun["estimate"] == 2
    assert not rerun.keys() & {*SIMULATION_RULES, "foreground_file", "total_file"}
    restyled = smoke.jobs(*SMOKE, "--config", "figures={font_size: 12}")
    assert restyled.keys() == {
        *("figure", "summary", "report_page", "verdict_with_report", "all", "total")
    }


def test_another_name_shares_the_simulations_and_the_verdict_alone_draws_nothing(smoke):
    other = ["--config", "name=other", "analysis={min_veff: 2}"]
    found = smoke.jobs(*SMOKE, *other)
    assert (found["estimate"], found["sweep_point"]) == (2, 4)
    assert not found.keys() & {*SIMULATION_RULES, "instrument", "engine_check"}
    assert "figure" not in smoke.jobs("verdict", *SMOKE, *other)
    assert "sweep" not in smoke.jobs(*SMOKE, *other, "sweep={}")


def test_a_sweep_keeps_the_spectrum_of_each_point(smoke):
    spectra = read_table(smoke.results / "sweep_spectra.ecsv")
    assert spectra.colnames[:4] == ["foregrounds.engine", "model", "z", "ionised_fraction"]
    for model in ("grf", "21cmfast"):
        own = spectra[(spectra["model"] == model) & (spectra["foregrounds.engine"] == "matvis")]
        main = read_table(smoke.results / model / "averaged.ecsv")
        for name in main.colnames:
            np.testing.assert_allclose(own[name], main[name], rtol=1e-6, err_msg=name)
    assert np.all((own["ionised_fraction"] > 0.6) & (own["ionised_fraction"] < 0.9))
    assert np.all(own["p_closure_err"] > own["p_closure_err_observer"])


def test_each_stage_is_shared_by_the_settings_that_leave_its_rule_alone(fresh):
    for flux in (3, 4):
        fresh.write(f"{flux}.csv", f"RAJ2000,DEJ2000,Fintwide\n1,2,{flux}\n")
    sweep = {
        "foregrounds.catalogue": ["3.csv", "4.csv"],
        "signal.grf.alpha": [2, 3],
        "signal.21cmfast.zeta": [20, 30],
        "seed": [2026, 1],
        "analysis.min_veff": [1, 2],
        "telescope.beam": ["airy:12", "airy:14"],
    }
    settings = {"name": "grid", "foregrounds": {"catalogue": "3.csv"}, "sweep": sweep}
    # With HERA's beam, the instrument could be that of another test's run.
    settings["telescope"] = {"beam": "airy:12"}
    fresh.write("grid.yaml", json.dumps(settings))
    found = fresh.jobs("--configfile", "grid.yaml")
    expected = {"instrument": 2, "catalogue": 2, "foreground_chunk": 4 * 2, "engine_check": 4}
    expected |= {"grf_chunk": 8 * 2, "grf_signal": 8, "box": 4 * 2}
    assert {rule: found[rule] for rule in expected} == expected
    assert (found["reionisation_signal"], found["sweep_point"]) == (8, 64)
    settings["foregrounds"]["catalogue"] = str(fresh.directory / "3.csv")
    sweep["foregrounds.catalogue"] = [str(fresh.directory / f"{flux}.csv") for flux in (3, 4)]
    planned = plan.stages(Project(settings))
    assert {stage: len(planned[stage]) for stage in expected} == expected


def test_the_paper_preset_passes_a_dry_run_and_a_larger_box_is_refused(fresh):
    paper = ["--configfile", "workflow/presets/paper.yaml"]
    assert fresh.jobs(*paper)["box"] == 12
    huge = ["--config", "signal={grf: {cells: 65536}}", "foregrounds={catalogue: synthetic}"]
    assert "GB of memory" in fresh.run("--cores", "1", *paper, *huge, status=2)


def test_a_misspelt_key_gives_one_message(fresh):
    output = fresh.run("--cores", "1", "--config", "sead=1", status=2)
    assert "nearest valid key is 'seed'" in output
    assert "Traceback" not in output
    output = fresh.run("--cores", "1", "--config", "signal={models: [gfr]}", status=2)
    assert re.search(r"triadspec: No rule writes .*gfr", output)


def test_an_edit_of_the_code_reruns_what_reaches_it(smoke):
    source = Path(smoke.environment["PYTHONPATH"], "triadspec/estimate/core/closure.py")
    text = source.read_text(encoding="utf-8")
    try:
        source.write_text(
            text.replace("PHASE_FACTOR = 2.0", "PHASE_FACTOR = 1.0"), encoding="utf-8"
        )
        rerun = smoke.jobs(*SMOKE)
    finally:
        source.write_text(text, encoding="utf-8")
    assert (rerun["estimate"], rerun["sweep_point"]) == (2, 4)
    assert not rerun.keys() & SIMULATION_RULES


def test_a_users_cubes_and_a_users_rule_are_recovered(smoke, tmp_path, rng):
    study = smoke.copy(tmp_path)
    for name in ("a.npy", "b.npy"):
        # With every mode at the same amplitude, two cubes have no sample variance.
        modes = np.fft.rfftn(rng.standard_normal((128,) * 3))
        np.save(study.directory / name, 20 * np.fft.irfftn(modes / np.abs(modes), norm="ortho"))
    study.write("white.py", blocks(RULES, "python")[0])
    study.add_rules(blocks(RULES, "snakemake")[0])
    cubes, white = (
        yaml.safe_load(blocks(p, "yaml")[0]) for p in (ROOT / "docs/own-signal.md", RULES)
    )
    models = {"models": cubes["signal"]["models"] + white["signal"]["models"]}
    study.write("own.yaml", json.dumps(merged(merged(cubes, white), {"signal": models})))
    figure = study.target("figures/averaged_spectra.png")
    study.run(figure, "--cores", "2", *SMOKE, "own.yaml")
    for model, sigma in (("cubes", 20), ("white", 30)):
        table = read_table(study.results / model / "averaged.ecsv")
        for column in ("p_closure", "p_vis", "p_truth_windowed"):
            analytic = sigma**2 * (1.5625 * Planck18.h) ** 3
            assert table[column].value.mean() == pytest.approx(analytic, rel=0.08)

    # A file that is replaced counts even if it looks older, and a bad one shows its fault.
    np.save(study.directory / "b.npy", np.ones((128, 128)))
    os.utime(study.directory / "b.npy", (0, 0))
    output = study.run(figure, "--cores", "1", *SMOKE, "own.yaml", status=2)
    assert output.splitlines()[-1].startswith("triadspec: b.npy has the shape (128, 128)")
    assert "Traceback" not in output


def test_a_stage_can_be_replaced_and_an_edited_input_is_what_the_job_reads(smoke, tmp_path):
    _, ring, other_input = blocks(RULES, "snakemake")

    def catalogue_of(study, rule):
        before = set(study.results.glob("work/catalogue/*/*"))
        study.run("--cores", "1", "--until", rule, *SMOKE)
        (made,) = set(study.results.glob("work/catalogue/*/*")) - before
        return Catalogue.read(made)

    study = smoke.copy(tmp_path / "ring")
    study.write("ring.py", blocks(RULES, "python")[1])
    study.add_rules(ring)
    assert catalogue_of(study, "ring").sky == "a ring of 10 Jy sources"
    assert study.jobs(*SMOKE).keys() & SIMULATION_RULES == {"foreground_chunk"}

    study = smoke.copy(tmp_path / "file")
    study.add_rules(other_input)
    for flux in (7, 8):
        study.write("sky.csv", f"RAJ2000,DEJ2000,Fintwide\n1,2,{flux}\n")
        os.utime(study.directory / "sky.csv", (0, 0))
        found = catalogue_of(study, "own_catalogue")
        assert found.sources.flux.tolist() == [flux]
        assert found.sky.startswith("the catalogue file sky.csv")


def test_a_queued_job_gets_the_settings_that_were_submitted(smoke, tmp_path):
    study = smoke.copy(tmp_path)
    plugin = Path(study.environment["PYTHONPATH"], "snakemake_executor_plugin_queue")
    plugin.mkdir()
    shutil.copy(ROOT / "tests/data/queue_executor.py", plugin / "__init__.py")
    settings = read_settings(study.directory / "config.yaml")
    for name, alpha, amplitude in (("config.yaml", 0, 3), ("edited.yaml", 4, 5)):
        changes = {"signal": {"amplitude": amplitude, "grf": {"alpha": alpha}}}
        study.write(name, yaml.safe_dump(merged(settings, changes)))
    before, total = (
        set(study.results.glob("work/signals/*/*")),
        study.target("visibilities/grf.uvh5"),
    )
    study.run(total, "--executor", "queue", "--jobs", "1", *SMOKE)
    assert read_settings(study.directory / "config.yaml")["signal"]["amplitude"] == 5

    (made,) = set(study.results.glob("work/signals/*/*")) - before
    added = Signal.read(made)
    # Only alpha = 0 gives a flat spectrum.
    by_delay = added.spectrum.power.mean(axis=0)
    assert by_delay[5] == pytest.approx(by_delay[70], rel=0.05)
    sky, foregrounds = (
        UVData.from_file(study.results / f"visibilities/{name}.uvh5").data_array
        for name in ("grf", "foregrounds")
    )
    np.testing.assert_allclose((sky - foregrounds).ravel(), 3 * added.data.ravel(), atol=1e-10)
    assert study.jobs(total, *SMOKE)["grf_chunk"] == 1


def test_a_killed_run_on_one_core_resumes_to_the_same_tables(smoke, tmp_path):
    study = smoke.copy(tmp_path)
    results = study.results
    shutil.rmtree(study.directory / "results/_shared")
    for name in ("grf", "work/grf", "work/signals", "logs"):
        shutil.rmtree(results / name)
    (results / "visibilities/grf.uvh5").unlink()
    command = [study.target("grf/averaged.ecsv"), "--cores", "1", *SMOKE]
    process = study.cold().start(*command)
    deadline = time.monotonic() + 300
    while not list(results.glob("logs/grf_signal/*")) and process.poll() is None:
        assert time.monotonic() < deadline
        time.sleep(0.05)
    # A second run of this name is turned away, and one of another name is not.
    os.killpg(process.pid, signal.SIGSTOP)
    assert "Another run is writing" in study.run(*command, status=2)
    study.run("--cores", "1", "--until", "catalogue", *SMOKE, "--config", "name=other")
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    finished = {path: path.stat().st_mtime_ns for path in results.glob("work/grf/*/*.npz")}
    assert finished
    study.run(*command)
    assert finished == {path: path.stat().st_mtime_ns for path in finished}
    for name in ("samples", "spectra", "averaged"):
        assert (results / f"grf/{name}.ecsv").read_bytes() == (
            smoke.results / f"grf/{name}.ecsv"
        ).read_bytes()

    chunk = next(results.glob("work/signals/*/grf.npz"))
    chunk.write_bytes(chunk.read_bytes()[:5000])
    assert f"{chunk.name} is truncated or damaged" in study.run(*command, status=2)


def test_a_failed_validation_is_plain_and_strictness_fails_the_workflow(smoke, tmp_path):
    study = smoke.copy(tmp_path)

    def run(strict, status, *targets):
        tight = f"validation={{strict: {strict}, grf: {{residual_rms: 1e-6}}}}"
        return study.run(*targets, "--cores", "1", *SMOKE, "--config", tight, status=status)

    assert "VALIDATION FAILED" in run("false", 0, "verdict")
    assert "VALIDATION FAILED" in run("true", 2)
    assert "Validation failed" in (study.results / "report.html").read_text(encoding="utf-8")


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
    quick += ["--profile", "profiles/slurm"]
    output = fresh.cold().run(*quick, *SMOKE[:2], "--config", "name=slurm")
    logs = "".join(log.read_text() for log in fresh.directory.glob(".snakemake/log/*"))
    assert logs.count("has been submitted with SLURM jobid") > 10
    assert "Validation passed" in output
    assert Path(fresh.directory, "results/slurm/report.html").exists()


@pytest.mark.parametrize("snakefile", ["Snakefile", "workflow/Snakefile"])
def test_the_checkouts_own_snakefile_makes_the_report(snakefile, warm_python, tmp_path):
    shutil.copy(ROOT / "config.yaml", tmp_path)
    command = [warm_python, "-m", "snakemake", "--dry-run", "--snakefile", ROOT / snakefile]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "results/default/report.html" in done.stdout
