"""The p-values are uniform on noise, and each test fails for the fault that it looks for."""

import numpy as np
import pytest
from observing import NIGHT
from scipy.stats import kstest
from support import BAND, white_noise

from triadspec.estimate.checks.null_statistics import Products, flipped_signs
from triadspec.estimate.core.delay import Taper, kept_indices
from triadspec.estimate.core.inpaint import plain_kernel

RIPPLE = np.exp(2j * np.pi * 1.4e-6 * BAND.frequencies)


def assert_uniform(p_values):
    assert kstest(p_values, "uniform").pvalue > 1e-3
    expected = 0.05 * len(p_values)
    assert abs(np.sum(np.array(p_values) < 0.05) - expected) < 3.3 * np.sqrt(expected)


def test_products_with_noise_are_uniform_even_if_triads_share_it_and_one_factor_is_bright(rng):
    noise = rng.standard_normal((2, 600, 6, 3, 154)) * np.linspace(0.7, 1.4, 154)
    noise[..., 1:, :] += noise[..., :1, :]
    noise[0] += 3 * RIPPLE.real
    u, v = Taper(BAND).transform(noise)[..., kept_indices(BAND, 3)[3:]]
    kernel, clean = plain_kernel(Taper(BAND), 3)[:, 3:], np.ones((3, 23), dtype=bool)
    clean[2, :4] = False
    products = Products.of(u, v, clean, kernel.T @ kernel.conj())
    assert_uniform([products[trial].outcome().p_value for trial in range(600)])


def test_flipped_signs_are_uniform_with_a_part_that_all_rows_share(rng):
    trials = rng.laplace(size=(300, 30, 12)) + 0.1 * rng.standard_normal((300, 1, 12))
    assert_uniform([flipped_signs(trial, np.full(12, 0.01 * 30 * 29)).p_value for trial in trials])


def test_the_p_values_of_sound_seasons_are_uniform(season):
    p_values = []
    for trial in range(12):
        nights = season.nights(4, noise=5, signal=0.3)
        table = season.reduce(nights, clean=False).null_tests
        for test in ("imaginary", "night_groups", "night", "antenna"):
            own = table["p_value"][table["test"] == test]
            p_values.append(own[trial % len(own)])
    assert_uniform(p_values)


def east_west(night):
    return np.abs(night.array.vectors(night.pairs)[:, 1]) < 1


def failures(reduced):
    table = reduced.null_tests
    return {(str(row["test"]), str(row["subject"])) for row in table[~table["passed"]]}


def worst(reduced, test):
    table = reduced.null_tests[reduced.null_tests["test"] == test]
    return table[np.argmax(table["chi_squared"])]


def test_a_systematic_in_some_nights_too_weak_to_be_cut(season):
    nights = season.nights(6)
    assert not failures(season.reduce(nights))
    nights[0].data[:, east_west(nights[0])] += 0.15 * RIPPLE
    nights[2].data[:, east_west(nights[2])] += 0.3 * RIPPLE
    reduced = season.reduce(nights)
    assert not reduced.summary["bad_nights"]
    assert {("night_groups", "alternate nights"), ("night", str(NIGHT + 2))} <= failures(reduced)
    assert worst(reduced, "night")["subject"] == str(NIGHT + 2)
    # 1.4 µs at z = 7.9
    assert worst(reduced, "night")["worst_k"].value == pytest.approx(0.78, abs=0.06)
    assert "null tests failed" in reduced.notes[-1]


def test_a_systematic_of_one_antenna(season, rng):
    nights = season.nights(4)
    own = np.array([[2 in pair] for pair in nights[0].pairs]) * white_noise(rng, (21, 1), 0.4)
    for night in nights:
        night.data[:] += own * RIPPLE
    reduced = season.reduce(nights, clean=False)
    assert ("antenna", "2") in failures(reduced)
    assert "night" not in {test for test, _ in failures(reduced)}


def test_a_systematic_whose_phase_differs_between_the_halves(season):
    nights = season.nights(4)
    for number, night in enumerate(nights):
        night.data[:, east_west(night)] += 0.3 * 1j ** (number % 2) * RIPPLE
    assert ("imaginary", "all") in failures(season.reduce(nights))


def test_a_systematic_of_one_polarisation(season):
    ee, nn = (season.nights(2, n_times=62) for _ in range(2))
    for night in nn:
        for delay in (1.0e-6, 2.0e-6, 3.0e-6, 4.0e-6):
            night.data[:, 0] += 0.7 * np.exp(2j * np.pi * delay * BAND.frequencies)
    assert ("polarisation", "ee against nn") in failures(season.reduce(ee, nn, clean=False))


def test_power_at_one_sign_of_delay(season):
    """A ripple in the phase with its harmonic has more power on one side than on the other.

    So has any one sky, by chance, and the fault shows only in a scan that is hours long.
    """
    season.step = 600
    nights = season.nights(2, noise=0.3, n_times=36)
    for night in nights:
        for ripple in (RIPPLE, RIPPLE**1.5):
            night.data[:, east_west(night)] *= np.exp(0.2j * (ripple.real + (ripple**2).imag))
    reduced = season.reduce(nights, clean=False)
    assert ("delay_sign", "all") in failures(reduced)
