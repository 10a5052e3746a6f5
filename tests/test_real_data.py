"""The estimator against other people's numbers, and on real HERA observations."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from observing import shipped
from pyuvdata import UVCal, UVData, utils
from support import estimate_plainly, hera_pspec_file, reference_file

from triadspec import Estimate, InputError, Options, Reading
from triadspec.cli import main

RAW = "zen.2458116.30448.HH.uvh5"

PAPER = ["--recipe", "paper", "--omega-pp", "0.0164"]


def test_the_command_reproduces_the_reference_case(tmp_path):
    total, model = (reference_file(f"reference/{name}.uvh5") for name in ("total", "foregrounds"))
    assert main(["estimate", total, "--model", model, *PAPER, "--out", str(tmp_path)]) == 0
    for name in ("samples", "spectra"):
        expected = Table.read(reference_file(f"reference/expected_{name}.ecsv"))
        ours = Table.read(tmp_path / f"{name}.ecsv")
        for column in expected.colnames:
            rows = expected[column] < 1e20 if column == "dynamic_range" else slice(None)
            if expected[column].dtype.kind == "f":
                np.testing.assert_allclose(ours[column][rows], expected[column][rows], rtol=1e-3)
            else:
                assert list(ours[column]) == list(expected[column])


def test_the_visibility_spectrum_equals_hera_pspecs():
    from hera_pspec_peer import peer_beam, peer_spectra, triad_means

    even, odd = (
        UVData.from_file(hera_pspec_file(f"zen.{half}.xx.LST.1.28828.uvOCRSA"))
        for half in ("even", "odd")
    )
    # hera_pspec zeroes flagged channels where we in-paint them, so the band stops short of them.
    channels, beam = (0, 98), peer_beam(hera_pspec_file("HERA_NF_dipole_power.beamfits"))
    frequencies = even.freq_array[: channels[1]]
    ours = estimate_plainly(
        even,
        cross=odd,
        band=frequencies[[0, -1]] / 1e6,
        omega_pp=np.interp(frequencies.mean(), beam.beam_freqs, beam.power_beam_sq_int("xx")),
        options=Options(delay_step=1, min_veff=0),
    )
    assert ours.summary["n_inpainted"] == 0
    pairs = [(i, j) for i, j in even.get_antpairs() if i != j]
    same, as_usual = (
        triad_means(peer_spectra(even, odd, beam, pairs, channels, chromatic=on), ours.spectra)
        for on in (False, True)
    )
    power = ours.spectra["p_vis"].value
    np.testing.assert_allclose(power, same, rtol=0.01)
    assert np.median(power / as_usual) == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_the_raw_nights_v_eff_follows_heras_calibrated_one(tmp_path):
    measured = Table.read(reference_file("hera_veff.csv"))
    # HERA's figures are for this shape.
    triads = ["--shape", "equilateral:14.6", "--lst-bin", "120", "--buffer-ns", "0"]
    nights = map(str, Path(shipped("hera_cal", "")).glob("zen.245804[345].4*.XRAA.uvh5"))
    facts = ["--sefd", hera_pspec_file("zen.even.xx.LST.1.28828.uvOCRSA")]
    # They were measured near 160 MHz.
    facts += ["--band", "132", "188", "--channel-response", "boxcar"]
    assert main(["estimate", *sorted(nights), *facts, *triads, "--out", str(tmp_path)]) == 0
    result = Estimate.read(tmp_path)
    measured, samples = measured[measured["field"] == "B"], result.samples
    samples = samples[[name.count("-") == 2 for name in samples["triad"]]]
    expected = np.interp(samples["lst"].value, measured["lst"], measured["ee_14"])
    ratio = np.nanmedian(samples["v_eff"].value / expected)
    assert abs(np.log(ratio)) < -np.log1p(-result.summary["flux_error"])
    assert np.corrcoef(samples["v_eff"].value, expected)[0, 1] > 0.7


def test_the_raw_file_holds_no_closed_triad():
    raw = UVData.from_file(hera_pspec_file(RAW))
    assert raw.get_antpairs() == [(23, 23), (23, 24), (24, 25)]
    model = raw.copy()
    model.vis_units, model.pol_convention = "Jy", "avg"
    with pytest.raises(InputError, match="baseline 23-25 is missing"):
        estimate_plainly(raw, model=model, band=(152, 167))


def closed_raw_file(gains):
    """The raw file's two baselines, and a third made from a 20 Jy source and the real gains."""
    raw = UVData.from_file(hera_pspec_file(RAW))
    rows = raw.antpair2ind(23, 23)
    raw.ant_2_array[rows] = 25
    raw.baseline_array = raw.antnums_to_baseline(raw.ant_1_array, raw.ant_2_array)
    raw._clear_antpair2ind_cache(raw)
    raw._clear_key2ind_cache(raw)
    raw.set_uvws_from_antenna_positions()
    raw.data_array[rows] = 20 * (gains.gain_array[0] * gains.gain_array[2].conj()).swapaxes(0, 1)
    raw.set_rectangularity(force=True)
    return raw


def assert_calibration_changes_nothing(raw, gains, **settings):
    calibrated = utils.uvcalibrate(
        raw, gains, inplace=False, prop_flags=True, time_check=False, ant_check=False
    )
    calibrated.vis_units, raw.flag_array = "Jy", calibrated.flag_array.copy()
    calibrated.pol_convention = "avg"
    assert np.nanmedian(np.abs(np.angle(calibrated.data_array * raw.data_array.conj()))) > 0.3
    options = Options(min_veff=0, min_dynamic_range=0)
    before, after = (
        estimate_plainly(data, model=calibrated, band=(152, 167), options=options, **settings)
        for data in (raw, calibrated)
    )
    assert before.spectra["n_samples"].min() >= 3
    np.testing.assert_allclose(before.spectra["p_closure"], after.spectra["p_closure"], rtol=1e-4)


@pytest.fixture
def gains():
    return UVCal.from_file(hera_pspec_file("zen.2458116.30448.HH.flagged_abs.calfits"))


def test_its_gains_leave_the_completed_raw_triad_unchanged(gains):
    assert_calibration_changes_nothing(closed_raw_file(gains), gains)


def test_its_gains_leave_a_fully_observed_raw_triad_unchanged(gains):
    from dataclasses import replace

    from triadspec.visibilities.observation import Observation

    observed = Observation(hera_pspec_file("zen.all.xx.LST.1.06964.uvA"), band=(152, 167))
    pairs = [(24, 25), (24, 38), (25, 38)]
    raw = observed.read(np.arange(len(observed.jd)), pairs)
    channels = np.abs(gains.freq_array - raw.band.frequencies[:, None]).argmin(axis=1)
    gain = dict(zip((24, 25, 38), gains.gain_array[:, channels, 0, 0], strict=True))
    factors = np.array([gain[i] * gain[j].conj() for i, j in pairs])
    calibrated = replace(raw, data=raw.data / factors, calibrated=True)
    options = Options(min_veff=0, min_dynamic_range=0)
    selected = Reading(redundantly_averaged=False)
    before, after = (
        estimate_plainly(data, model=calibrated, omega_pp=0.0164, options=options, reading=selected)
        for data in (raw, calibrated)
    )
    assert before.spectra["n_samples"].min() >= 3
    np.testing.assert_allclose(before.spectra["p_closure"], after.spectra["p_closure"], rtol=1e-4)
