"""Seasons of files, taken through the store as the rules take them, but in one process."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from observing import uvdata
from pydantic import validate_call
from pyuvdata import UVFlag
from support import OMEGA_PP

from triadspec.estimate.results.estimate import OPTIONAL_TABLES, TABLES
from triadspec.estimate.stages import Share
from triadspec.season import jobs
from triadspec.season.project import SeasonProject
from triadspec.season.settings import Season

# The options are all named, so that a test of the store gets only what it asks for.
USUAL = {
    "recipe": "paper",
    "keep_daytime": False,
    "clean": True,
    "redundant": True,
    "halves": "nights",
    "data": ["raw/zen.*"],
    "omega_pp": OMEGA_PP,
    "bands": {"z8": [152, 167]},
    "fields": {"A": [0, 24]},
    "shapes": ["equilateral:14.6"],
    "lst_bin": 40,
    "injection": False,
    "null_tests": False,
    "analysis": {"min_dynamic_range": 0},
}
# In place of a value, this leaves one of those out.
UNSET = object()


def as_file(night, other_feed=None, *, calibrated=True, step=10.0):
    """A UVData in single precision, which the store keeps exactly."""
    data = uvdata(replace(night, calibrated=calibrated))
    if other_feed is not None:
        second = uvdata(replace(other_feed, calibrated=calibrated))
        second.polarization_array = np.array([-6])
        data.fast_concat(second, "polarization", inplace=True, run_check=False)
    data.data_array = data.data_array.astype(np.complex64)
    data.integration_time[:] = step
    return data


def write(name, data):
    """A UVData or a UVFlag, in the format that the name ends with."""
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).unlink(missing_ok=True)
    if isinstance(data, UVFlag):
        data.write(str(name))
    else:
        getattr(data, f"write_{Path(name).suffix[1:]}")(str(name), run_check=False)
    return str(name)


def write_nights(files, folder="raw", kind="uvh5"):
    """One UVData for each night, named by its date."""
    return [write(f"{folder}/zen.{int(f.time_array[0])}.4.{kind}", f) for f in files]


def project_of(**settings):
    """Of the files in the current directory."""
    given = {key: value for key, value in (USUAL | settings).items() if value is not UNSET}
    return SeasonProject(Season.parse(given))


def extract(project):
    """Run the extractions that are pending, and return the names of the files that they read."""
    settings, read = project.settings, []
    for selection, stocks in project.inventory.stocks.items():
        for role, stock in stocks.items():
            for name, batch in stock.pending.items():
                path = project.layout.store.format(selection=selection, role=role, batch=name)
                validate_call(jobs.extract)(
                    simulated=[],
                    output=Path(path),
                    files=batch.files,
                    flags=batch.flags,
                    role=role,
                    band=settings.bands[project.selections[selection]],
                    shapes=settings.shapes or [],
                    triads=settings.triads or [],
                    max_baseline=settings.max_baseline,
                    reading=project.declared,
                )
                read += batch.files
    return read


def _until_the_estimate(project, band, field):
    """Run a field's jobs as their rules would, and return the arguments of `estimate_field`."""
    layout, settings = project.layout, project.settings
    common = {
        "store": project.stored(band),
        "cuts": layout.cuts.format(band=band, field=field),
        "label": f"Band {band}, field {field}",
        "shelves": project.shelves(band),
        "hours": settings.fields[field],
        "stamps": project.inventory.stamps,
        "threads": 1,
    }
    waterfall = layout.waterfall.format(band=band, field=field)
    validate_call(jobs.clean)(waterfall=waterfall, settings=settings.for_cuts(), **common)
    common["settings"] = settings.for_fields()
    common["filtered"] = project.filtered(band, field)
    for path in common["filtered"]:
        validate_call(jobs.filter_nights)(**common | {"filtered": path})
    shares = project.shares(band, field)
    for number, share in enumerate(shares):
        validate_call(jobs.measure)(share=share, number=number, n_shares=len(shares), **common)
    return common | {
        "shares": shares,
        "band": settings.bands[band],
        "simulated": False,
        "made_from": project.made_from(band, field),
    }


def reduce(**settings):
    """The estimate of the first band and field, without writing it."""
    project = project_of(**settings)
    extract(project)
    return jobs.estimate_field(**_until_the_estimate(project, *project.pairs[0]))


def reduce_in_one_job_and_three(monkeypatch, **settings):
    """Both estimates, with a chunk for each bin of LST so that so small a field can be shared."""
    project = project_of(**settings, jobs_per_field=3)
    extract(project)
    monkeypatch.setattr("triadspec.estimate.measure.sizes.CHUNK_BYTES", 1)
    arguments = _until_the_estimate(project, *project.pairs[0])
    whole = jobs.estimate_field(**arguments | {"shares": [], "filtered": []})
    shared = jobs.estimate_field(**arguments)
    n_filled = sum(Share.read(path).samples is not None for path in arguments["shares"])
    assert n_filled >= min(whole.summary["n_lst_bins"], 3)
    return whole, shared


def assert_same_to_round_off(ours, theirs):
    for table in ("spectra", "averaged"):
        found, expected = (vars(result)[table]["p_closure"].value for result in (ours, theirs))
        np.testing.assert_allclose(found, expected, rtol=1e-10)
    assert_equal_tables(ours, theirs, 1e-7)


def analyse(project):
    """Write the results of every field."""
    layout = project.layout
    for band, field in project.pairs:
        names = {"band": band, "field": field}
        validate_call(jobs.estimate)(
            tables=[pattern.format(**names) for pattern in layout.estimate],
            null_tests=layout.null_tests.format(**names),
            dropped=layout.dropped.format(**names),
            plots=[pattern.format(**names) for pattern in layout.spectrum],
            overview=layout.overview,
            **_until_the_estimate(project, band, field),
        )


def mean_of(result, column="p_closure"):
    return result.averaged[column].value.mean()


def scatter_over_noise(result):
    """1 for data that hold no signal, if their noise is rightly known."""
    return np.std(result.averaged["p_closure"].value / result.averaged["p_closure_noise"].value)


def dropped(result, kind):
    """The reason for each thing of a kind that was left out."""
    return {str(row["name"]): str(row["reason"]) for row in result.dropped if row["kind"] == kind}


def assert_equal_tables(ours, theirs, tolerance=1e-6, *, without=()):
    """Every column of every table, to a share of its value or else of its median size."""
    for name in (name for name in TABLES + OPTIONAL_TABLES if name not in without):
        found, expected = vars(ours)[name], vars(theirs)[name]
        assert (found is None) == (expected is None), name
        if expected is None:
            continue
        assert found.colnames == expected.colnames, name
        for column in expected.colnames:
            a, b, label = np.asarray(found[column]), np.asarray(expected[column]), (name, column)
            assert found[column].info.unit == expected[column].info.unit, label
            if column == "jd":
                np.testing.assert_allclose(a, b, rtol=0, atol=1e-6, err_msg=str(label))
            elif b.dtype.kind == "f":
                sizes = np.abs(b[np.isfinite(b) & (b != 0)])
                floor = tolerance * np.median(sizes) if sizes.size else 0
                if name in ("window_matrix", "covariance") and sizes.size:
                    # Most of a matrix is next to nothing.
                    floor = tolerance * np.quantile(sizes, 0.99)
                np.testing.assert_allclose(a, b, rtol=tolerance, atol=floor, err_msg=str(label))
            else:
                np.testing.assert_array_equal(a, b, err_msg=str(label))
