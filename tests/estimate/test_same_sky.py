"""Samples that see the same modes, against a sky that is simulated pixel by pixel."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import support
from support import ARRAY, BAND, SITE, estimate_plainly, foregrounds, hera_beam

from triadspec import AntennaArray, load_beam
from triadspec.estimate.core.motion import SkyMotion
from triadspec.physics.cosmology import SPEED_OF_LIGHT
from triadspec.simulate.fixed_sky import FixedSky
from triadspec.simulate.foregrounds import foreground_visibilities
from triadspec.sky.synthetic import synthetic_sky

LEGS = [(0, 1), (1, 12), (0, 12)]
POWER = 1e3


def scan(count, minutes):
    model = foregrounds(count, 2.0, 2.0 + minutes / 60)
    return replace(model.read(np.arange(count), LEGS), location=SITE)


def observed(model, rng, trials):
    sky = FixedSky(hera_beam(), model.array.vectors(model.pairs), model.lst, SITE.lat.rad)
    for _ in range(trials):
        yield replace(model, data=model.data + sky.draw(lambda k: POWER + 0 * k, rng))


def predicted(motion, baseline, lst):
    path = motion.path(lst)
    size = np.exp(-((motion.rates(baseline[None])[0] * np.diff(motion.angle(lst))[0]) ** 2))
    return size * np.exp(2j * np.pi * baseline @ (path[0] - path[1]) / motion.wavelength)


@pytest.mark.parametrize("pair", [(0, 1), (0, 12), (0, 25)])
def test_the_correlation_in_a_drift_scan_is_that_of_heras_beam(rng, pair):
    model, baseline = scan(2, 15), ARRAY.vectors([pair])
    sky = FixedSky(hera_beam(), baseline, model.lst, SITE.lat.rad)
    draws = np.hstack([sky.draw(np.ones_like, rng)[:, 0] for _ in range(200)])
    measured = np.mean(draws[0] * draws[1].conj()) / np.mean(np.abs(draws) ** 2)
    motion = SkyMotion.of(model, float(hera_beam().omega_pp()))
    assert 0.6 < abs(measured) < 0.9
    assert predicted(motion, baseline[0], model.lst) == pytest.approx(measured, abs=0.05)


def test_the_correlation_of_a_tracked_field_follows_the_baselines_turning():
    model, baseline, width = scan(2, 12), np.array([60.0, 35.0, 0.0]), 0.1
    latitude, axis = SITE.lat.rad, np.linspace(-0.45, 0.45, 181)
    ra, dec = np.meshgrid(0.6 + axis / np.cos(0.45), -0.45 + axis)

    def local(ra, dec, lst):
        hour = lst * np.pi / 12 - ra
        x, z = np.cos(dec) * np.cos(hour), np.sin(dec)
        north, up = z * np.cos(latitude) - x * np.sin(latitude), z * np.sin(latitude)
        return np.stack([-np.cos(dec) * np.sin(hour), north, up + x * np.cos(latitude)], -1)

    pointing = local(0.6, np.full(2, -0.45), model.lst)
    responses = []
    for lst, centre in zip(model.lst, pointing, strict=True):
        towards = local(ra, dec, lst)
        beam = np.exp(-((towards - centre) ** 2).sum(-1) / (2 * width**2)) * np.sqrt(np.cos(dec))
        responses.append(
            beam * np.exp(2j * np.pi * towards @ baseline * BAND.centre / SPEED_OF_LIGHT)
        )
    exact = np.vdot(responses[1], responses[0]) / np.vdot(responses[0], responses[0])
    motion = SkyMotion.of(replace(model, pointing=pointing), np.pi * width**2)
    assert 0.3 < abs(exact) < 0.95
    assert predicted(motion, baseline, model.lst) == pytest.approx(exact, abs=0.05)


def test_errors_of_both_estimators_match_their_scatter_in_a_short_scan(rng):
    model = scan(40, 40)
    results = [estimate_plainly(d, model=model, beam=hera_beam()) for d in observed(model, rng, 25)]
    for table in ("averaged", "spectra"):
        rows = [vars(result)[table][-20:] for result in results]
        for name in ("p_closure", "p_vis"):
            power, error = (np.array([r[c].value for r in rows]) for c in (name, f"{name}_err"))
            assert power.mean() == pytest.approx(POWER, rel=0.1)
            assert np.mean(error / power) == pytest.approx(power.std() / power.mean(), rel=0.15)


def test_lsts_with_a_signal_of_their_own_are_seen_to_be_independent(rng):
    model = scan(100, 40)
    table = estimate_plainly(
        support.with_white_signal(model, rng, 0.01), model=model, beam=hera_beam()
    ).averaged
    # One sky would give 0.7, and certain independence 0.1. The data only bound what is shared.
    assert 0.09 < np.mean(table["p_closure_err"] / table["p_closure"]).value < 0.2


def test_the_signal_that_drifts_out_of_a_long_bin_is_divided_out(rng):
    model = scan(60, 118)
    ratios = []
    for data in observed(model, rng, 12):
        single, binned = (
            estimate_plainly(data, model=model, beam=hera_beam(), lst_bin=width)
            for width in (None, 1200)
        )
        ratios.append(
            [
                (r.averaged["p_closure"].value.mean(), r.averaged["p_vis"].value.mean())
                for r in (single, binned)
            ]
        )
    single, long = np.mean(ratios, axis=0)
    assert any("drift of the sky" in note for note in binned.notes)
    np.testing.assert_allclose(long / single, 1, atol=0.07)


def test_redundant_antennas_at_different_heights_lose_no_visibility_power(rng):
    corners = np.array([(0, 0, 0), (14.6, 0, 0), (7.3, 12.644, 0)])
    raised = corners + np.array([(50, 0, 0), (50, 0, 0.45), (50, 0, -0.45)])
    array, beam = AntennaArray(dict(enumerate([*corners, *raised]))), load_beam("hera", BAND)
    pairs, model = [(0, 1), (1, 2), (0, 2), (3, 4), (4, 5), (3, 5)], scan(60, 600)
    scene = replace(support.scene(synthetic_sky(2.0, seed=1), model.jd, array=array), pairs=pairs)
    model = replace(
        model, array=array, pairs=pairs, data=foreground_visibilities(scene, engine="direct")
    )
    heights = array.vectors(pairs)[:, 2, None] * BAND.frequencies / SPEED_OF_LIGHT
    signal = np.tile(support.white_noise(rng, (60, 3, 154), 0.01), (1, 2, 1))
    data = replace(model, data=model.data + signal * np.exp(2j * np.pi * heights))
    table = estimate_plainly(
        data, model=model, beam=beam, triads=["0-1-2", "3-4-5"], redundant=True
    ).averaged
    assert table["p_vis"].value.mean() == pytest.approx(support.white_power(0.01), rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "minutes"), [(2, 1), (12, 120)])
def test_errors_match_the_scatter_of_triads_whose_baselines_overlap(rng, count, minutes):
    """Six triads, each turned by 8° from the last, so that no two have a baseline in common."""
    corners = np.outer(np.exp(0.14j * np.arange(6)), [0, 14.6, 7.3 + 12.644j])
    places = (corners + 100 * np.arange(6)[:, None]).ravel()
    array = AntennaArray({n: (place.real, place.imag, 0) for n, place in enumerate(places)})
    triads = [(n, n + 1, n + 2) for n in range(0, 18, 3)]
    pairs, model = (
        [pair for triad in triads for pair in combinations(triad, 2)],
        scan(count, minutes),
    )
    scene = replace(support.scene(synthetic_sky(2.0, seed=1), model.jd, array=array), pairs=pairs)
    model = replace(
        model, array=array, pairs=pairs, data=foreground_visibilities(scene, engine="direct")
    )
    skies = list(observed(model, rng, 20))

    def bars_over_scatter(name, tables):
        power, error = (np.array([t[c].value for t in tables]) for c in (name, f"{name}_err"))
        return np.mean(error / power) / (power.std() / power.mean())

    settings = {"model": model, "beam": hera_beam(), "triads": triads}
    tables = [estimate_plainly(data, **settings).averaged for data in skies]
    for name in ("p_closure", "p_vis"):
        assert bars_over_scatter(name, tables) == pytest.approx(1, abs=0.15)
    # The fit does not know the legs' phases, so its bars are those of a typical sky.
    tables = [estimate_plainly(data, fit_foregrounds=True, **settings).averaged for data in skies]
    assert 0.88 < bars_over_scatter("p_closure", tables) < 1.35
