"""The stages run one by one, through files, give what `estimate_power` gives."""

from dataclasses import replace

import numpy as np
import pytest
import support
from support import OMEGA_PP, foregrounds, hera_beam

from triadspec import InputError, estimate_power
from triadspec.estimate import driver
from triadspec.estimate.measure.chunk import Rows, legs_of
from triadspec.estimate.uncertainty.flux_scale import FluxScale
from triadspec.estimate.measure.foregrounds import average_foregrounds, model_rows
from triadspec.estimate.uncertainty.incoherent import Averages, average_powers
from triadspec.estimate.core.inpaint import FilledAverages
from triadspec.estimate.uncertainty.limits import upper_limits
from triadspec.estimate.select.matching import make_schedule
from triadspec.estimate.core.motion import SkyMotion
from triadspec.estimate.measure.phases import closure_phases, coherent_average, flag_and_fill, phase_gaps
from triadspec.estimate.measure.spectra import delay_spectra
from triadspec.estimate.windows.sums import WindowSums


@pytest.fixture
def observation(rng):
    model = foregrounds(12)
    data = support.nights(support.with_white_signal(model, rng, 0.05), 4, rng, 0.1)
    data.data[:12, :, 70] = np.nan
    return data, model


def test_each_stage_can_start_from_the_stored_result_of_the_last(observation, tmp_path):
    def stored(result):
        result.write(tmp_path / "stage.npz")
        return type(result).read(tmp_path / "stage.npz")

    data, model = observation
    whole = estimate_power(
        data, model=model, beam=hera_beam(), triads=["0-1-12"], lst_bin=20, flux_error=0
    )
    omega_pp = whole.summary["omega_pp"]
    setup = replace(support.setup("0-1-12"), omega_pp=omega_pp, motion=SkyMotion.of(data, omega_pp))
    (group,), triad = setup.groups, setup.triads[0]
    schedule = stored(
        make_schedule(data, cross=None, model=model, alternate=False, lst_bin=20, tolerance=60)
    )
    chunk = driver.read_chunk(data, None, model, schedule, slice(None), triad.legs)
    rows = stored(chunk.rows(group))
    given = stored(model_rows(legs_of(chunk.model, group), triad, setup, judge_windows=True))
    phases = stored(closure_phases(legs_of(chunk.data, group)))
    filled = stored(flag_and_fill(phases, given, rows, triad, setup))
    mean = stored(coherent_average(filled, rows))
    legs = stored(average_foregrounds(given, given.legs, rows, mean.share, group)).legs
    filling = FilledAverages(phase_gaps(filled.flags, triad, setup), rows, mean.share, 3)
    spectra = stored(delay_spectra(mean, legs, filling, 0, setup))

    windows = WindowSums(setup)
    samples = stored(
        driver.measure_in_chunks(data, setup, schedule, cross=None, model=model, windows=windows)
    )
    np.testing.assert_allclose(spectra.power, samples.p_closure[:, 0], rtol=1e-9)
    powers, scatter = map(stored, average_powers(Averages(samples, setup)))
    k = whole.averaged["k"].value
    limits = stored(upper_limits(powers, scatter, k, stored(windows.window()), FluxScale()))
    np.testing.assert_allclose(
        limits.power * k**3 / (2 * np.pi**2), whole.averaged["delta_sq_upper"].value, rtol=1e-5
    )
    with pytest.raises(InputError, match="holds no Rows"):
        Rows.read(tmp_path / "stage.npz")


def test_results_do_not_depend_on_the_size_of_chunks(observation, monkeypatch):
    data, model = observation
    settings = {"model": model, "omega_pp": OMEGA_PP, "lst_bin": 20, "triads": ["0-1-2", "0-1-25"]}
    whole = estimate_power(data, **settings)
    monkeypatch.setattr(driver, "CHUNK_BYTES", 1)
    pieces = estimate_power(data, **settings)
    for name in whole.averaged.colnames:
        np.testing.assert_allclose(pieces.averaged[name], whole.averaged[name], rtol=1e-4)
    np.testing.assert_allclose(
        pieces.window_matrix["closure"], whole.window_matrix["closure"], atol=1e-9
    )
