"""On the same files and settings, a season gives what `estimate_power` gives."""

from dataclasses import replace

import numpy as np
import pytest
from observing import uvdata
from pyuvdata import UVFlag
from support import OMEGA_PP, hera_pspec_file, with_random_gains
from triadspec.season.reduction import reduce_field

from triadspec import Options, Reading, estimate_power
from triadspec.estimate.clean.search import clean
from triadspec.season import measure
from triadspec.season.extract import extract_files
from triadspec.season.field import open_field
from triadspec.season.settings import Cleaning, Method, Selecting

SHAPES = ["equilateral:14.6"]


def through_a_season(directory, files, *, band, shapes, lst_bin, flags=(), **settings):
    stores = {}
    for role, names in files.items():
        stores[role] = [directory / f"{role}.h5"]
        kind = "model" if role == "model" else "data"
        extract_files(names, stores[role][0], band=band, shapes=shapes, role=kind, flags=flags)
    field = open_field(**stores, hours=(0, 24), selecting=Selecting(lst_bin=lst_bin))
    cleaning = Cleaning(enabled=False)
    cuts = clean(field, field.store.phases, cleaning).cuts
    return reduce_field(field, cuts, Method(injection=False, **settings), cleaning).estimate


def assert_equal_tables(ours, theirs):
    """To the store's single precision: 1e-4 of each column's largest value outside the wedge."""
    for name in ("samples", "spectra", "averaged", "window_matrix", "covariance"):
        found, expected = vars(ours)[name], vars(theirs)[name]
        if name == "spectra":
            found, expected = found[~found["in_wedge"]], expected[~expected["in_wedge"]]
        for column in expected.colnames:
            a, b = np.asarray(found[column]), np.asarray(expected[column])
            if column == "dynamic_range":
                # Above this, the model's own round-off is all that lies beyond the horizon.
                a, b = np.log10(np.minimum(a, 1e11)), np.log10(np.minimum(b, 1e11))
            if b.dtype.kind == "f" and column != "jd":
                largest = np.nan_to_num(np.abs(b)).max()
                np.testing.assert_allclose(a, b, rtol=0, atol=1e-4 * largest, err_msg=column)
            else:
                np.testing.assert_array_equal(a, b, err_msg=column)


@pytest.fixture
def nights(season):
    """Four nights with gaps of every kind, and a night that lacks an antenna for a while."""
    nights = season.nights(4, signal=0.3, n_times=10)
    nights[0].data[:, :, 70] = np.nan
    nights[1].data[3, :, 20:23] = np.nan
    nights[2].data[5, 0, 90:110] = np.nan
    nights[3].data[:4, [6 in pair for pair in nights[3].pairs]] = np.nan
    return nights


def write(directory, name, data):
    uvdata(data).write_uvh5(str(directory / f"{name}.uvh5"))
    return str(directory / f"{name}.uvh5")


@pytest.mark.parametrize(
    ("halves", "redundant", "taper", "weighting"),
    [
        ("nights", True, "paper", "uniform"),
        ("integrations", False, "blackman_harris", "inverse_variance"),
    ],
)
def test_raw_nights_with_a_model(
    season, nights, rng, tmp_path, monkeypatch, halves, redundant, taper, weighting
):
    # Each bin on its own, and each night of it.
    monkeypatch.setattr(measure, "CHUNK_BYTES", 1)
    monkeypatch.setattr(measure, "_PIECE_VALUES", 1)
    data = [write(tmp_path, n, with_random_gains(night, rng)) for n, night in enumerate(nights)]
    model = [write(tmp_path, "model", season.model(10))]
    options = Options(weighting=weighting, min_dynamic_range=1e6, average_delays=not redundant)
    same = {"band": (152, 167), "shapes": SHAPES, "lst_bin": 40, "omega_pp": OMEGA_PP}
    same |= {"redundant": redundant, "taper": taper}
    ours = through_a_season(
        tmp_path, {"data": data, "model": model}, halves=halves, analysis=options, **same
    )
    given = {"data": data[::2], "cross": data[1::2]} if halves == "nights" else {"data": data}
    theirs = estimate_power(**given, model=model, options=options, **same)
    if halves == "nights":
        # With a second source, the command counts the spectra of the first half alone.
        assert (ours.samples["n_coherent"] > theirs.samples["n_coherent"]).all()
        theirs.samples.remove_column("n_coherent")
    assert_equal_tables(ours, theirs)


def test_calibrated_nights_with_a_model_that_is_too_faint(season, nights, tmp_path):
    data = [write(tmp_path, n, replace(night, calibrated=True)) for n, night in enumerate(nights)]
    faint = season.model(10)
    model = [write(tmp_path, "model", replace(faint, data=0.7 * faint.data))]
    same = {
        "band": (152, 167),
        "shapes": SHAPES,
        "lst_bin": 40,
        "omega_pp": OMEGA_PP,
        "redundant": True,
    }
    ours = through_a_season(tmp_path, {"data": data, "model": model}, halves="integrations", **same)
    assert ours.summary["flux_ratio"] == pytest.approx(1 / 0.7, rel=0.01)
    assert_equal_tables(ours, estimate_power(data, model=model, **same))


def test_the_tutorials_real_halves(tmp_path):
    even, odd = (hera_pspec_file(f"zen.{half}.xx.LST.1.28828.uvOCRSA") for half in ("even", "odd"))
    options = Options(weighting="inverse_variance")
    same = {
        "band": (159, 173),
        "shapes": ["equilateral", "linear:14.6"],
        "lst_bin": 40,
        "redundant": True,
    }
    ours = through_a_season(tmp_path, {"data": [even], "cross": [odd]}, analysis=options, **same)
    assert_equal_tables(ours, estimate_power(even, cross=odd, options=options, **same))


def test_a_compressed_model_and_a_file_of_flags(season, nights, tmp_path):
    data = [write(tmp_path, n, night) for n, night in enumerate(nights[:1])]
    compressed = uvdata(season.model(10))
    compressed.compress_by_redundancy()
    compressed.write_uvh5(str(tmp_path / "model.uvh5"))
    flags = UVFlag(uvdata(nights[0]), mode="flag", waterfall=True)
    flags.flag_array[2:5, 100] = True
    flags.write(str(tmp_path / "flags.h5"))
    model, flags = [str(tmp_path / "model.uvh5")], [str(tmp_path / "flags.h5")]
    same = {"band": (152, 167), "shapes": SHAPES, "lst_bin": 40, "omega_pp": OMEGA_PP}
    ours = through_a_season(tmp_path, {"data": data, "model": model}, flags=flags, **same)
    assert "only one good night" in " ".join(ours.notes)
    theirs = estimate_power(data, model=model, redundant=True, reading=Reading(flags=flags), **same)
    assert_equal_tables(ours, theirs)
