"""Limits in the compilation's format, and among the published ones."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from astropy.table import QTable
from support import ROOT

from triadspec import Estimate, InputError
from triadspec.cli import main
from triadspec.export.command import export
from triadspec.export.published import among_published
from triadspec.storage import write_table

RELEASES = ROOT / "tests/data"


@pytest.fixture(scope="module")
def estimate():
    return Estimate.read(RELEASES / "release_0_2_0/results")


def changed(estimate, withheld=(), **summary):
    averaged = estimate.averaged.copy()
    averaged["delta_sq_upper"][list(withheld)] *= np.nan
    return replace(estimate, averaged=averaged, summary=estimate.summary | summary)


def pseudo(estimate):
    return changed(estimate, options={"estimator": "earlier"})


def exported(results, directory, **about):
    """The file's content, held to the rules of eor_limits' DataSet."""
    export([results], "eor-limits", directory / "limits.yaml", **about)
    content = yaml.safe_load((directory / "limits.yaml").read_text(encoding="utf-8"))
    kinds = {"telescope": str, "author": str, "year": int, "doi": str, "notes": list, "data": dict}
    assert {name: type(value) for name, value in content.items()} == kinds
    data = content["data"]
    assert {len(values) for values in data.values()} == {len(data["z"])}
    assert all(isinstance(tag, str) for tag in data.get("z_tags", ()))
    for n, k in enumerate(data["k"]):
        assert 0 < data["z_lower"][n] < data["z"][n] < data["z_upper"][n]
        lower, upper = (data[name][n] if name in data else k for name in ("k_lower", "k_upper"))
        for low, own, high, limit in zip(lower, k, upper, data["delta_squared"][n], strict=True):
            assert 0 < low <= own <= high
            assert 0 < limit < np.inf
    return content


def test_an_estimate_is_exported_without_its_withheld_limits(estimate, tmp_path):
    changed(estimate, [0, 3], telescope="HERA").write(tmp_path / "results")
    content = exported(tmp_path / "results", tmp_path, author="Doe", year=2027)
    data, kept = content["data"], np.delete(np.arange(23), [0, 3])
    assert (content["telescope"], content["author"], content["year"]) == ("HERA", "Doe", 2027)
    assert data["k"] == [estimate.averaged["k"].value[kept].tolist()]
    assert data["delta_squared"] == [estimate.averaged["delta_sq_upper"].value[kept].tolist()]
    assert data["z_upper"] == [pytest.approx(1420.406 / 152 - 1)]
    # The taper's window has σ = 1.15 delays, of which every third is kept.
    widths = np.subtract(data["k_upper"], data["k_lower"])
    np.testing.assert_allclose(widths, 2 * 1.15 / 3 * np.diff(data["k"][0])[-1], rtol=0.1)
    assert "2 of 23 bins" in content["notes"][-1]
    assert "simulated" not in str(content)


@pytest.mark.parametrize("results", ["release_0_1_0/results", "format_1"])
def test_results_without_windows_are_exported_without_edges(results, tmp_path):
    content = exported(RELEASES / results, tmp_path)
    assert "k_lower" not in content["data"]
    assert "No null test was made." in content["notes"]


def test_a_season_has_a_redshift_for_each_current_field_that_has_limits(estimate, tmp_path):
    simulated = changed(estimate, telescope="HERA", simulated=True)
    tests = simulated.null_tests.copy()
    tests["passed"][0] = False
    simulated.write(tmp_path / "z8/A")
    replace(simulated, null_tests=tests).write(tmp_path / "z8/1")
    changed(simulated, range(23)).write(tmp_path / "z8/none")
    simulated.write(tmp_path / "z8/stale")
    with pytest.raises(InputError, match="nor a finished season"):
        export([tmp_path], "eor-limits", tmp_path / "limits.yaml")
    fields = QTable({"band": ["z8"] * 4, "field": ["A", "A", "1", "none"]})
    fields.meta["runs"] = {
        name: Estimate.read(tmp_path / name).averaged.meta["run"]
        for name in ("z8/A", "z8/1", "z8/none")
    }
    write_table(tmp_path / "limits.ecsv", fields)

    content = exported(tmp_path, tmp_path)
    assert content["data"]["z_tags"] == ["Band z8, field A", "Band z8, field 1"]
    assert content["telescope"] == "HERA (simulated)"
    notes = " ".join(content["notes"])
    assert notes.startswith("These data are simulated")
    assert "field 1: 1 of" in notes
    assert "field none: 23 of 23" in notes


def test_what_would_mislead_or_destroy_is_refused(estimate, tmp_path):
    out = tmp_path / "limits.yaml"
    for bad, message in ((pseudo(estimate), "pseudo"), (changed(estimate, range(23)), "no upper")):
        bad.write(tmp_path / "results", overwrite=True)
        with pytest.raises(InputError, match=message):
            export([tmp_path / "results"], "eor-limits", out)
    with pytest.raises(InputError, match="no name for a figure"):
        export([tmp_path / "results"], "figure", out)
    assert not out.exists()
    with pytest.raises(InputError, match="--overwrite"):
        export([tmp_path / "results"], "eor-limits", tmp_path / "results/summary.json")


def test_the_command(tmp_path, capsys):
    command = ["export", str(RELEASES / "format_1"), "--out", str(tmp_path / "a.yaml")]
    assert main([*command, "--to", "eor-limits", "--year", "2027"]) == 0
    assert "year: 2027" in (tmp_path / "a.yaml").read_text(encoding="utf-8")
    assert main([*command, "--to", "eor-limits"]) == 2
    assert "--overwrite" in capsys.readouterr().err


def test_the_figure_keeps_pseudo_units_apart_and_marks_simulations(estimate):
    real = changed(estimate, [1], telescope="HERA")
    empty = changed(real, range(23))
    figure = among_published({"a": real, "b": pseudo(estimate), "c": empty})
    true, other = (
        {c.get_label(): c.get_offsets() for c in a.collections} for a in figure.axes[1:3]
    )
    assert ["pseudo" in axes.get_ylabel() for axes in figure.axes[1:3]] == [False, True]
    assert set(other) == {"HERA, Keller et al. 2023", "MWA, Tiwari et al. 2024", "SIMULATED data"}
    assert not set(true) & set(other)
    lowest = np.nanmin(real.averaged["delta_sq_upper"].value)
    assert true["these data"].tolist() == [[real.summary["redshift"], lowest]]


def test_published_limits_are_drawn_at_their_own_k(estimate):
    drawn = {c.get_label(): c for c in among_published({"a": estimate}).axes[1].collections}
    # Each paper's lowest limit at each redshift, from eor_limits: k in h/Mpc, and Δ in mK.
    for label, k, delta in [
        ("MWA, Nunhokee et al. 2025", [0.177, 0.177, 0.212], [30.2, 31.3, 39.1]),
        ("MWA, Trott et al. 2025", [0.18] * 3, [21.7, 28.4, 34.9]),
        ("NenuFAR, Munshi et al. 2025", [0.041, 0.038], np.sqrt([5.0e6, 4.6e5])),
    ]:
        assert drawn[label].get_array().tolist() == k
        np.testing.assert_allclose(drawn[label].get_offsets()[:, 1], np.square(delta))
    assert len(drawn["HERA Collaboration 2026"].get_offsets()) == 8
