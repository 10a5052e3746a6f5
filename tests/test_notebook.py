"""What a notebook needs: an estimate that shows itself, and the data to look at by hand."""

from dataclasses import replace

import numpy as np
import pytest
from drifting import scan
from matplotlib import pyplot
from matplotlib.axes import Axes
from observing import estimate, sky, uvdata
from support import BAND, OMEGA_PP, estimate_plainly

import triadspec
from triadspec import InputError, Options, Reading


@pytest.fixture(scope="module")
def result():
    night = scan(hours=2)
    data = night.nights(np.random.default_rng(0), 4, 0.1)
    return night.estimate(data, shapes=["equilateral:14.6"], null_tests=True)


def test_an_estimate_shows_its_limit_and_its_notes_as_text(result):
    assert result.best_limit() in repr(result)
    page = replace(result, notes=["<b>a name</b>"])._repr_html_()
    assert "Lowest 2σ upper limit" in page
    assert "&lt;b&gt;a name" in page


@pytest.mark.parametrize(
    "name", ["spectrum", "cylindrical", "excess", "waterfall", "nights", "fringe_rates"]
)
def test_each_figure_returns_its_labelled_axes(result, name):
    found = getattr(result, f"plot_{name}")()
    panels = list(found.values()) if isinstance(found, dict) else np.ravel(found)
    assert all(isinstance(axes, Axes) and axes.has_data() for axes in panels)
    assert any(axes.get_ylabel() for axes in panels)
    pyplot.close(panels[0].figure)


def test_a_figure_that_the_data_cannot_give_says_why():
    with pytest.raises(InputError, match="two halves"):
        estimate(sky()).plot_excess()


def test_files_load_and_give_the_closure_phase_of_pyuvdatas_own_baselines(tmp_path):
    data = uvdata()
    data.write_uvh5(tmp_path / "data.uvh5")
    loaded = triadspec.read_visibilities(tmp_path / "data.uvh5")
    np.testing.assert_allclose(loaded.data, sky().data)
    table = triadspec.closure_phases(loaded, ["0-1-3"])
    ours = np.exp(1j * table["phase"].value)
    product = data.get_data(0, 1) * data.get_data(1, 3) * data.get_data(3, 0)
    np.testing.assert_allclose(ours, product / np.abs(product), atol=1e-9)
    with pytest.raises(InputError, match="9"):
        triadspec.closure_phases(loaded, ["0-1-9"])


def test_a_ripple_on_one_baseline_shows_at_its_delay():
    data = sky(signal=0)
    data.data[:, 0] *= 1 + 0.01 * np.exp(2j * np.pi * 1e-6 * BAND.frequencies)
    table = triadspec.delay_spectra(data, ["0-1-3", "1-2-4"])
    delay = table.meta["delay"].value
    beyond = np.abs(delay) > 600
    spoilt, sound = (table["power"][table["triad"] == t][0][beyond] for t in ("0-1-3", "1-2-4"))
    assert abs(delay[beyond][spoilt.argmax()]) == pytest.approx(1000, abs=40)
    assert spoilt.max() > 1e4 * sound.max()


def test_a_keyword_of_a_group_works_and_a_misspelt_one_gets_a_hint():
    plain = {"omega_pp": OMEGA_PP}
    grouped = {"options": Options(delay_step=2), "reading": Reading(exclude_antennas=[6])}
    ours = estimate_plainly(uvdata(), delay_step=2, exclude_antennas=[6], **plain)
    theirs = estimate_plainly(uvdata(), **grouped, **plain)
    np.testing.assert_array_equal(ours.spectra["p_closure"], theirs.spectra["p_closure"])
    with pytest.raises(InputError, match="Give it once"):
        estimate_plainly(sky(), delay_step=2, **grouped, **plain)
    with pytest.raises(TypeError, match="Did you mean 'max_gap'"):
        estimate_plainly(sky(), maxgap=2, **plain)
