"""How often upper limits and error bars hold the truth, on observations like a user's."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from astropy.table import QTable
from numpy.typing import NDArray

from triadspec.engine import run_stages
from triadspec.estimate.core.averaging import Average, average
from triadspec.estimate.results.estimate import Estimate
from triadspec.inputs.files import open_files
from triadspec.studies import Findings
from triadspec.studies.regimes import REGIMES, Campaign
from triadspec.validate.comparison import with_error
from triadspec.visibilities.reading import Reading

# True powers, as multiples of the noise power of one coherent average.
STRENGTHS = (0.05, 1.0, 20.0)
# A mean phasor with a signal-to-noise ratio of ρ has the coherence 1 − 1 / 2ρ². This is ρ = 5.
_GOOD_COHERENCE = 0.98


@dataclass(frozen=True)
class Trials:
    """Arrays (n_trials, n_bins) of powers, and ``skies``, which labels trials that share one.

    ``expected`` is the truth through the window, and ``good`` (n_trials,) the share of samples
    whose mean phasor has a signal-to-noise ratio above 5.
    """

    power: NDArray
    error: NDArray
    limit: NDArray
    truth: NDArray
    expected: NDArray
    good: NDArray
    skies: NDArray

    @classmethod
    def run(cls, campaign: Campaign, strength: float, count: int, rng: np.random.Generator) -> Self:
        """At least ``count`` estimates. A faint signal's come in fours, whose noise cancels."""
        rows: list[list[NDArray]] = []
        good, skies = [], []
        while len(rows) < count:
            sky = len(rows)
            for trial in campaign.observe(strength, rng, mirrored=strength < 1):
                opened = open_files(
                    trial.data, model=trial.model, cross=trial.cross, reading=Reading()
                )
                result = run_stages(opened, trial.method, Reading())
                samples = result.samples[~result.samples["flagged"]]
                rows.append(_against_truth(result, campaign, strength))
                good.append(np.mean(samples["coherence"] > _GOOD_COHERENCE))
                skies.append(sky)
        power, error, limit, truth, expected = np.swapaxes(rows, 0, 1)
        return cls(power, error, limit, truth, expected, np.array(good), np.array(skies))

    def mean(self, values: NDArray, weights: NDArray | float = 1.0) -> Average:
        """Over trials and bins, with the Monte Carlo error from a jackknife over skies."""
        return average(values.astype(float), np.asarray(weights), self.skies, over_triads=True)

    def statistics(self, *, scale_is_right: bool) -> dict[str, float]:
        """Error bars hold no error of the flux scale, so a wrong one is taken off their target."""
        given = np.isfinite(self.limit)
        # Each bin counts by how well it is measured, which matters for a steep spectrum.
        weights = np.mean(self.expected, axis=0) / np.mean(self.error**2, axis=0)
        bias = self.mean(self.power, weights).over(self.mean(self.expected, weights))
        target = self.expected if scale_is_right else self.expected * bias.value
        return {
            **with_error("limit_holds", self.mean(self.limit >= self.truth, given)),
            **with_error("bars_cover", self.mean(np.abs(self.power - target) <= self.error)),
            **with_error("power_over_truth", bias),
            "limits_given": float(given.mean()),
            "limit_over_truth": float(np.median((self.limit / self.truth)[given])),
            "good_phasors": float(self.good.mean()),
        }


def _against_truth(result: Estimate, campaign: Campaign, strength: float) -> list[NDArray]:
    table, k = result.averaged, result.averaged["k"].value
    return [
        table["p_closure"].value,
        table["p_closure_err"].value,
        table["delta_sq_upper"].value * 2 * np.pi**2 / k**3,
        campaign.spectrum(k, strength),
        result.expected_power(lambda k_true: campaign.spectrum(k_true, strength)).value,
    ]


def regime_rows(
    name: str, trials: int, seed: int, strengths: Sequence[float] = STRENGTHS
) -> list[dict[str, float | str]]:
    """The table's rows for one of `REGIMES`."""
    regime, rows = REGIMES[name], []
    stream = np.random.SeedSequence(seed, spawn_key=(6, list(REGIMES).index(name)))
    rng = np.random.default_rng(stream)
    with tempfile.TemporaryDirectory() as scratch:
        campaign = Campaign(regime, seed, Path(scratch))
        for strength in strengths:
            found = Trials.run(campaign, strength, trials, rng)
            labels: dict[str, float | str] = {
                "regime": name,
                "title": regime.title,
                "strength": strength,
                "scale_is_right": regime.scale_is_right,
            }
            rows.append(labels | found.statistics(scale_is_right=regime.scale_is_right))
    return rows


def study(rows: list[dict[str, float | str]], trials: int) -> Findings:
    """The table and headline numbers of the `regime_rows`, each from this many ``trials``."""
    made_from = (
        f"simulated drift scans of 7 dishes, a synthetic sky, {trials} trials for each point"
    )
    table = QTable(rows, meta={"trials": trials, "made_from": made_from})
    bias = np.abs(table["power_over_truth"][table["scale_is_right"]] - 1)
    return table, {
        "coverage_least_limit_holds": table["limit_holds"].min(),
        "coverage_least_bars_cover": table["bars_cover"].min(),
        "coverage_most_bars_cover": table["bars_cover"].max(),
        "coverage_largest_bias": max(bias, default=np.nan),
        "coverage_least_limits_given": table["limits_given"].min(),
    }
