"""The speed and memory of a season, on simulated files with HERA's shape.

It writes about 10 GB under --directory, and deletes what it wrote unless told to --keep it. Every
measurement runs in a process of its own. Times are CPU seconds, without the start-up.
"""

import multiprocessing
import shutil
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from common import cpu_timed, parser, peak_gb, report
from pyuvdata import UVFlag

from triadspec import Visibilities
from triadspec.estimate.clean.find import find_cuts
from triadspec.estimate.conclusion import conclude
from triadspec.estimate.stages import measure
from triadspec.instrument.array import AntennaArray
from triadspec.instrument.offline import offline
from triadspec.season.costs import SeasonCosts, Shape
from triadspec.season.extract import extract_files, store
from triadspec.season.field import Shelf, design_field
from triadspec.season.project import SeasonProject
from triadspec.season.settings import Season, Simulation
from triadspec.season.store_file import writing
from triadspec.season.waterfall import Waterfall
from triadspec.visibilities.export import empty_uvdata, to_uvdata
from triadspec.visibilities.recording import Recorded

FREQUENCIES = 100e6 + 97656.25 * np.arange(1024)
CHANNELS, BAND, HOURS, SHAPES = slice(533, 687), (152, 167), (0, 3), ["equilateral:14.6"]
SETTINGS = {"data": "*", "bands": {"z8": BAND}, "fields": {"A": HOURS}, "shapes": SHAPES}
SETTINGS |= {"omega_pp": 0.0164}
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


def make_files(directory: Path, n_antennas: int, n_files: int, length: int) -> None:
    (night,) = simulated(n_antennas, 1, n_files * length)[1]
    for part in range(n_files):
        write_raw(directory / f"zen.{part}.uvh5", night, slice(part * length, (part + 1) * length))


def make_store(directory: Path, n_antennas: int, n_nights: int, n_integrations: int) -> None:
    """The store of a season whose files would not fit on the disk."""
    season, nights = simulated(n_antennas, n_nights, n_integrations)

    def put(name: str, data: Visibilities, role: Any) -> None:
        with writing(directory / f"{name}.h5", {name: ""}, {}) as writer, writer.reading(name):
            store(Recorded(data), list(data.pairs), role, writer, "east")

    put("model", season.model()["ee"], "model")
    for number, night in enumerate(nights):
        put(f"zen.{number:03}", night, "data")


def make_flagged_files(directory: Path, n_files: int) -> None:
    """One night in files of two integrations, each with a UVFlag."""
    (night,) = simulated(7, 1, 2 * n_files)[1]
    for part in range(n_files):
        data = to_uvdata(night.read(2 * part + np.arange(2), night.pairs), night.location)
        with offline():
            data.write_uvh5(str(directory / f"zen.2459122.{part:03}.uvh5"))
            flags = UVFlag(data, mode="flag", waterfall=True)
            flags.write(str(directory / f"zen.2459122.{part:03}.flags.h5"))


def clock(function: Callable[[], Any]) -> tuple[float, Any]:
    """The CPU seconds of a call, and its result."""
    seconds, result = cpu_timed(function)
    return round(seconds, 2), result


def time_extraction(directory: Path) -> dict:
    files = dict.fromkeys(sorted(map(str, directory.glob("zen.*.uvh5"))), "")

    def read_band() -> None:
        for path in files:
            with h5py.File(path) as file:
                for name in ("visdata", "flags", "nsamples"):
                    file["Data"][name][:, CHANNELS]

    seconds = clock(partial(extract, files, directory / "store.h5"))[0]
    settings = Season.parse(SETTINGS)
    planned = SeasonCosts(settings, Shape.of(settings, list(files))).extract(BAND, len(files))
    return {
        "files_gb": sum(Path(name).stat().st_size for name in files) / 1e9,
        "store_gb": (directory / "store.h5").stat().st_size / 1e9,
        "extract_s": seconds,
        "peak_gb": peak_gb(),
        "h5py_s": clock(read_band)[0],
        "planned": vars(planned),
    }


def time_flags(directory: Path) -> dict:
    """Taking stock of the files and extracting them, with one UVFlag for each."""

    def run(n_files: int) -> None:
        stems = [directory / f"zen.2459122.{part:03}" for part in range(n_files)]
        given = {"data": [f"{s}.uvh5" for s in stems], "flags": [f"{s}.flags.h5" for s in stems]}
        project = SeasonProject(Season.parse(SETTINGS | given | {"store": str(directory)}))
        (stocks,) = project.inventory.stocks.values()
        for batch in stocks["data"].pending.values():
            extract(batch.files, directory / "store.h5", flags=batch.flags)

    run(1)
    return {f"{n_files}_files_s": clock(partial(run, n_files))[0] for n_files in (24, 240)}


def time_analysis(directory: Path, n_nights: int, per_night: int) -> dict:
    """The cleaning with its figure, and the estimate, both with the default recipe."""
    stored = sorted(directory.glob("zen.*.h5"))[:n_nights]
    shelves = {"data": Shelf({p: [] for p in stored}), "model": Shelf({directory / "model.h5": []})}
    settings, found = Season.parse(SETTINGS), {}

    def clean() -> tuple[Any, Any]:
        design = design_field(shelves, HOURS, settings)
        cuts = find_cuts(design)
        Waterfall.of(design, cuts)
        return design, cuts

    def estimate() -> None:
        conclude(measure(design_field(shelves, HOURS, settings), cuts))

    found["clean_s"], (design, cuts) = clock(clean)
    found["clean_peak_gb"] = peak_gb()
    found["estimate_s"] = clock(estimate)[0]
    n_times, n_antennas = n_nights * per_night, len(design.feeds[0].data.observed)
    shape = Shape(n_antennas=n_antennas, n_pols=1, n_nights=n_nights, n_integrations=n_times)
    costs, hours = SeasonCosts(settings, shape), (0, per_night * shape.integration / 3600)
    return found | {
        "closure_phases": n_times * len(design.selection.triads) * design.setup.band.n_channels,
        "peak_gb": peak_gb(),
        "planned": [vars(costs.clean(BAND, hours)), vars(costs.estimate(BAND, hours))],
    }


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


def extraction(base: Path, quick: bool) -> dict:
    sizes = {48: (4, 4 if quick else 56), 350: (2, 1 if quick else 2)}
    files = {n: made(base / f"files_{n}", make_files, n, *size) for n, size in sizes.items()}
    return {f"{n}_antennas": alone(time_extraction, path) for n, path in files.items()}


def flags(base: Path, quick: bool) -> dict:
    return alone(time_flags, made(base / "flags", make_flagged_files, 240))


def many_nights(base: Path, quick: bool) -> dict:
    per_night = 8 if quick else 112
    stored = made(base / "many_nights", make_store, 48, 100, per_night)
    return {f"{n}_nights": alone(time_analysis, stored, n, per_night) for n in (10, 100)}


def many_antennas(base: Path, quick: bool) -> dict:
    n_nights = 4 if quick else 94
    stored = made(base / "many_antennas", make_store, 350, n_nights, 24)
    return alone(time_analysis, stored, n_nights, 24)


def main() -> None:
    parts = {part.__name__: part for part in (extraction, flags, many_nights, many_antennas)}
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
