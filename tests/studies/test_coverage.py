"""The coverage study with few trials, and bounds that allow for their Monte Carlo errors."""

from dataclasses import replace

import numpy as np
import pytest

from triadspec.plot.coverage import draw
from triadspec.plot.style import render
from triadspec.studies.campaign import Campaign
from triadspec.studies.coverage import estimate_of, regime_rows, study
from triadspec.studies.regimes import REGIMES

# The noisier twins take longest, and run the same code. So does the second likelihood.
# One regime stands for those of the recipe `auto`, each of which takes a minute or more.
QUICK = [
    name
    for name, regime in REGIMES.items()
    if not name.endswith(("_10", "_steep")) and (name == "auto_night" or not regime.by_default)
]


@pytest.mark.slow
@pytest.mark.parametrize("name", QUICK)
def test_limits_hold_and_bars_cover(name, tmp_path):
    regime = REGIMES[name]
    table, numbers = study(regime_rows(name, trials=4, seed=2026), trials=4)
    # The faint signal's trials share one sky, and a likelihood gives one bound for all bins.
    bins = {"averaged": 4, "hann": 13, "point": 20}[regime.channels] * np.array([1, 4, 4])
    if regime.withheld:
        assert (table["limits_given"] == 0).all()
    else:
        assert numbers["coverage_least_limits_given"] == 1
        limits = np.array([1, 4, 4]) if regime.likelihood else bins
        assert (table["limit_holds"] >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / limits)).all()
        assert table["limit_holds"].mean() >= (0.95 if limits.sum() > 100 else 0.85)
        # A padded limit is no cure. Half an hour of sky leaves it 7 times the truth.
        assert table["limit_over_truth"][-1] < 10
    covered = np.average(table["bars_cover"], weights=bins)
    assert covered == pytest.approx(0.68, abs=0.06 + 2 * np.sqrt(0.68 * 0.32 / bins.sum()))
    if regime.scale_is_right:
        assert table["power_over_truth"][1:].mean() == pytest.approx(1, abs=0.25)
    if name in ("faint_model", "catalogue"):
        render(draw, {"table": table}, [tmp_path / "coverage.png"], dpi=50)


def test_further_options_reach_the_estimate():
    plain, doubtful = (
        regime_rows("likelihood", trials=1, seed=1, strengths=[20], options=options)[0]
        for options in (None, {"flux_error": 0.3})
    )
    assert doubtful["limit_over_truth"] > 2 * plain["limit_over_truth"]


@pytest.mark.slow
def test_a_bright_sky_does_not_hide_smoothed_channels_from_the_default_recipe(tmp_path):
    regime = replace(REGIMES["hann"], options={"recipe": "auto", "null_tests": False})
    campaign, rng = Campaign(regime, 17, tmp_path), np.random.default_rng(0)
    for _ in range(6):
        (trial,) = campaign.observe(20, rng, mirrored=False)
        # Only a limit that allows for the smoothing leaves out the highest delays.
        assert np.isfinite(estimate_of(trial).averaged["delta_sq_upper"]).sum() == 13
