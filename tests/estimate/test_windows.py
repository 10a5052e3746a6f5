from dataclasses import replace

import numpy as np
import pytest
import support
from support import ARRAY, BAND, TAPER, foregrounds, hera_beam

from triadspec.estimate.core import closure
from triadspec.simulate.signal import CubeObserver
from triadspec.sky.cube import Cube, CylindricalPower
from triadspec.validate.comparison import Comparison
from triadspec.validate.diagnostics import Diagnostics
from triadspec.validate.truth import Truth


@pytest.mark.parametrize("name", ["0-1-2", "0-8-25"])
def test_the_window_volume_in_k_space_equals_the_closed_form(name):
    setup = support.setup(name)
    triad, distances = setup.triads[0], setup.distances
    legs = foregrounds().baselines(triad.legs)[7]
    xi = TAPER.weights * closure.closure_phasor(legs) / legs
    k_parallel, dk = np.linspace(-1, 1, 600, endpoint=False, retstep=True)
    k_nyquist = np.pi / (distances.per_hertz * BAND.channel_width)
    delays = distances.per_hertz * k_parallel * k_nyquist / (2 * np.pi)
    xi_tilde = xi @ np.exp(2j * np.pi * np.outer(BAND.frequencies, delays)) * BAND.channel_width
    along = triad.multiplicity @ (np.abs(xi_tilde) ** 2).sum(axis=1) * dk * k_nyquist
    across = hera_beam().aperture_power()[1].sum() * (2 * np.pi / distances.per_radian) ** 2
    v_eff = closure.effective_visibility(closure.leg_weights(legs, triad, TAPER))
    closed_form = hera_beam().omega_pp() * TAPER.bandwidth / v_eff**2
    closed_form /= distances.per_hertz * distances.per_radian**2
    assert along * across / (2 * np.pi) ** 3 == pytest.approx(closed_form, rel=1e-6)


def test_windows_sum_to_one_and_peak_where_the_baselines_look():
    found = Diagnostics(model=foregrounds(), setup=support.setup("0-2-25"), featured=[0], example=0)
    tables = found.tables()
    for row in tables["spherical_windows"]:
        assert row["window"].sum() == pytest.approx(1, abs=1e-5)
    table = tables["cylindrical_windows"]
    window, k_perp = (
        table[table["estimator"] == "closure"][name].value for name in ("window", "k_perp")
    )
    k_parallel = np.array(table.meta["k_parallel"])
    assert window.sum() * k_perp[1] * k_parallel[1] == pytest.approx(1, abs=1e-4)
    assert np.average(k_parallel, weights=window.sum(axis=0)) == pytest.approx(0.4, rel=1e-3)
    expected = 2 * np.pi * 29.216 / 1.88 / (9110 * 0.6766)
    assert np.average(k_perp, weights=window.sum(axis=1)) == pytest.approx(expected, rel=0.01)


def test_the_window_matrix_predicts_a_steep_spectrum_where_the_raw_truth_does_not():
    model = foregrounds(300)
    setup = replace(
        support.setup("0-1-12", "0-1-2", "0-12-25"), omega_pp=float(hera_beam().omega_pp())
    )
    observe, rng = CubeObserver(ARRAY, ARRAY.pairs, hera_beam()), np.random.default_rng(0)
    k_los = 2 * np.pi * np.fft.fftfreq(154, 1.625) / 0.6766

    def spectrum(k):
        return 1e8 / (1 + (k / 0.1) ** 8)

    amplitude = np.sqrt(spectrum(k_los) / 0.6766**3 / (112.5**2 * 1.625))[:, None, None]
    cubes = (
        np.fft.ifft(amplitude * np.fft.fft(rng.standard_normal((154, 32, 32)), axis=0), axis=0).real
        for _ in model.jd
    )
    signal = np.array([observe(Cube(cube, 112.5)) for cube in cubes])
    truth = Truth(
        CylindricalPower(
            np.array([0, 1.0]), k_los * 0.6766, np.tile(spectrum(k_los) / 0.6766**3, (2, 1))
        )
    )
    comparison = Comparison(
        total=replace(model, data=model.data + signal), model=model, setup=setup, truth=truth
    )
    matrix = Diagnostics(model=model, setup=setup, featured=[0], example=0).window_matrix()
    table = comparison.averaged_table()[:3]
    terms = (matrix["closure"] * spectrum(matrix["k_true"].value)).reshape(
        len(comparison.spectra.bins), -1
    )
    predicted, estimate = terms.sum(axis=1)[:3], table["p_closure"].value
    np.testing.assert_allclose(predicted, table["p_truth_windowed"].value, rtol=0.03)
    np.testing.assert_allclose(estimate, predicted, rtol=0.12)
    assert estimate[0] > 1.5 * table["p_truth"][0].value
