"""Every format gives the same result, and a file that fails is given its true cause."""

import os
import subprocess
import sys
import tarfile
import tracemalloc

import numpy as np
import pytest
from astropy.coordinates import EarthLocation
from observing import assert_same, dates, estimate, said, shipped, sky, uvdata
from pyuvdata import UVData, UVFlag
from scipy.io import readsav
from support import reference_file

from triadspec import InputError, Reading
from triadspec.visibilities import uvfits
from triadspec.visibilities.dataset import open_datasets
from triadspec.visibilities.formats import Stored
from triadspec.visibilities.observation import Observation


@pytest.fixture(scope="module")
def expected():
    return estimate(sky())


def written(data, path):
    kind = path.suffix[1:]
    if kind in ("uvfits", "ms"):
        data.phase_to_time(data.time_array[0])
    getattr(data, f"write_{kind}")(str(path))
    return path


def with_second_feed(data):
    other = data.copy()
    other.polarization_array, other.data_array = np.array([-6]), 3 * other.data_array
    return data.fast_concat(other, "polarization")


# MIRIAD and measurement sets keep single precision.
@pytest.mark.parametrize(
    ("kind", "rtol"), [("uvh5", 1e-9), ("uvfits", 1e-6), ("miriad", 2e-3), ("ms", 2e-3)]
)
def test_every_format_gives_the_same_spectrum(tmp_path, expected, kind, rtol):
    if kind == "ms":
        pytest.importorskip("casacore")
    path = written(uvdata(), tmp_path / f"dâta set.{kind}")
    assert_same(estimate(path), expected, rtol)
    # The spectrum is blind to the sign of every phase at once.
    observed = Observation(path)
    np.testing.assert_allclose(observed.read(np.arange(4), sky().pairs).data, sky().data, rtol=1e-5)
    assert observed.pointing is None


def test_the_column_of_a_measurement_set_is_chosen_and_named(tmp_path, expected):
    pytest.importorskip("casacore")
    data, path = uvdata(), str(tmp_path / "data.ms")
    data.phase_to_time(data.time_array[0])
    right = data.data_array.copy()
    data.data_array /= 2
    data.write_ms(path, corrected_data=right, model_data=4 * right)
    assert_same(result := estimate(path), expected, 2e-3)
    assert "read from the column CORRECTED_DATA" in said(result)
    raw = estimate(path, {"column": "DATA"})
    np.testing.assert_allclose(4 * raw.spectra["p_vis"], expected.spectra["p_vis"], rtol=2e-3)
    model = Observation(
        path, reading=Reading(column="DATA", model_column="MODEL_DATA"), role="model"
    )
    np.testing.assert_allclose(model.read(np.arange(4), sky().pairs).data, 4 * sky().data, 1e-5)
    with pytest.raises(InputError, match="Only a measurement set has a column"):
        estimate(data, {"column": "DATA"})
    data.write_ms(path, clobber=True)
    with pytest.raises(InputError, match=r"has no column CORRECTED_DATA\. Choose DATA"):
        estimate(path, {"column": "CORRECTED_DATA"})


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    (tmp_path / "data.ms/OBSERVATION").mkdir(parents=True)
    monkeypatch.setitem(sys.modules, "casacore", None)
    with pytest.raises(InputError, match=r"library that is missing.*triadspec\[ms\]"):
        estimate(tmp_path / "data.ms")


def test_other_files_are_named_for_what_they_are(tmp_path):
    UVFlag(uvdata(), mode="flag").write(str(tmp_path / "flags.h5"))
    (tmp_path / "data.tar.gz").write_bytes(b"\x1f\x8b\x08")
    (tmp_path / "notes.md").write_text("words")
    (tmp_path / "empty.uvh5").touch()
    (tmp_path / "run_vis_XX.sav").write_bytes(b"SR")
    for path, message in [
        (tmp_path / "flags.h5", "give it with `Reading.flags`"),
        (tmp_path / "data.tar.gz", "Unpack it"),
        (tmp_path / "notes.md", "no format of visibilities"),
        (tmp_path / "empty.uvh5", "is empty"),
        (tmp_path / "run_vis_XX.sav", "needs the same run's _params.sav"),
        (tmp_path, "is a directory"),
        (shipped("hera_qm", "zen.2459122.25108.sum.autos.downselected.uvh5"), "only autocorr"),
    ]:
        with pytest.raises(InputError, match=message):
            estimate(path)


def test_inconsistent_metadata_are_refused_in_pyuvdatas_words(tmp_path):
    data = uvdata()
    data.telescope.antenna_numbers[0] = 99
    data.write_uvh5(str(tmp_path / "data.uvh5"), run_check=False)
    with pytest.raises(InputError, match="It says: ValueError: All antennas in ant_1_array"):
        estimate(tmp_path / "data.uvh5")


@pytest.mark.parametrize("kind", ["uvh5", "uvfits"])
def test_a_band_across_or_within_two_spectral_windows(tmp_path, kind):
    data = with_second_feed(uvdata())
    data.flex_spw_id_array, data.spw_array, data.Nspws = np.arange(154) // 77, np.arange(2), 2
    path = written(data.copy(), tmp_path / f"two.{kind}")
    for band in [(154, 165), (160, 166)]:
        assert_same(estimate(path, band=band, pol="nn"), estimate(data, band=band, pol="nn"))


def test_spectral_windows_that_overlap(expected):
    low, high = (uvdata().select(freq_chans=c, inplace=False) for c in (range(90), range(70, 154)))
    high.spw_array, high.flex_spw_id_array = high.spw_array + 1, high.flex_spw_id_array + 1
    low.flag_array[:, 80:], high.flag_array[:, :10] = True, True
    assert_same(estimate(low.fast_concat(high, "freq")), expected)


def test_flexible_polarisations(tmp_path, expected):
    data = with_second_feed(uvdata())
    data.convert_to_flex_pol()
    for given in (data, written(data, tmp_path / "flex.uvh5")):
        assert_same(estimate(given, pol="ee"), expected)
        other = estimate(given, pol="nn").spectra["p_vis"]
        np.testing.assert_allclose(other, 9 * expected.spectra["p_vis"], rtol=1e-6)
    assert data.flex_spw_polarization_array is not None


def test_a_snapshot_without_an_integration_time(tmp_path):
    path = written(uvdata(sky(dates(1))), tmp_path / "snapshot.uvfits")
    path.write_bytes(path.read_bytes().replace(b"'INTTIM  '", b"'OTHER   '"))
    assert_same(estimate(path), estimate(sky(dates(1))), 1e-5)


@pytest.mark.parametrize("phased", [False, True])
def test_the_opposite_baseline_convention(tmp_path, phased):
    data = uvdata()
    if phased:
        data.phase(ra=data.lst_array[0] + 0.1, dec=-0.4, cat_name="field")
    data.flip_conjugation()
    data.write_uvh5(str(tmp_path / "data.uvh5"), run_check=False)
    observed = Observation(tmp_path / "data.uvh5")
    np.testing.assert_allclose(observed.read(np.arange(4), sky().pairs).data, sky().data, rtol=1e-7)
    assert "conjugated the data" in " ".join(observed.notes)


@pytest.mark.filterwarnings("ignore")
def test_uvfits_rows_equal_pyuvdatas(monkeypatch):
    monkeypatch.setattr(uvfits, "BLOCK_BYTES", 5e5)
    path = shipped("hera_qm", "zen.2457698.40355.full_pol_test.uvfits")
    reader, whole = uvfits.Uvfits(Stored(path, "uvfits")), UVData.from_file(path)
    for name in ("freq_array", "channel_width", "time_array", "uvw_array", "baseline_array"):
        np.testing.assert_allclose(getattr(reader.header, name), getattr(whole, name), rtol=1e-12)
    rows, channels = np.arange(3, whole.Nblts, 7), np.arange(100, 900, 3)
    block = reader.read(rows, channels, whole.polarization_array[2])
    for ours, theirs in zip(vars(block).values(), ("data", "flag", "nsample"), strict=True):
        np.testing.assert_array_equal(ours, getattr(whole, f"{theirs}_array")[rows][:, channels, 2])


def test_a_uvfits_file_is_never_in_memory_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(uvfits, "BLOCK_BYTES", 2e5)
    path = written(with_second_feed(uvdata(sky(dates(100)))), tmp_path / "long.uvfits")
    tracemalloc.start()
    Observation(path).read(np.arange(2), sky().pairs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 4


def test_miriad_without_an_altitude(tmp_path, expected):
    path = written(uvdata(telescope="PAPER"), tmp_path / "old.miriad")
    (path / "vartable").write_text((path / "vartable").read_text().replace("altitude", "unneeded"))
    assert_same(estimate(path), expected, 2e-3)


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    for name in ("1090008640_birli.ms", "fhd_vis_data", "zen.2456865.60537.xy.uvcRREAA"):
        with tarfile.open(reference_file(f"formats/{name}.tar.gz")) as archive:
            archive.extractall(folder, filter="data")
    return folder


@pytest.mark.slow
def test_real_files_are_read_on_a_machine_that_has_never_been_online(real, tmp_path):
    pytest.importorskip("casacore")
    mwa = ("1320409688.metafits", "1320409688_20211108122750_mini_ch137_000.fits")
    sets = {
        "too few channels for a delay spectrum: 1,": [reference_file(f"formats/{n}") for n in mwa],
        "too few channels for a delay spectrum: 3,": list(map(str, real.glob("fhd_vis_data/*/*"))),
        "holds only autocorrelations": [str(real / "1090008640_birli.ms")],
        "uvcRREAA holds en": [str(real / "zen.2456865.60537.xy.uvcRREAA")],
    }
    code = (
        "import socket; socket.socket.connect = socket.getaddrinfo = None\n"
        "from triadspec.cli import main\n"
        f"for files in {list(sets.values())}:\n"
        "    main(['estimate', *files, '--omega-pp', '0.1', '--out', 'out'])\n"
        "    main(['inspect', *files])"
    )
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "ASTROPY_CACHE_DIR"), str(tmp_path))
    result = subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env=os.environ | homes,
        capture_output=True,
        text=True,
        check=True,
    )
    for cause, line in zip(sets, result.stderr.splitlines()[-4:], strict=True):
        assert cause in line
    assert result.stdout.count("No estimate is possible yet") == 4


def test_an_fhd_run_gives_its_data_or_its_model(real):
    (data,), (model,) = (open_datasets(real / "fhd_vis_data", prefer_model=m) for m in (0, 1))
    assert data.name.endswith("_vis_XX.sav")
    assert model.name.endswith("_vis_model_XX.sav")
    assert (data.header.get_pols(), data.units, data.convention) == (["ee", "nn"], "Jy", "sum")


def test_the_mwa_stands_where_its_own_files_say(real):
    stated = readsav(real / "fhd_vis_data/metadata/1061316296_obs.sav")["obs"]
    site = EarthLocation.of_site("mwa")
    ours = [site.lon.deg, site.lat.deg, site.height.value]
    np.testing.assert_allclose(ours, [stated[key][0] for key in ("LON", "LAT", "ALT")], rtol=1e-6)
