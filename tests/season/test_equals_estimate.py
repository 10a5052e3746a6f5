"""On the same files and settings, a season gives what `estimate_power` gives."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from archives import (
    UNSET,
    USUAL,
    as_file,
    assert_equal_tables,
    assert_same_to_round_off,
    project_of,
    reduce,
    reduce_in_one_job_and_three,
    write,
    write_nights,
)
from hexagons import steady_gains, with_antenna_gains
from observing import with_autocorrelations, with_dead_antenna, write_catalogue, write_map
from pyuvdata import UVFlag
from seasons import SmallSeason
from support import OMEGA_PP, hera_pspec_file, white_noise

from triadspec import Options, Reading, estimate_power
from triadspec.estimate.options import Method
from triadspec.season import stored_source
from triadspec.season.files import matching
from triadspec.settings.files import merged

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The use_grid_alg")]

N_DRAWS = 12
MODEL, BEAM = {"model": ["model.uvh5"]}, {"beam": "gaussian:14", "omega_pp": None}
CATALOGUE = {"catalogue": "sources.csv", "min_flux": 5, **BEAM}
NO_PHASES = {"analysis": {"correct_bias": False, "estimator": "phasor"}}

AMPLITUDES = {"closure": "amplitudes", "analysis": {"estimator": "phasor"}, "triads": None}
AMPLITUDES |= {"shapes": ["equilateral:14.6"], "disjoint_triads": False}
EVERY = AMPLITUDES | {"closure": "both", "shapes": ["all"], "max_baseline": 26, "redundant": True}
EVERY |= {"analysis": {"estimator": "unwrapped", "chromatic": False, "correct_bias": False}}
STRICT = {"clean": True, "cleaning": {"threshold": 4, "excess": 1.5}}


def each(name, *values):
    return [{name: value} for value in values]


def analysis(name, *values):
    return [{"analysis": {name: value}} for value in values]


# A draw takes one entry from each row. Where entries set the same key, the later row wins.
CHOICES = [
    each("pols", ["ee"], ["nn"], ["ee", "nn"]),
    [
        {"shapes": ["equilateral:14.6"]},
        {"shapes": ["equilateral", "linear:14.6"]},
        {"shapes": None, "triads": ["0-1-3", "4-2-1", "0-1-2"]},
    ],
    [{"omega_pp": OMEGA_PP}, BEAM, BEAM | {"analysis": {"chromatic": True}}],
    [{}, {}, BEAM | {"analysis": {"correct_bias": True}}],
    each("bands", {"z8": [152, 167]}, {"z8": [154, 166]}),
    each("fields", {"A": [0, 24]}, {"A": [23.637, 1]}),
    each("cosmology", "Planck18", "WMAP9", {"H0": 70, "Om0": 0.25}),
    each("flux_error", None, 0.2),
    each("channel_response", "auto", "point", "hann"),
    each("keep_daytime", False, True),
    each("clean", False, True, True),
    [{}, STRICT, {"cleaning": {"exclude_nights": [2459124]}}],
    each("cleaning", {}, {}, {"exclude_antennas": [6]}),
    [{"redundant": False}, {"redundant": True}, {"redundant": True, "disjoint_triads": True}],
    each("lst_bin", 20, 40, 171.2),
    each("lst_tolerance", 15, 60),
    each("halves", "nights", "integrations"),
    each("average", "mean", "median"),
    each("taper", "paper", "blackman_harris"),
    [{"null_tests": False}, {"null_tests": True}, {"null_tests": True, "false_alarm": 0.3}],
    each("injection", False, False, True),
    each("flags", [], ["flags.h5"]),
    analysis("delay_step", 3, 5),
    analysis("average_delays", False, False, True),
    analysis("min_veff", 0, 1),
    analysis("min_dynamic_range", 0, 1e4),
    analysis("buffer_ns", 390, "auto"),
    analysis("estimator", "phasor", "unwrapped", "earlier"),
    analysis("weighting", "uniform", "inverse_variance"),
    analysis("max_gap", 2, 4),
    analysis("max_leakage", 0, 0.1),
    each("gain_time", None, None, 20),
    each("channel_response", "auto", "point", "filter_bank"),
    [{}, {}, AMPLITUDES, AMPLITUDES | {"closure": "both"}, {}, EVERY],
    [
        {"data": ["raw/*"], **MODEL},
        {"data": ["raw/*"], "alternate": True, **MODEL},
        {"data": ["raw/*"], "sefd": "sefd.uvh5", "fields": {"A": [23.637, 1]}, **NO_PHASES},
        {"data": ["raw/*"], "diffuse": ["map.fits", 408], **CATALOGUE},
        {"data": ["calibrated/*"]},
        {"data": ["raw/*"], "diff": ["raw_differences/*"], "sefd": 6000, **NO_PHASES},
        {"data": ["calibrated/*"], "model": ["compressed_model.uvh5"]},
        {"data": ["calibrated/*[24].4.*"], "cross": ["calibrated/*[35].4.*"]},
        {"data": ["calibrated/*"], "diff": ["differences/*"]},
        {"data": ["calibrated/*"], **CATALOGUE},
        # No antenna can be taken out of an average, and it has no two sides.
        *(
            {"data": [f"{form}/*"], "disjoint_triads": False, "cleaning": {"exclude_antennas": []}}
            for form in ("compressed", "inflated")
        ),
    ],
    each("fringes_stopped", False, True),
    each("recipe", "paper", "auto"),
    each("sefd_lst", None),
    # These nights are too short for a filter. tests/season/test_shares.py has longer ones.
    each("fringe_filter", "none"),
]


@cache
def draws():
    """Each row is dealt in a random order of its own, so that every entry is used."""
    rng, found = np.random.default_rng(0), [{} for _ in range(N_DRAWS)]
    for row in CHOICES:
        for number, index in enumerate(rng.permutation(N_DRAWS) % len(row)):
            found[number] = merged(found[number], row[index])
    for draw in found:
        if draw["shapes"] == ["all"]:
            draw["analysis"] = draw["analysis"] | {"estimator": "unwrapped"}
    # The fit goes with no option that it replaces, so those draws give way to it.
    for draw in found[::3]:
        unfitted = {"correct_bias": False, "min_dynamic_range": 0, "max_leakage": 0}
        draw["analysis"] = draw["analysis"] | unfitted | {"estimator": "unwrapped"}
        draw |= {"fit_foregrounds": True, "average": "mean"}
    return found


def faulty_nights(season, rng):
    """Five nights with gaps of every kind, a burst, a noisy night and an antenna that dies."""
    nights = season.nights(5, signal=0.3, n_times=10)
    nights[0].data[:, :, 70] = np.nan
    nights[1].data[3, :, 20:23] = np.nan
    nights[1].data[2:6, :, 50] += white_noise(rng, (4, len(nights[1].pairs)), 100)
    nights[2].data[5, 0, 90:110] = np.nan
    nights[3].data[:4, [6 in pair for pair in nights[3].pairs]] = np.nan
    nights[4].data[:] += white_noise(rng, nights[4].data.shape, 3)
    return nights


@pytest.fixture(scope="module")
def directory(tmp_path_factory):
    path, rng = tmp_path_factory.mktemp("equal"), np.random.default_rng(0)
    season = SmallSeason(rng)
    nights = list(zip(faulty_nights(season, rng), faulty_nights(season, rng), strict=True))

    def files(change, *, calibrated):
        return [as_file(*map(change, feeds), calibrated=calibrated) for feeds in nights]

    def noise(night):
        sigma = 10**0.5 if night.jd[0] == nights[4][0].jd[0] else 1
        return replace(night, data=white_noise(rng, night.data.shape, sigma))

    gains = {id(night): steady_gains(night, rng) for feeds in nights for night in feeds}

    def raw(night):
        sky = with_dead_antenna(night, 2, rng) if night is nights[2][0] else night
        return with_antenna_gains(with_autocorrelations(sky, 6000), gains[id(night)])

    def raw_noise(night):
        return with_antenna_gains(noise(night), gains[id(night)])

    calibrated = files(lambda night: night, calibrated=True)
    write_nights(calibrated, path / "calibrated")
    uncalibrated = files(raw, calibrated=False)
    for night in uncalibrated:
        # The radiometer equation asks this of 1 Jy of noise.
        night.nsample_array[:] = 37
    write_nights(uncalibrated, path / "raw")
    write_nights(files(noise, calibrated=True), path / "differences")
    write_nights(files(raw_noise, calibrated=False), path / "raw_differences")
    flags = UVFlag(calibrated[0].fast_concat(calibrated[1:], "blt"), mode="flag", waterfall=True)
    flags.flag_array[:] = False
    flags.flag_array[12:25, 100] = True
    write(path / "flags.h5", flags)
    model = as_file(season.model(10), season.model(10))
    write(path / "model.uvh5", model)
    write(path / "compressed_model.uvh5", model.compress_by_redundancy(inplace=False))
    for night in calibrated:
        night.compress_by_redundancy(method="average")
    write_nights(calibrated, path / "compressed")
    for night in calibrated:
        night.inflate_by_redundancy()
    write_nights(calibrated, path / "inflated")
    sefd = with_autocorrelations(season.model(3), 6000)
    write(path / "sefd.uvh5", as_file(sefd, sefd))
    write_catalogue(path / "sources.csv")
    write_map(path / "map.fits")
    return path


def estimate_of_files(**given):
    """`estimate_power` with a season's settings."""
    settings = project_of(**given).settings
    files = {
        role: [name for pattern in vars(settings)[role] for name in matching(pattern)]
        for role in ("data", "cross", "model", "diff", "flags")
    }
    given = settings.model_fields_set & Method.model_fields.keys()
    (band,), (hours,) = settings.bands.values(), settings.fields.values()
    return estimate_power(
        files["data"],
        cross=files["cross"] or None,
        model=files["model"] or None,
        band=band,
        reading=Reading(lst_range=hours, diff=files["diff"], flags=files["flags"]),
        options=settings.analysis,
        **{name: vars(settings)[name] for name in given if name != "analysis"},
    )


def test_every_setting_of_the_estimator_is_drawn():
    assert max(map(len, CHOICES)) <= N_DRAWS
    assert set(Method.model_fields) <= {key for draw in draws() for key in draw}
    assert set(Options.model_fields) == {key for draw in draws() for key in draw["analysis"]}


@pytest.mark.parametrize("number", range(N_DRAWS))
def test_random_settings_give_the_same_tables(directory, monkeypatch, number):
    monkeypatch.chdir(directory)
    settings = draws()[number]
    ours, shared = reduce_in_one_job_and_three(monkeypatch, **settings)
    theirs = estimate_of_files(**settings)
    assert np.isfinite(ours.averaged["p_closure"]).all()
    assert_same_to_round_off(shared, ours)
    assert_equal_tables(ours, theirs)
    for key in ("nights", "hours", "halves", "n_triads", "flux_origin", "flux_error", "cosmology"):
        assert ours.summary[key] == pytest.approx(theirs.summary[key]), key


@pytest.mark.parametrize("scale", [{"sefd": 6000}, MODEL])
def test_the_recipe_chooses_alike_by_both_roads(directory, monkeypatch, scale):
    monkeypatch.chdir(directory)
    settings = dict.fromkeys(USUAL.keys() - {"omega_pp", "bands", "fields"}, UNSET)
    settings |= {"data": ["raw/*"], **scale}
    ours, theirs = reduce(**settings), estimate_of_files(**settings)
    assert ours.summary["chosen"] == theirs.summary["chosen"]
    assert ours.summary["chosen"]["pols"] == ["ee", "nn"]
    assert ours.summary["chosen"]["shapes"] == ["all"]
    assert_equal_tables(ours, theirs)


def test_cuts_fit_the_averages_of_alternate_integrations(directory, monkeypatch):
    monkeypatch.chdir(directory)
    settings = {"data": ["raw/*"], "pols": ["ee"], "gain_time": 40, "halves": "integrations"}
    assert_equal_tables(reduce(**settings, **MODEL), estimate_of_files(**settings, **MODEL))


def test_the_size_of_the_pieces_that_are_read_changes_nothing(directory, monkeypatch):
    monkeypatch.chdir(directory)
    settings = {"data": ["raw/*"], "pols": ["ee"], **MODEL}
    expected = estimate_of_files(**settings)
    monkeypatch.setattr("triadspec.season.extract._PIECE_VALUES", 1)
    monkeypatch.setattr("triadspec.estimate.clean.views._PIECE_VALUES", 1)
    monkeypatch.setattr("triadspec.estimate.measure.jobs._PIECE_VALUES", 1)
    monkeypatch.setattr(stored_source, "_dataset", stored_source._dataset.__wrapped__)
    assert_equal_tables(reduce(store="pieces", **settings), expected)


def test_the_tutorials_real_halves():
    even, odd = (hera_pspec_file(f"zen.{half}.xx.LST.1.28828.uvOCRSA") for half in ("even", "odd"))
    settings = {"data": [even], "cross": [odd], "omega_pp": None, "bands": {"z7": [159, 173]}}
    settings |= {"shapes": ["equilateral", "linear:14.6"], "null_tests": True}
    settings |= {"analysis": {"weighting": "inverse_variance"}, "keep_daytime": True}
    ours = reduce(**settings)
    assert np.isfinite(ours.averaged["delta_sq_upper"]).any()
    assert_equal_tables(ours, estimate_of_files(**settings), 1e-4)
