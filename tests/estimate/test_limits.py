"""The distribution of the averaged power, and the limits that invert it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from triadspec.estimate.uncertainty.limits import RISK, invert
from triadspec.estimate.uncertainty.quadratic import QuadraticForm
from triadspec.estimate.uncertainty.scatter import Scatter

ZERO = np.zeros(1)


def scatter(**given):
    fields = {name: np.array([value], dtype=float) for name, value in given.items()}
    return replace(Scatter.of_noise(ZERO, ZERO, ZERO), **fields)


@pytest.mark.parametrize("modes", [1, 2.5, 40])
def test_a_signal_alone_has_the_limit_of_a_gamma_distribution(modes):
    limit = invert(np.array([7.0]), scatter(shared=1 / modes), 0)
    assert stats.gamma.cdf(7 * modes / limit[0], modes) == pytest.approx(RISK, rel=0.05)


@pytest.mark.parametrize(("measured", "expected"), [(-5, 6), (0, 6), (4, 10)])
def test_noise_alone_gives_two_sigma_above_a_measurement_not_below_zero(measured, expected):
    limit = invert(np.array([float(measured)]), scatter(noise=9, noise_power=3000), 0)
    assert limit[0] == pytest.approx(expected, rel=0.005)


def test_the_flux_scale_alone_gives_two_sigma_of_a_log_normal():
    limit = invert(np.array([5.0]), scatter(shared=1e-6), 0.3)
    assert limit[0] == pytest.approx(5 * np.exp(0.6), rel=0.01)


def test_the_saddlepoint_density_is_that_of_a_difference_of_exponentials():
    form = QuadraticForm(np.array([3.0, -1.0]), np.ones(2), np.array(0.0), np.array(2.0))
    values = np.array([-4.0, -2, 2, 6, 15])
    score, log_density = form.tail(values)
    below = np.where(values < 0, np.exp(values) / 4, 1 - 0.75 * np.exp(-values / 3))
    np.testing.assert_allclose(score, stats.norm.ppf(below), atol=0.06)
    density = np.where(values < 0, np.exp(values), np.exp(-values / 3)) / 4
    np.testing.assert_allclose(log_density, np.log(density), atol=0.2)


@pytest.mark.parametrize("power", [0.1, 1, 30])
def test_limits_fail_as_often_as_they_should_with_a_few_unequal_modes(rng, power):
    """Fifty samples with their own noise, whose signal is three modes."""
    shares, n, trials = np.array([0.75, 0.18, 0.07]), 50, 40_000

    def normal(*shape):
        return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)

    signal = np.zeros((trials, n), dtype=complex)
    signal[:, :3] = normal(trials, 3) * np.sqrt(n * power * shares)
    measured = ((signal + normal(trials, n)) * (signal + normal(trials, n)).conj()).real.mean(1)
    model = scatter(
        shared=(shares**2).sum(), leading=shares, mixed=1 / n, noise=0.5 / n, noise_power=1
    )
    assert measured.var() == pytest.approx(model.variance(power)[0], rel=0.06)
    lowest = np.quantile(measured, [RISK])
    score = model.distribution(np.array([float(power)])).tail(lowest)[0]
    assert stats.norm.cdf(score[0]) == pytest.approx(RISK, rel=0.15)


@given(st.floats(0, 50), st.floats(0.01, 1), st.floats(0, 3), st.floats(1e-6, 1e12))
def test_limits_exceed_the_measurement_and_follow_its_units(measured, shared, noise, unit):
    def limit(scale, flux=0.0):
        parts = scatter(
            shared=shared,
            mixed=0.1 * noise * scale,
            noise=0.05 * (noise * scale) ** 2,
            noise_power=noise * scale,
        )
        return invert(np.array([(measured + 0.01) * scale]), parts, flux)[0]

    assert measured < limit(1) < limit(1, flux=0.3)
    assert limit(unit) == pytest.approx(unit * limit(1), rel=1e-3)
