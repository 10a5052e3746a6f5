"""Extraction, and the files of the store."""

import errno
import os
from pathlib import Path

import h5py
import numpy as np
import pytest
from archives import (
    as_file,
    assert_equal_tables,
    dropped,
    extract,
    mean_of,
    project_of,
    reduce,
    write,
    write_nights,
)
from observing import NIGHT, dates, said, sky, uvdata, write_catalogue
from pyuvdata import UVFlag

from triadspec import InputError
from triadspec.errors import MachineError
from triadspec.season.store import Store
from triadspec.season.store_file import reading_store
from triadspec.season.stored_source import StoredSource
from triadspec.visibilities import flags

FIRST, SECOND = (f"raw/zen.{night}.4.uvh5" for night in (NIGHT, NIGHT + 1))


@pytest.fixture
def files(season):
    return [as_file(night) for night in season.nights(4, noise=0.3, signal=0.3, n_times=4)]


def stored(role="data"):
    return sorted(Path("store").glob(f"*/{role}/*.h5"))


def newly_read(**settings):
    return extract(project_of(**settings))


def flags_of(data, channel=None):
    found = UVFlag(data, mode="flag", waterfall=True)
    found.flag_array[:] = np.arange(data.Nfreqs)[:, None] == channel
    return found


def test_the_store_holds_the_visibilities_that_pyuvdata_gives():
    data = as_file(sky())
    data.flag_array[0, 40] = True
    data.conjugate_bls(np.flatnonzero(data.ant_1_array == 1))
    write(FIRST, data)
    newly_read(bands={"z8": [153, 166]})
    inside = (data.freq_array >= 153e6) & (data.freq_array <= 166e6)
    with h5py.File(*stored()) as file:
        assert file.attrs["format_version"] == 2
        pairs, values = file["segments/0/pairs"][()], file["segments/0/visibilities"][()]
    # The lattice has this many baselines of 14.6 m.
    assert len(pairs) == 11
    for (i, j), own in zip(pairs, values.swapaxes(0, 1), strict=True):
        expected = np.where(data.get_flags(i, j), np.nan, data.get_data(i, j))
        np.testing.assert_array_equal(own, expected[:, inside])
    assert np.isnan(values).any()
    source = StoredSource(Store({path: [] for path in stored()}), "ee", np.ones(4, dtype=bool))
    backwards = source.read(np.arange(4), [(3, 1)]).data[:, 0]
    np.testing.assert_array_equal(backwards, data.get_data(3, 1)[:, inside])


def test_raw_integers_from_the_hera_correlator():
    data = as_file(sky(), calibrated=False)
    data.data_array = np.round(1e4 * data.data_array)
    data.write_uvh5("zen.uvh5", data_write_dtype=np.dtype([("r", "<i4"), ("i", "<i4")]))
    newly_read(data=["zen.uvh5"])
    with h5py.File(*stored()) as file:
        np.testing.assert_array_equal(file["segments/0/visibilities"][:, 0], data.get_data(0, 1))


def test_an_unreadable_file_is_named_and_can_be_skipped(files):
    write_nights(files[:3])
    Path(SECOND).write_bytes(Path(SECOND).read_bytes()[:50_000])
    with pytest.raises(InputError, match=rf"{SECOND} is truncated.*skip_unreadable"):
        reduce()
    assert newly_read(skip_unreadable=True) == []
    result = reduce(skip_unreadable=True)
    assert "truncated" in dropped(result, "file")[SECOND]
    assert result.summary["nights"] == [NIGHT, NIGHT + 2]
    write_nights(files[1:2])
    assert newly_read() == [SECOND]


def test_a_file_that_fails_half_way_leaves_nothing(monkeypatch):
    monkeypatch.setattr("triadspec.season.extract._PIECE_VALUES", 1)
    write(FIRST, uvdata())
    bad = f"raw/zen.{NIGHT}.5.uvh5"
    uvdata(sky(dates(4) + 0.01)).write_uvh5(bad, chunks=(21, 154, 1), data_compression="gzip")
    with h5py.File(bad, "r+") as file:
        file["Data/visdata"].id.write_direct_chunk((63, 0, 0), b"not gzip")
    newly_read()
    (path,) = stored()
    np.testing.assert_array_equal(Store({path: []}, skip_unreadable=True).jd, dates(4))


def test_damage_and_later_formats_are_refused(files):
    write_nights(files[:1])
    newly_read()
    (path,) = stored()
    with h5py.File(path) as file:
        place = file["segments/0/visibilities"].id.get_chunk_info(1).byte_offset + 100
    content = bytearray(path.read_bytes())
    content[place] ^= 1
    Path("later.h5").write_bytes(content)
    path.write_bytes(content)
    with pytest.raises(InputError, match=rf"{path.name} is truncated or damaged"):
        reduce()
    with h5py.File("later.h5", "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(InputError, match="Upgrade triadspec"):
        Store({Path("later.h5"): []})


@pytest.mark.parametrize("number", [errno.EACCES, errno.EAGAIN, errno.EIO])
def test_a_store_file_that_is_out_of_reach_is_not_called_damaged(number):
    with pytest.raises(MachineError, match=os.strerror(number)), reading_store(Path("a.h5")):
        raise OSError(number, os.strerror(number))


def test_the_store_outlives_the_raw_files(files):
    names = write_nights(files)
    expected = reduce()
    for name in names[:2]:
        Path(name).unlink()
    result = reduce()
    assert_equal_tables(result, expected)
    assert f"can no longer be found, so the store serves for {NIGHT}-{NIGHT + 1}" in said(result)
    on_purpose = reduce(cleaning={"exclude_nights": [NIGHT]})
    assert on_purpose.summary["nights"] == [NIGHT + 1, NIGHT + 2, NIGHT + 3]
    assert dropped(on_purpose, "night") == {str(NIGHT): "the settings exclude it"}

    (note,) = project_of(bands={"other": [155, 165]}).notes
    assert f"Left out 2 of the files, from {FIRST} on" in note
    assert project_of().notes == []


def test_a_file_that_is_moved_counts_once(files):
    write_nights(files[:2], "raw/a")
    expected = reduce(data=["raw/*/zen.*"])
    Path("raw/a").rename("raw/b")
    assert_equal_tables(reduce(data=["raw/*/zen.*"]), expected, without=["dropped"])


def test_files_that_are_replaced_by_older_ones_of_the_same_size_are_read_again(files):
    names = write_nights(files[:2])
    before = reduce()
    for name, data in zip(names, files, strict=False):
        size, data.data_array = Path(name).stat().st_size, 2 * data.data_array
        os.utime(write(name, data), (1e9, 1e9))
        assert Path(name).stat().st_size == size
    assert mean_of(reduce()) == pytest.approx(4 * mean_of(before), rel=1e-6)


def test_a_measurement_set_that_is_rewritten_in_place_is_read_again(files):
    tables = pytest.importorskip("casacore.tables")
    files[0].phase_to_time(files[0].time_array[0])
    (name,) = write_nights(files[:1], kind="ms")
    before, status = reduce(), Path(name).stat()
    assert newly_read() == []
    with tables.table(name, readonly=False, ack=False) as table:
        table.putcol("DATA", 2 * table.getcol("DATA"))
    os.utime(name, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert mean_of(reduce()) == pytest.approx(4 * mean_of(before), rel=1e-6)


def test_new_flags_are_applied_to_their_own_night(files):
    write_nights(files[:2])
    for night, data in enumerate(files[:2], NIGHT):
        write(f"flags/{night}.h5", flags_of(data))
    assert reduce(flags=["flags/*"]).summary["n_inpainted"] == 0
    os.utime(write(f"flags/{NIGHT}.h5", flags_of(files[0], 70)), (1e9, 1e9))
    assert newly_read(flags=["flags/*"]) == [FIRST]
    # Four integrations of five triads.
    assert reduce(flags=["flags/*"]).summary["n_inpainted"] == 20

    Path(FIRST).unlink()
    write(f"flags/{NIGHT}.h5", flags_of(files[0], 80))
    with pytest.raises(InputError, match="that file is gone, so they cannot be applied"):
        project_of(flags=["flags/*"])


def test_flags_that_miss_a_file_are_never_taken_for_none(files):
    write_nights(files[:2])
    write("flags.h5", flags_of(files[0]))
    with pytest.raises(
        InputError, match=rf"flags do not cover 4 of the 4 integrations of {SECOND}"
    ):
        reduce(flags=["flags.h5"])


@pytest.mark.parametrize("key", ["beam", "catalogue", "sefd", "diffuse"])
def test_the_other_files_that_settings_name_are_stamped(key):
    write_catalogue("named")
    Path("zen.uvh5").touch()
    settings = {"data": ["zen.uvh5"], "omega_pp": None, key: "named"}
    if key == "diffuse":
        settings |= {"diffuse": ["named", 408], "catalogue": "gleam"}
    before = project_of(**settings).inventory.stamps
    os.utime("named", (1e9, 1e9))
    assert before.keys() == {"named"}
    assert project_of(**settings).inventory.stamps["named"] != before["named"]


def test_runs_with_other_data_share_no_file_of_the_store(files):
    for folder, factor in (("one", 1), ("other", 3)):
        for data in files[:2]:
            data.data_array *= factor
        write_nights(files[:2], folder)
    one, other, again = (reduce(data=[f"{folder}/*"]) for folder in ("one", "other", "one"))
    assert len(stored()) == 4
    assert mean_of(other) == pytest.approx(9 * mean_of(one), rel=1e-4)
    assert_equal_tables(again, one)


def test_a_missing_library_is_named_and_not_remembered(files):
    # HDF5 lets a file name a filter that it does not have.
    write_nights(files[:1])
    with h5py.File(FIRST, "r+") as file:
        values = file["Data"].pop("visdata")
        packed = file["Data"].create_dataset(
            "visdata",
            values.shape,
            values.dtype,
            chunks=values.shape,
            compression=32999,
            allow_unknown_filter=True,
        )
        packed.id.write_direct_chunk((0, 0, 0), values[()].tobytes())
    with pytest.raises(InputError, match="needs the package hdf5plugin"):
        newly_read()
    assert stored() == []


@pytest.mark.parametrize(
    ("target", "error", "message"),
    [
        ("pyuvdata.UVData.from_file", ImportError("No module named 'lzf'"), "missing.*lzf"),
        ("pyuvdata.UVData.from_file", BlockingIOError(errno.EAGAIN, "unable to lock"), "is locked"),
        ("pyuvdata.UVData.from_file", OSError(errno.ESTALE, "Stale file handle"), "Stale"),
        ("pathlib.Path.open", OSError(errno.EIO, "Input/output error"), "Check the disk"),
        ("shutil.disk_usage", OSError(errno.ENOSPC, "No space"), "The disk is full"),
    ],
)
def test_a_failure_of_the_machine_is_not_kept(files, monkeypatch, target, error, message):
    def fail(*arguments, **keywords):
        raise error

    write_nights(files[:1])
    project = project_of()
    with monkeypatch.context() as broken, pytest.raises(InputError, match=message):
        broken.setattr(target, fail)
        extract(project)
    assert newly_read() == [FIRST]
    assert Store({path: [] for path in stored()}).names == [FIRST]


def test_a_file_that_is_away_when_its_job_runs_is_read_when_it_is_back(files):
    write_nights(files[:1])
    project = project_of()
    Path(FIRST).rename("away")
    with pytest.raises(InputError, match="changed after the run began"):
        extract(project)
    Path("away").rename(FIRST)
    assert newly_read() == [FIRST]


@pytest.mark.slow
@pytest.mark.parametrize("naming", ["zen.{jd}.{part}", "{gps}"])
def test_a_new_night_among_a_hundred_extracts_only_itself(monkeypatch, naming):
    def add(night):
        gps = 1285450000 + 86164 * night
        stems = [naming.format(jd=NIGHT + night, part=n, gps=gps + 120 * n) for n in range(2)]
        for stem in stems:
            Path(f"{stem}.uvh5").touch()
            Path(f"{stem}_flags.h5").touch()
        return [f"{stem}.uvh5" for stem in stems]

    # Only the book-keeping is of interest, so the files are empty and nothing reads them.
    monkeypatch.setattr("triadspec.season.extract._extract_file", lambda *arguments: None)
    monkeypatch.setattr(flags, "_span", lambda name: (0, 1))
    settings = {"data": ["*.uvh5"], "flags": ["*_flags.h5"]}
    names = [name for night in range(101) if night != 50 for name in add(night)]
    assert sorted(newly_read(**settings)) == names
    new = add(50)
    assert newly_read(**settings) == new
    assert newly_read(**settings, lst_bin=100, fields={"B": [1, 2]}, name="other") == []


def test_each_files_flags_are_read_a_fixed_number_of_times(monkeypatch):
    reads, read = [], flags._read
    for number in range(6):
        data = as_file(sky(dates(2) + number / 24))
        write(f"raw/zen.{NIGHT}.{number}.uvh5", data)
        write(f"flags/zen.{NIGHT}.{number}.h5", flags_of(data))
    monkeypatch.setattr(flags, "_read", lambda name: reads.append(name) or read(name))
    newly_read(flags=["flags/*"])
    assert sorted(reads) == sorted(2 * list(map(str, Path("flags").iterdir())))


def test_batches_hold_one_date_and_no_file_twice():
    for name in [f"zen.{night}.{n}.uvh5" for night in (2458116, 2458118) for n in range(3)]:
        Path(name).touch()
    Path("undated.uvh5").touch()
    (stocks,) = project_of(data=["*.uvh5", "./zen.*"], files_per_job=2).inventory.stocks.values()
    assert sorted(len(batch.files) for batch in stocks["data"].pending.values()) == [1, 1, 1, 2, 2]
    with pytest.raises(InputError, match=r"model: no file matches nothing/\*"):
        project_of(data=["*.uvh5"], model=["nothing/*"])
