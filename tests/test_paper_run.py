"""The tables that are kept of the `paper` preset."""

import runpy

import pytest
from support import ROOT

from triadspec.config.schema import Config
from triadspec.pipeline.paths import FIGURES
from triadspec.settings.files import merged, read_settings
from triadspec.storage import read_json
from triadspec.validate.verdict import judge, measured

SUMMARY = read_json(ROOT / "paper_run/summary.json")


def test_they_are_of_todays_preset_with_a_catalogue_file():
    preset = read_settings(ROOT / "workflow/presets/paper.yaml")
    catalogue = {"foregrounds": {"catalogue": SUMMARY["config"]["foregrounds"]["catalogue"]}}
    with_preset = merged(merged(SUMMARY["config"], preset), catalogue)
    assert Config.parse(with_preset) == Config.parse(SUMMARY["config"])


def test_todays_verdict_passes_them():
    tolerances = Config.parse(SUMMARY["config"]).validation.tolerances
    checks = judge(SUMMARY["models"], tolerances)["checks"]
    assert [check["passed"] for check in checks] == [True] * 6


@pytest.mark.parametrize("ratio", ["closure_over_vis", "closure_over_truth"])
def test_the_manual_quotes_them(ratio):
    cells = [measured(each[ratio], each[f"{ratio}_err"]) for each in SUMMARY["models"].values()]
    assert " | ".join(cells) in (ROOT / "docs/validation.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_they_draw_every_figure(tmp_path):
    runpy.run_path(str(ROOT / "scripts/paper_run.py"))["draw"](tmp_path)
    assert {path.stem for path in tmp_path.glob("*.png")} == {*FIGURES, "closures"}
