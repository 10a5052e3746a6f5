"""Plain matvis, plain fftvis and the direct engine, on one sky and beam over the paper's band.

"Plain" is how one would call the package oneself: at all 154 channels, with its own defaults in
double precision. Imports and compilation are left out of every time.
"""

import os
from dataclasses import replace
from functools import partial

import numpy as np
from common import cpu_timed, parser, report
from threadpoolctl import threadpool_limits

from triadspec import AntennaArray, load_beam
from triadspec.instrument.array import paper_array
from triadspec.instrument.site import SITES, drift_scan_dates, earth_location, sidereal_hours
from triadspec.simulate import direct_engine, fftvis_engine, matvis_engine
from triadspec.simulate.astrometry import observer_frames
from triadspec.simulate.build import band_of, gaussian_field
from triadspec.simulate.foreground_jobs import scene_of
from triadspec.simulate.foregrounds import foreground_visibilities, node_count
from triadspec.simulate.instrument_file import Instrument
from triadspec.simulate.scene import Scene
from triadspec.simulate.settings import BandSettings, GaussianModel
from triadspec.simulate.signal_jobs import observe_fields
from triadspec.sky.synthetic import synthetic_sky
from triadspec.validate.build import powers_of, setup_of
from triadspec.validate.settings import Analysis


def same_spectra(scene: Scene, reference: np.ndarray, ours: np.ndarray) -> dict[str, float]:
    """Compare the estimates under either set of foregrounds, with one signal added to both."""
    instrument, lst = Instrument(scene.array, scene.beam), sidereal_hours(scene.jd, scene.location)
    field = gaussian_field(GaussianModel(cells=96), instrument.band, field_size=4800)
    signal = observe_fields(field, instrument, pixels=96, seed=1, indices=range(len(lst))).data
    label = partial(instrument.visibilities, jd=scene.jd, lst=lst)
    setup = setup_of(label(reference), scene.beam, Analysis())
    first, second = (
        powers_of(label(sky + signal), setup, model=label(sky)).samples for sky in (reference, ours)
    )
    used = first.joint_weight > 0
    return {
        "same_flags": bool((first.flagged == second.flagged).all()),
        "max_spectrum_difference": np.abs(second.p_closure / first.p_closure - 1)[used].max(),
    }


def kernel_flops(scene: Scene) -> float:
    """Floating-point operations in the direct engine's loops over frequency."""
    antennas, terms = len(scene.array.numbers), scene.beam.table.shape[2]
    each = (24 + 2 * terms) + 41 * (antennas - 1) + 10 * len(scene.pairs)
    nodes = node_count(scene.beam.band, scene.array.longest_baseline, 1e-9)
    zeniths = observer_frames(scene.jd, scene.location)[:, 2]
    return float(each * nodes * (zeniths @ scene.sources.unit_vectors() > 0).sum())


def growth(scene: Scene) -> dict[str, dict[int, float]]:
    """The direct engine's seconds per LST, against the numbers of sources and of antennas."""

    def per_lst(**changes: object) -> float:
        changed = replace(scene, **changes)
        return cpu_timed(partial(foreground_visibilities, changed, engine="direct"), 3)[0] / len(
            scene.jd
        )

    rng, by_antennas = np.random.default_rng(0), {}
    for count in (7, 14, 28):
        places = np.column_stack(
            [np.linspace(0, 110, count), rng.uniform(0, 30, count), np.zeros(count)]
        )
        array = AntennaArray(dict(enumerate(places)))
        by_antennas[count] = per_lst(array=array, pairs=array.pairs)
    counts = (len(scene.sources) // share for share in (100, 10, 1))
    return {
        "direct_seconds_per_lst_by_sources": {
            n: per_lst(sources=scene.sources[:n]) for n in counts
        },
        "direct_seconds_per_lst_by_antennas": by_antennas,
    }


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--threads", type=int, default=1, help="for every engine (1)")
    given = arguments.parse_args()
    os.environ["OMP_NUM_THREADS"] = str(given.threads)
    min_flux = 0.7 if given.quick else 0.05
    instrument = Instrument(paper_array(), load_beam("hera", band_of(BandSettings())))
    site = earth_location(*SITES["hera"])
    jd, channels = drift_scan_dates(21.5, 2, 2, site), instrument.band.frequencies
    scene = scene_of(instrument, synthetic_sky(min_flux, seed=1), site, jd)
    plain = {
        "matvis": partial(matvis_engine.simulate, coordinates="CoordinateRotationAstropy"),
        "fftvis": partial(fftvis_engine.simulate, threads=given.threads),
        "direct_every_channel": partial(direct_engine.simulate, threads=given.threads),
    }
    for simulate in plain.values():
        simulate(replace(scene, sources=scene.sources[:50]), channels[:2])

    seconds, found = {}, {}
    with threadpool_limits(given.threads):
        for name, simulate in plain.items():
            seconds[name], found[name] = cpu_timed(partial(simulate, scene, channels))
        tuned = partial(foreground_visibilities, scene, threads=given.threads)
        seconds["direct"], found["direct"] = cpu_timed(partial(tuned, engine="direct"), 5)
        for name in () if given.quick else ("matvis", "fftvis"):
            seconds[f"{name}_in_workflow"] = cpu_timed(partial(tuned, engine=name))[0]
        square = np.ones((2000, 2000))
        matmul_gflops = 2 * 2000**3 / cpu_timed(lambda: square @ square, 3)[0] / 1e9

    peak = np.abs(found["matvis"]).max()
    results = {
        "sky": f"synthetic, {len(scene.sources)} sources above {min_flux} Jy, {len(scene.jd)} LSTs",
        "threads": given.threads,
        "seconds": seconds,
        "speedup_over_matvis": seconds["matvis"] / seconds["direct"],
        "speedup_over_fftvis": seconds["fftvis"] / seconds["direct"],
        "max_relative_error": np.abs(found["direct"] - found["matvis"]).max() / peak,
        "fftvis_relative_error": np.abs(found["fftvis"] - found["matvis"]).max() / peak,
        **same_spectra(scene, found["matvis"], found["direct"]),
        "direct_gflops": kernel_flops(scene) / seconds["direct"] / 1e9,
        "matmul_gflops": matmul_gflops,
    }
    report(results | ({} if given.quick else growth(scene)), given.json)


if __name__ == "__main__":
    main()
