"""The speed and memory of a season, on simulated files with HERA's shape.

It writes about 16 GB under --directory, and deletes what it wrote unless told to --keep it. Every
measurement runs in a process of its own, after a small warm-up that leaves start-up out of it.
"""

import multiprocessing
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from common import parser, peak_gb, report

from triadspec import Visibilities, estimate_power
from triadspec.instrument.array import AntennaArray
from triadspec.offline import offline
from triadspec.estimate.clean.search import clean
from triadspec.season.extract import extract_files
from triadspec.season.field import Field, open_field
from triadspec.season.reduction import reduce_field
from triadspec.season.settings import Cleaning, Method, Selecting, Simulation
from triadspec.visibilities.export import empty_uvdata

FREQUENCIES = 100e6 + 97656.25 * np.arange(1024)
CHANNELS, BAND, SHAPES = slice(533, 687), (152, 167), ["equilateral:14.6"]
OMEGA_PP, LST_BIN = 0.0164, 171.2
extract = partial(extract_files, band=BAND, shapes=SHAPES)


def core(n_antennas: int) -> AntennaArray:
    """The dishes of HERA's lattice that lie nearest to one of them."""
    # The simulators load only where they are needed, as they would add to the measured memory.
    from triadspec.season import simulation

    positions = sorted(simulation.hexagon(12).positions.values(), key=lambda x: round(x @ x, 3))
    rows = sorted(positions[:n_antennas], key=lambda x: (round(x[1], 3), x[0]))
    return AntennaArray(dict(enumerate(rows)))


def simulated(
    n_antennas: int, n_nights: int, n_integrations: int
) -> tuple[Any, Iterator[Visibilities]]:
    """A season in one polarisation with interference and nothing else wrong, and its nights."""
    from triadspec.season import simulation

    settings = Simulation(
        n_nights=n_nights, n_integrations=n_integrations, dead_antenna=None, bad_night=None
    )
    season, rng = (
        simulation.SimulatedSeason(settings, core(n_antennas), ["ee"]),
        np.random.default_rng(0),
    )
    signal = season.new_signal(rng)
    return season, (season.night(number, signal, rng)["ee"] for number in range(n_nights))


def write_raw(path: Path, night: Visibilities, times: slice) -> None:
    """Every baseline and channel, laid out as pyuvdata does by default. Most hold only noise."""
    from triadspec.season import simulation

    numbers = night.array.numbers
    pairs = [(i, j) for i in numbers for j in numbers if i <= j]
    header = empty_uvdata(
        night.array, simulation.SITE, pairs, FREQUENCIES[:2], night.jd[times], telescope="HERA"
    )
    header = header.copy(metadata_only=True)
    header.freq_array, header.Nfreqs = FREQUENCIES, FREQUENCIES.size
    header.channel_width = np.full(FREQUENCIES.size, 97656.25)
    header.flex_spw_id_array = np.zeros(FREQUENCIES.size, dtype=int)
    header.vis_units, header.pol_convention = "uncalib", None
    header.integration_time[:] = simulation.INTEGRATION
    with offline():
        header.initialize_uvh5_file(str(path), data_write_dtype="c8", clobber=True)
    row_of = {pair: row for row, pair in enumerate(pairs)}
    rows = np.array([row_of[pair] for pair in night.pairs])
    sky_rows = (len(pairs) * np.arange(header.Ntimes)[:, None] + rows).ravel()
    sky, rng = night.data[times].reshape(sky_rows.size, -1), np.random.default_rng(0)
    with h5py.File(path, "r+") as file:
        step = max(file["Data"][name].chunks[0] for name in ("visdata", "flags", "nsamples"))
        noise = rng.standard_normal((step, 2048), dtype=np.float32).view(np.complex64)
        for start in range(0, header.Nblts, step):
            block, here = noise[: header.Nblts - start].copy(), slice(start, start + step)
            own = (sky_rows >= start) & (sky_rows < start + step)
            block[sky_rows[own] - start, CHANNELS] = sky[own]
            file["Data/flags"][here, :, 0] = np.isnan(block)
            file["Data/visdata"][here, :, 0] = np.nan_to_num(block)
            file["Data/nsamples"][here, :, 0] = np.ones(block.shape, dtype=np.float32)


def make_files(directory: Path, n_antennas: int, n_nights: int, n_files: int, length: int) -> None:
    from triadspec.season import simulation

    season, nights = simulated(n_antennas, n_nights, n_files * length)
    simulation.write_file(directory / "model.uvh5", season.model(), "A benchmark's model.")
    for number, night in enumerate(nights):
        for part in range(n_files):
            times = slice(part * length, (part + 1) * length)
            write_raw(directory / f"zen.{number:03}.{part}.uvh5", night, times)


def make_store(directory: Path, n_antennas: int, n_nights: int, n_integrations: int) -> None:
    """The store of a season whose files would not fit on the disk."""
    from triadspec.season.trials import store_arrays

    season, nights = simulated(n_antennas, n_nights, n_integrations)
    store_arrays(directory / "model.h5", season.model(), [])
    for number, night in enumerate(nights):
        store_arrays(directory / f"zen.{number:03}.h5", {"ee": night}, season.triads)


def clock(function: Callable[[], Any]) -> np.ndarray:
    """The wall and CPU seconds of a call."""
    start = np.array([time.perf_counter(), time.process_time()])
    function()
    return np.array([time.perf_counter(), time.process_time()]) - start


def seconds(times: np.ndarray) -> dict[str, float]:
    return {"wall_s": round(float(times[0]), 2), "cpu_s": round(float(times[1]), 2)}


def forget(paths: Sequence[str | Path]) -> None:
    """Drop files from the page cache."""
    for path in paths:
        with Path(path).open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def read_band(paths: list[str], names: Sequence[str] = ("visdata", "flags", "nsamples")) -> None:
    for path in paths:
        with h5py.File(path) as file:
            for name in names:
                file["Data"][name][:, CHANNELS]


def time_extraction(directory: Path) -> dict:
    """Night by night, so that a busy machine slows each contender alike."""
    extract([str(directory / "model.uvh5")], directory / "model.h5", role="model")
    files = sorted(map(str, directory.glob("zen.*.uvh5")))
    totals: dict[str, np.ndarray] = {}
    for night in sorted({Path(name).name.split(".")[1] for name in files}):
        own = [name for name in files if f"zen.{night}." in name]
        contenders = {
            "h5py_values_alone": partial(read_band, own, ["visdata"]),
            "h5py": partial(read_band, own),
            "extract": partial(extract, own, directory / f"zen.{night}.h5"),
        }
        for name, function in contenders.items():
            forget(own)
            for state in ("from_disk", "cached"):
                totals[f"{name}_{state}"] = totals.get(f"{name}_{state}", 0) + clock(function)
    return {
        "files_gb": sum(Path(name).stat().st_size for name in files) / 1e9,
        "store_gb": sum(path.stat().st_size for path in directory.glob("zen.*.h5")) / 1e9,
        **{name: seconds(total) for name, total in totals.items()},
    }


def time_extraction_alone(directory: Path, n_nights: int) -> dict:
    extract([str(directory / "model.uvh5")], directory / "model.h5", role="model")
    files = [str(p) for n in range(n_nights) for p in sorted(directory.glob(f"zen.{n:03}.*.uvh5"))]
    forget(files)
    return seconds(clock(partial(extract, files, directory / "alone.h5"))) | {"peak_gb": peak_gb()}


def time_estimate(directory: Path) -> dict:
    """`triadspec estimate` on the files."""
    files = sorted(directory.glob("zen.*.uvh5"))
    estimate = partial(
        estimate_power,
        model=directory / "model.uvh5",
        band=BAND,
        shapes=SHAPES,
        redundant=True,
        lst_bin=LST_BIN,
        omega_pp=OMEGA_PP,
    )
    estimate(files[:1])
    forget(files)
    return seconds(clock(partial(estimate, files))) | {"peak_gb": peak_gb()}


def time_analysis(directory: Path, n_nights: int) -> dict:
    """From the store: the cleaning, and the estimate with and without the injection."""
    stored, found = sorted(directory.glob("zen.*.h5"))[:n_nights], {}

    def opened(paths: list[Path]) -> Field:
        model = [directory / "model.h5"]
        return open_field(paths, model=model, hours=(0, 3), selecting=Selecting(lst_bin=LST_BIN))

    def cleaning(paths: list[Path]) -> None:
        field = opened(paths)
        found["cuts"] = clean(field, field.store.phases, Cleaning()).cuts
        found["values"] = (
            field.store.jd.size * len(field.store.triads) * field.store.band.n_channels
        )

    def estimate(paths: list[Path], injection: bool) -> None:
        method = Method(omega_pp=OMEGA_PP, injection=injection)
        reduce_field(opened(paths), found["cuts"], method, Cleaning())

    cleaning(stored[:1])
    estimate(stored[:1], injection=False)
    results = {}
    for name, function in {
        "clean": partial(cleaning, stored),
        "estimate": partial(estimate, stored, injection=False),
        "estimate_with_injection": partial(estimate, stored, injection=True),
    }.items():
        forget(stored)
        results[name] = seconds(clock(function))
    return results | {"closure_phases": found["values"], "peak_gb": peak_gb()}


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        result = pool.submit(function, *arguments).result()
    print(function.__name__, *arguments, result, flush=True)
    return result


def made(directory: Path, maker: Callable[..., None], *arguments: int) -> Path:
    if not (directory / "complete").exists():
        directory.mkdir(parents=True, exist_ok=True)
        alone(maker, directory, *arguments)
        (directory / "complete").touch()
    return directory


def from_files(base: Path, quick: bool) -> dict:
    files = made(base / "files", make_files, 48, 10, 2, 4 if quick else 56)
    return {
        "extraction": alone(time_extraction, files),
        "extraction_1_night": alone(time_extraction_alone, files, 1),
        "extraction_10_nights": alone(time_extraction_alone, files, 10),
        "estimate_command": alone(time_estimate, files),
        "analysis_1_night": alone(time_analysis, files, 1),
        "analysis_10_nights": alone(time_analysis, files, 10),
    }


def many_nights(base: Path, quick: bool) -> dict:
    store = made(base / "many_nights", make_store, 48, 100, 8 if quick else 112)
    return {f"analysis_{n}_nights": alone(time_analysis, store, n) for n in (10, 100)}


def many_antennas(base: Path, quick: bool) -> dict:
    files = made(base / "large_files", make_files, 350, 1, 2, 1 if quick else 4)
    n_nights = 4 if quick else 94
    store = made(base / "many_antennas", make_store, 350, n_nights, 24)
    return {
        "extraction": alone(time_extraction, files),
        "extraction_alone": alone(time_extraction_alone, files, 1),
        f"analysis_{n_nights}_nights": alone(time_analysis, store, n_nights),
    }


def main() -> None:
    parts = {part.__name__: part for part in (from_files, many_nights, many_antennas)}
    arguments = parser(__doc__)
    arguments.add_argument("--directory", type=Path, default=Path(tempfile.gettempdir()))
    arguments.add_argument("--keep", action="store_true", help="keep the files for another run")
    arguments.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    given = arguments.parse_args()
    base = given.directory / f"triadspec-season-benchmark{'-quick' if given.quick else ''}"
    try:
        report({name: parts[name](base, given.quick) for name in given.only}, given.json)
    finally:
        if not given.keep:
            shutil.rmtree(base, ignore_errors=True)


if __name__ == "__main__":
    main()
