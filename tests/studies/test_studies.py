"""Each study at a small size, with its figure."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import support
from support import BAND, estimate_plainly, foregrounds, hera_beam

from triadspec import AntennaArray
from triadspec.instrument.redundancy import redundant_groups
from triadspec.instrument.triads import triads_of_shape
from triadspec.plot.style import render
from triadspec.simulate.corruptions import Crosstalk, Gains
from triadspec.simulate.foregrounds import foreground_visibilities
from triadspec.simulate.noise import Radiometer
from triadspec.simulate.observatory import hera_350
from triadspec.sky.cube import CylindricalPower
from triadspec.sky.diffuse import synchrotron_sky
from triadspec.sky.synthetic import synthetic_sky
from triadspec.storage import read_table, write_table
from triadspec.studies import (
    closures,
    diffuse,
    fit,
    noise,
    precision,
    systematics,
    unwrapped,
    weighting,
)
from triadspec.studies.campaign import coherent_gain
from triadspec.validate.comparison import Comparison
from triadspec.validate.truth import Truth

SIGMA = 0.01


@cache
def clean(n_lsts=60):
    model = foregrounds(n_lsts)
    k_parallel = 2 * np.pi * np.fft.fftfreq(154, 1.6250)
    flat = np.full((2, 154), support.white_power(SIGMA) / 0.6766**3)
    return Comparison(
        total=support.with_white_signal(model, np.random.default_rng(1), SIGMA),
        model=model,
        setup=support.setup("0-1-2", "0-1-12", "0-1-25", "0-2-12", "0-2-25"),
        truth=Truth(CylindricalPower(np.array([0, 1.0]), k_parallel * (1 - 1e-4), flat)),
    )


@pytest.fixture
def drawn(tmp_path):
    def draw(name, findings):
        write_table(tmp_path / "table.ecsv", findings[0])
        render(
            name, {"table": read_table(tmp_path / "table.ecsv")}, [tmp_path / "figure.png"], dpi=50
        )
        return findings[1]

    return draw


def radiometer(seconds=5e4):
    return Radiometer.observing(clean().total, hera_beam(), seconds, receiver=100)


def test_hera_sims_noise_follows_the_radiometer_equation(rng):
    meter = radiometer()
    added = meter.noisy_half(clean().model, rng).data - clean().model.data
    assert np.mean(np.abs(added / meter.sigma[:, None]) ** 2) == pytest.approx(1, abs=0.01)
    sefd = 2 * 1380.649 * meter.temperature[0, 77] * 0.0357 / 1.88**2
    assert meter.sigma[0, 77] == pytest.approx(sefd / np.sqrt(5e4 * BAND.channel_width), rel=0.02)
    assert 250 < np.median(meter.temperature) < 500


def test_noise(rng, drawn):
    rows = [(14.6 * (i + j / 2), 12.644 * j, 0) for j in range(4) for i in range(4)]
    proposal = {"array": AntennaArray(dict(enumerate(rows))), "hours": (1, 100)}
    found = drawn(
        "noise", noise.study(clean(), radiometer(), trials=8, example=1, rng=rng, **proposal)
    )
    assert found["noise_coverage_single_triads"] == pytest.approx(0.68, abs=0.06)
    assert found["noise_variance_over_predicted"] == pytest.approx(1, abs=0.04)
    # Three legs of phase variance 1 / (2 SNR²) would lose 10% at 3.8, and one alone at 2.2.
    assert 2.1 < found["noise_signal_loss_snr"] < 3.9
    assert found["forecast_closure_mk2"] > found["forecast_all_mk2"] > found["forecast_vis_mk2"]


def test_hera_350_and_the_gain_from_triads_that_share_baselines():
    assert len(hera_350().numbers) == 350
    rhombus = AntennaArray({0: (0, 0, 0), 1: (10, 0, 0), 2: (5, 8.66, 0), 3: (15, 8.66, 0)})
    (group,) = redundant_groups(triads_of_shape(rhombus, ["equilateral"], 10))
    assert coherent_gain(group) == pytest.approx(3 * 2**2 / (4 + 2**2))


def test_weighting(rng, drawn):
    found = drawn("weighting", weighting.study(clean(), radiometer(), trials=12, rng=rng))
    assert found["weighting_gain"] > 1
    assert found["weighted_over_truth"] == pytest.approx(1, abs=0.06)


def test_systematics(rng, drawn):
    sky = clean(6)
    autos = np.full((6, 154), 8000.0)
    bright = support.scene(synthetic_sky(5.0, seed=1), sky.model.jd)
    array, band = sky.total.array, sky.total.band
    gains = Gains.of_cables(array, band, rng, spread=0.1, amplitude=0.01, delay_ns=1200)
    cases = {
        "gain": (sky, gains(sky.total)),
        "crosstalk": (sky, Crosstalk.of_coupling(sky.total, 1e-6 * autos, 2000, rng)(sky.total)),
        "beam": systematics.with_differing_beams(sky, bright, 0.03, rng),
    }
    found = drawn("systematics", systematics.study(cases))
    assert found["gain_shift_closure"] < 1e-6
    assert found["gain_shift_vis"] > 100
    assert found["crosstalk_shift_closure"] > 1
    assert found["beam_shift_closure"] > 0.01


def test_unwrapped(drawn):
    found = drawn("unwrapped", unwrapped.study(clean()))
    assert found["unwrapped_over_truth"] == pytest.approx(1, abs=0.06)
    assert found["unwrapped_k_gained_mean"] > 0


def test_amplitudes_recover_the_signal_and_every_quantity_leaks_little(drawn):
    found = drawn("closures", closures.study({"white": clean(20)}))
    for kind in closures.KINDS:
        assert found[f"closures_1_{kind}_over_truth"] == pytest.approx(1, abs=0.1)
    assert 0 < found["closures_1_all_most_leakage"] < 0.01


def test_diffuse(drawn):
    sky = clean(6)
    glow = support.scene(synchrotron_sky(64, -2.55, 1), sky.model.jd)
    table, found = diffuse.study(sky, glow)
    drawn("diffuse", (table, found))
    # Each column holds the flags that a user would get from that sky.
    both = replace(sky.model, data=sky.model.data + foreground_visibilities(glow, engine="direct"))
    for name, model in (("points", sky.model), ("diffuse", both)):
        result = estimate_plainly(model, model=model, triads=list(table["triad"]), beam=hera_beam())
        flagged = result.summary["flagged_fraction"]
        assert list(table[name]) == pytest.approx([flagged[triad] for triad in table["triad"]])
        assert found[f"flagged_with_{name}"] == pytest.approx(result.samples["flagged"].mean())
    assert (table["diffuse"] > table["points"]).all()
    assert found["flagged_with_points"] < 0.1 < 0.5 < found["flagged_with_diffuse"]
    assert found["diffuse_jy_on_shortest_baseline"] > 5
    assert found["diffuse_origin"].startswith("synthetic")


def test_precision_and_bias(rng, drawn):
    sky = replace(clean(), total=clean().model)
    signals = [
        support.with_white_signal(sky.model, rng, SIGMA).data - sky.model.data for _ in range(20)
    ]
    recovery = precision.SignalRecovery.measure(sky, signals)
    found = drawn("precision", precision.precision_study(sky, recovery))
    assert abs(found["precision_bias"]) < 3 * found["precision_bias_err"] < 0.02
    # These signals are independent on each baseline, so the beam's correction can only add bias.
    found = drawn("bias", precision.bias_study(recovery))
    assert found["bias_slope_corrected"] - found["bias_slope"] == pytest.approx(-1, abs=0.05)


def test_the_fit_needs_no_model_under_a_diffuse_sky(drawn):
    sky = clean(20)
    glow = support.scene(synchrotron_sky(32, -2.55, 1), sky.model.jd)
    sky = diffuse.with_foregrounds(sky, diffuse.diffuse_visibilities(glow))
    found = drawn("fit", fit.study({"white": sky}))
    assert found["fit_1_fit_flagged"] == 0 < found["fit_1_paper_flagged"]
    assert found["fit_1_fit_over_truth"] == pytest.approx(1, abs=0.07)
    assert found["fit_1_paper_uncut_over_truth"] > 10
