"""The variance between boxes, the estimator's other options, and the table of kinds of triad."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import support
from support import ARRAY, foregrounds, white_power, with_white_signal

from triadspec.instrument.triads import Triad, independent_triads
from triadspec.sky.cube import CylindricalPower
from triadspec.validate.build import powers_of
from triadspec.validate.comparison import Comparison
from triadspec.validate.kinds import kinds_of, kinds_table
from triadspec.validate.settings import Analysis
from triadspec.validate.truth import Truth

SIGMA = 0.01
TRIADS = ("0-1-2", "0-1-12", "0-2-12", "0-2-25", "0-1-25", "0-12-25")


def white_sky(rng, n_lsts, triads=TRIADS):
    setup, model = support.setup(*triads), foregrounds(n_lsts)
    power = np.full((2, 1001), white_power(SIGMA) / setup.distances.little_h**3)
    spectrum = CylindricalPower(np.array([0, 1.0]), 2 * np.pi * np.fft.fftfreq(1001, 1), power)
    total = with_white_signal(model, rng, SIGMA)
    return Comparison(total=total, model=model, setup=setup, truth=Truth(spectrum))


@pytest.mark.slow
def test_bars_and_limits_cover_boxes_whose_spectra_differ(rng):
    """Each of four boxes has its own factor on the power, which changes every third delay."""
    runs = []
    for _ in range(10):
        sky, blocks = white_sky(rng, 40), np.arange(40) % 4
        factors = rng.gamma(4, 1 / 4, (4, 27))[
            :, (np.abs(np.fft.fftfreq(154, 1 / 154)).astype(int) + 1) // 3
        ]
        modes = np.fft.fft(sky.total.data - sky.model.data) * np.sqrt(factors)[blocks, None]
        total = replace(sky.model, data=sky.model.data + np.fft.ifft(modes))
        runs.append(replace(sky, total=total, blocks=blocks).averaged_table())

    def chi_squared(error):
        return np.mean(
            [
                (a["p_closure"] - b["p_closure"]) ** 2 / (a[error] ** 2 + b[error] ** 2)
                for a, b in combinations(runs, 2)
            ]
        )

    assert 0.7 < chi_squared("p_closure_err") < 1.4
    assert chi_squared("p_closure_err_observer") > 3
    limits = np.array([run["delta_sq_upper"].value / run["k"].value ** 3 for run in runs])
    assert np.mean(2 * np.pi**2 * limits < white_power(SIGMA)) < 0.025


def test_one_box_of_a_model_gives_no_bar_and_no_limit(rng):
    one = replace(white_sky(rng, 6), blocks=np.zeros(6, dtype=int))
    table = replace(one, needs_boxes=True).averaged_table()
    assert np.isnan([table[name].value for name in ("p_closure_err", "delta_sq_upper")]).all()
    assert np.isfinite(table["p_closure_err_observer"]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "choices",
    [
        {"closure": "both"},
        {"fit_foregrounds": True},
        {"shapes": "all", "max_baseline": 30, "closure": "both"},
    ],
)
def test_each_choice_of_the_estimator_is_set_against_its_own_truth(rng, choices):
    paper = white_sky(rng, 40)
    chosen = paper.as_chosen(Analysis(**choices))
    table, found = chosen.averaged_table(), chosen.headline()
    assert found["closure_over_truth"] == pytest.approx(1, abs=0.06)
    assert found["closure_over_truth"] != paper.headline()["closure_over_truth"]
    # The verdict judges the very powers that the table holds.
    ratio = np.mean(table["p_closure"] / table["p_truth_windowed"]).value
    assert ratio == pytest.approx(found["closure_over_truth"], rel=1e-3)
    assert len(chosen.spectra_table()) == len(chosen.estimate.spectra)


@pytest.mark.slow
def test_the_noise_of_a_kind_is_the_scatter_of_noisy_trials(rng):
    sky = white_sky(rng, 40, ["0-12-53"])
    row = kinds_table(sky, [Triad.of(ARRAY, "0-12-53")], rng)[0]
    assert row["flagged"] == sky.spectra.samples.flagged.mean()
    closure, vis = [], []
    for _ in range(20):
        first, second = (support.with_noise(sky.model, rng, SIGMA) for _ in range(2))
        spectra = powers_of(first, sky.setup, model=sky.model, cross=second)
        closure.append(spectra.joint(spectra.samples.p_closure).value[2:])
        vis.append(spectra.samples.p_vis.mean(axis=(0, 1))[-len(closure[-1]) :])
    assert row["noise_over_vis"] == pytest.approx(np.std(closure) / np.std(vis), rel=0.15)


def test_an_irregular_array_has_few_kinds(rng):
    assert len(kinds_of(independent_triads(ARRAY))) == 13
    array = type(ARRAY)({n: [*rng.uniform(0, 200, 2), 0] for n in range(20)})
    kinds = kinds_of(independent_triads(array))
    assert len(kinds) <= 20
    assert sum(map(len, kinds.values())) == 171
