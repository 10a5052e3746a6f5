"""The reads, time and memory of a full estimate on files, beside those of another checkout.

    python benchmarks/engine.py [--beside DIRECTORY] [--size N] [PART ...]

The parts are wall, memory, channels, triads and fringes.
Each run is a process of its own. Wall times mean something only on an idle machine.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from itertools import combinations
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parents[1]
NIGHTS, SEFD, CADENCE = 4, 6000.0, 10.7
SETTINGS = {
    "shapes": ["equilateral:14.6"],
    "redundant": True,
    "lst_bin": 171.2,
    "halves": "nights",
    "clean": True,
    "null_tests": True,
    "injection": True,
    "omega_pp": 0.0164,
}


def write_files(
    directory: Path,
    *,
    n_times: int,
    rings: int = 3,
    n_channels: int = 154,
    gaps: bool = False,
    nights: int = NIGHTS,
    drifts: bool = False,
) -> int:
    """Raw nights of a hexagon's shortest baselines in a band of 15 MHz, and a calibrated file."""
    from triadspec import Band, Visibilities
    from triadspec.instrument.site import sidereal_hours
    from triadspec.simulate.observatory import SITE, hexagon
    from triadspec.visibilities.export import to_uvdata

    rng = np.random.default_rng(0)
    array = hexagon(rings)
    band = Band(152e6, 15.04e6 / n_channels, n_channels)
    lengths = np.linalg.norm(array.vectors(array.pairs), axis=1)
    pairs = [pair for pair, length in zip(array.pairs, lengths, strict=True) if length < 15]
    ends = np.searchsorted(array.numbers, pairs)
    towards = np.array([[0.01, 0.02, 1], [0.06, -0.04, 1], [-0.05, 0.07, 1]])
    delays = array.vectors(pairs) @ towards.T / 299792458
    sky = np.exp(2j * np.pi * delays[:, None] * band.frequencies[:, None]) @ [60, 14, 6]
    sigma = SEFD / np.sqrt(2 * band.channel_width * CADENCE)

    # In Hz, that of a source at the zenith.
    east = array.vectors(pairs)[:, :1] * band.centre / 299792458
    fringe_rate = -2 * np.pi / 86164 * np.cos(SITE.lat.rad) * east * drifts

    def write(name: str, night: int, count: int, *, raw: bool) -> None:
        jd = 2458116.3 + 0.99726957 * night + CADENCE * np.arange(count) / 86400
        data = sky * np.exp(2j * np.pi * CADENCE * np.arange(count)[:, None, None] * fringe_rate)
        data += sigma * rng.standard_normal((count, *sky.shape, 2)).view(complex)[..., 0]
        shape = (len(array.numbers), n_channels)
        gains = np.exp(raw * (0.1 * rng.standard_normal(shape) + 2j * np.pi * rng.random(shape)))
        data *= gains[ends[:, 0]] * gains[ends[:, 1]].conj()
        autos = (SEFD + sigma * np.sqrt(2) * rng.standard_normal((count, *shape))) * abs(gains) ** 2
        if gaps and raw:
            # Each integration lacks 1% of its channels, at random.
            data[np.broadcast_to(rng.random((count, 1, n_channels)) < 0.01, data.shape)] = np.nan
        visibilities = Visibilities(
            data=np.hstack([data, autos]),
            pairs=[*pairs, *((number, number) for number in array.numbers)],
            array=array,
            band=band,
            jd=jd,
            lst=sidereal_hours(jd, SITE),
            calibrated=not raw,
        )
        uvdata = to_uvdata(visibilities, SITE, telescope="simulated")
        uvdata.data_array = uvdata.data_array.astype(np.complex64)
        (directory / f"{name}.uvh5").unlink(missing_ok=True)
        uvdata.write_uvh5(directory / f"{name}.uvh5", run_check=False)

    for night in range(nights):
        write(f"raw{night}", night, n_times, raw=True)
    write("calibrated", 0, 4, raw=False)
    return nights * n_times * len(pairs)


def estimate(directory: Path, settings: dict) -> dict:
    """One run, in whichever checkout is on the path. Reads are counted only without workers."""
    import inspect

    import triadspec.api
    from triadspec.visibilities.observation import Observation

    counts = {"cross": 0, "auto": 0}
    fetch = Observation._fetch

    def counted(self: Observation, times: np.ndarray, pairs: list) -> tuple:
        counts["cross"] += len(times) * sum(i != j for i, j in pairs)
        counts["auto"] += len(times) * sum(i == j for i, j in pairs)
        return fetch(self, times, pairs)

    Observation._fetch = counted
    if "recipe" in inspect.signature(triadspec.estimate_power).parameters:
        settings = settings | {"recipe": "paper"}
    else:
        settings.pop("workers")
    files = sorted(directory.glob("raw*.uvh5"))
    start, cpu = time.perf_counter(), time.process_time()
    result = triadspec.estimate_power(files, sefd=directory / "calibrated.uvh5", **settings)
    workers = resource.getrusage(resource.RUSAGE_CHILDREN)
    status = Path("/proc/self/status").read_text(encoding="utf-8")
    return counts | {
        "wall": time.perf_counter() - start,
        "cpu": time.process_time() - cpu + workers.ru_utime + workers.ru_stime,
        "mb": int(status.split("VmHWM:")[1].split()[0]) / 1e3,
        "worker_mb": workers.ru_maxrss / 1e3,
        "triads": result.summary["n_triads"],
        "power": float(result.averaged["p_closure"].value.mean()),
    }


def run(directory: Path, tree: Path = HERE, workers: int = 1, **settings: object) -> dict:
    given = json.dumps(SETTINGS | settings | {"workers": workers})
    command = [sys.executable, __file__, "--run", str(directory), given]
    environment = os.environ | {"PYTHONPATH": str(tree / "src")}
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def wall(directory: Path, given: argparse.Namespace) -> None:
    spectra = write_files(directory, n_times=32 * given.size)
    trees = {"beside": (given.beside, 1)} if given.beside else {}
    for name, (tree, workers) in (trees | {"1 worker": (HERE, 1), "2 workers": (HERE, 2)}).items():
        found = run(directory, tree, workers)
        reads = f", {found['cross'] / spectra:.2f} reads" if workers == 1 else ""
        seconds = f"{found['wall']:.1f} s, {found['cpu']:.1f} CPU s"
        print(f"{name}: {seconds}{reads}; P = {found['power']:.10g}")


def memory(directory: Path, given: argparse.Namespace) -> None:
    for n_times in (8 * given.size, 32 * given.size):
        write_files(directory, n_times=n_times)
        found = run(directory, workers=2)
        print(f"{NIGHTS * n_times} integrations: {found['worker_mb']:.0f} MB in a worker")


def channels(directory: Path, given: argparse.Namespace) -> None:
    for gaps in (False, True):
        seconds = []
        for n_channels in (154, 1540):
            write_files(
                directory, n_times=4 * given.size, rings=2, n_channels=n_channels, gaps=gaps
            )
            seconds.append(run(directory)["cpu"])
        few, many = seconds
        print(f"gaps {gaps}: {few:.1f} and {many:.1f} CPU s, × {many / few:.1f}")


def fringes(directory: Path, given: argparse.Namespace) -> None:
    """The cost of the fringe filter, on tracks of 3 and 6 hours."""
    for nights, n_times, names in (
        (4, 1000, ("none", "notch", "main_lobe")),
        (4, 2000, ("main_lobe",)),
        (12, 1000, ("main_lobe",)),
    ):
        spectra = write_files(directory, n_times=n_times, rings=1, nights=nights, drifts=True)
        for name in names:
            found = run(directory, fit_foregrounds=True, fringe_filter=name)
            print(
                f"{nights} nights of {n_times} integrations, {name}: {found['cpu']:.1f} CPU s, "
                f"{found['cross'] / spectra:.2f} reads, {found['mb']:.0f} MB",
                flush=True,
            )


def triads(directory: Path, given: argparse.Namespace) -> None:
    """Each triad alone, in one integration of a hexagon. They are too many for two halves."""
    from triadspec import Band, Visibilities, estimate_power
    from triadspec.simulate.observatory import hexagon

    array = hexagon(5)
    band = Band(152e6, 97656.25, 154)
    noise = np.random.default_rng(0).standard_normal((1, len(array.pairs), band.n_channels))
    data = Visibilities(
        data=20 + 0.1j * noise,
        pairs=array.pairs,
        array=array,
        band=band,
        jd=np.array([2458116.3]),
        lst=np.array([2.0]),
    )
    every = list(combinations(array.numbers, 3))
    for count in (600, 6000, 1500 * given.size):
        chosen = [every[n] for n in np.random.default_rng(0).permutation(len(every))[:count]]
        start = time.process_time()
        estimate_power(data, triads=chosen, recipe="paper", omega_pp=0.0164, workers=1)
        print(
            f"{count} triads: {(time.process_time() - start) / count * 1e3:.2f} CPU ms each",
            flush=True,
        )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--run"]:
        print(json.dumps(estimate(Path(sys.argv[2]), json.loads(sys.argv[3]))))
        sys.exit()
    parts = {part.__name__: part for part in (wall, memory, channels, triads, fringes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--beside", type=Path, help="a checkout of another commit")
    parser.add_argument("--size", type=int, default=40, help="scales the amount of data")
    arguments = parser.parse_args()
    for part in arguments.parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[part](Path(scratch), arguments)
