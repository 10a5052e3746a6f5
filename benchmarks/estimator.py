"""The estimator's speed beside hera_pspec's, and its growth with the number of integrations.

The data are hera_pspec's even and odd HERA files, repeated in time. The recipe is the paper's,
which like hera_pspec fits no foregrounds.
"""

import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.metadata import distribution
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from common import cpu_timed, parser, peak_gb, report
from pyuvdata import UVData
from threadpoolctl import threadpool_limits

from triadspec import Options, estimate_power
from triadspec.instrument.offline import offline

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
DATA = Path(str(distribution("hera_pspec").locate_file("hera_pspec/data")))
# These channels have no flags, which the two packages would treat differently.
CHANNELS = (0, 98)


def repeated(half: str, copies: int) -> UVData:
    one = UVData.from_file(str(DATA / f"zen.{half}.xx.LST.1.28828.uvOCRSA"))
    one.data_array = one.data_array.astype(np.complex64)
    parts = [one.copy() for _ in range(copies)]
    for index, part in enumerate(parts):
        part.time_array = part.time_array + index * 215 / 86400
        part.lst_array = (part.lst_array + index * 215 / 86164.0905 * 2 * np.pi) % (2 * np.pi)
    return parts[0].fast_concat(parts[1:], "blt", run_check=False) if copies > 1 else parts[0]


def against_hera_pspec(copies: int) -> dict[str, float]:
    from hera_pspec_peer import peer_beam, peer_spectra, triad_means

    even, odd = repeated("even", copies), repeated("odd", copies)
    beam, frequencies = (
        peer_beam(str(DATA / "HERA_NF_dipole_power.beamfits")),
        even.freq_array[slice(*CHANNELS)],
    )
    ours = partial(
        estimate_power,
        even,
        cross=odd,
        recipe="paper",
        workers=1,
        band=frequencies[[0, -1]] / 1e6,
        omega_pp=np.interp(frequencies.mean(), beam.beam_freqs, beam.power_beam_sq_int("xx")),
        options=Options(delay_step=1, min_veff=0),
    )
    our_seconds, result = cpu_timed(ours, 3)
    pairs = [(i, j) for i, j in even.get_antpairs() if i != j]
    results = {
        "integrations": even.Ntimes,
        "baselines": len(pairs),
        "triadspec_seconds": our_seconds,
    }
    for name, options in (("", {}), ("_lean", {"store_window": False, "allow_fft": True})):
        seconds, spectra = cpu_timed(
            partial(peer_spectra, even, odd, beam, pairs, CHANNELS, **options)
        )
        ratio = result.spectra["p_vis"].value / triad_means(spectra, result.spectra)
        results |= {
            f"hera_pspec{name}_seconds": seconds,
            f"speedup{name}": seconds / our_seconds,
            f"median_ratio{name}": np.median(ratio),
        }
    return results


def from_files(even: str, odd: str) -> dict[str, float]:
    with threadpool_limits(1):
        seconds, result = cpu_timed(
            partial(estimate_power, even, cross=odd, omega_pp=0.0164, recipe="paper", workers=1)
        )
    return {"integrations": len(result.samples) // 36, "seconds": seconds, "peak_gb": peak_gb()}


def growth(copies: int) -> dict[str, float]:
    """Cross-power with in-painting, from uvh5 files, in a process of its own."""
    with (
        tempfile.TemporaryDirectory() as scratch,
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
    ):
        paths = [f"{scratch}/{half}.uvh5" for half in ("even", "odd")]
        for half, path in zip(("even", "odd"), paths, strict=True):
            repeated(half, copies).write_uvh5(path, run_check=False)
        return pool.submit(from_files, *paths).result()


def main() -> None:
    given = parser(__doc__).parse_args()
    warnings.simplefilter("ignore")
    with offline(), threadpool_limits(1):
        results = {
            "against_hera_pspec": [
                against_hera_pspec(n) for n in ((1,) if given.quick else (1, 10))
            ],
            "growth": [growth(n) for n in ((3, 30) if given.quick else (30, 300))],
        }
    report(results, given.json)


if __name__ == "__main__":
    main()
