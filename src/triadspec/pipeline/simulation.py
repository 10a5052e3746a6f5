"""The jobs that simulate, and the readers of what they write."""

from dataclasses import asdict, dataclass, replace

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from triadspec.errors import InputError
from triadspec.pipeline.paths import Files
from triadspec.pipeline.run import Run
from triadspec.simulate.foregrounds import foreground_visibilities
from triadspec.simulate.scene import Scene
from triadspec.simulate.signal import CubeObserver
from triadspec.sky.cube import CylindricalPower
from triadspec.sky.ensemble import ensemble_power
from triadspec.sky.sources import COLUMNS, Sources
from triadspec.sky.tiling import Tile
from triadspec.storage import read_arrays, write_arrays, write_json
from triadspec.validate.truth import Truth

# Another engine may differ from matvis by this share of the largest visibility. Positions pass
# through Earth-centred coordinates on their way to matvis, which alone costs about 1e-9.
ENGINE_TOLERANCE = 1e-8


def _indices(span: str) -> range:
    return range(*map(int, span.split("-")))


def catalogue(files: Files, output: str) -> None:
    from triadspec.sky.catalogue import load_catalogue

    config = files.run.config
    sky = config.foregrounds
    sources = load_catalogue(
        sky.catalogue, min_flux=sky.min_flux, peeled=sky.peeled, seed=config.seed
    )
    print(f"{len(sources)} sources: {sources.origin}", *sources.notes, sep="\n")
    write_arrays(output, **asdict(sources))


def read_sources(files: Files) -> Sources:
    stored = read_arrays(files.catalogue)
    notes = [str(note) for note in stored["notes"]]
    columns = {name: stored[name] for name in COLUMNS}
    return Sources(**columns, origin=str(stored["origin"]), notes=notes)


def scene_of(run: Run, sources: Sources, times: NDArray | range | slice = slice(None)) -> Scene:
    """The run's instrument under these sources, at some of its LSTs."""
    return Scene(
        sources=sources,
        beam=run.beam,
        array=run.array,
        pairs=run.pairs,
        location=run.location,
        jd=run.jd[times],
    )


def foreground_chunk(files: Files, output: str, *, span: str) -> None:
    run, sky = files.run, files.run.config.foregrounds
    data = foreground_visibilities(
        scene_of(run, read_sources(files), _indices(span)),
        engine=sky.engine,
        tolerance=sky.tolerance,
        **({"gpu": True} if sky.gpu else {}),
    )
    write_arrays(output, data=data)


def read_foregrounds(files: Files) -> NDArray:
    return np.concatenate([read_arrays(path)["data"] for path in files.foreground_chunks])


def engine_check(files: Files, output: str) -> None:
    """Recompute a few of the stored visibilities with matvis, without interpolation."""
    from triadspec.simulate import matvis_engine

    run = files.run
    times = np.unique(np.linspace(0, run.n_lsts - 1, 3).astype(int))
    channels = np.unique(np.linspace(0, run.band.n_channels - 1, 6).astype(int))
    ours = read_foregrounds(files)[times][..., channels]
    scene = scene_of(run, read_sources(files), times)
    reference = matvis_engine.simulate(scene, run.band.frequencies[channels])
    error = float(np.abs(ours - reference).max() / np.abs(reference).max())
    sky = run.config.foregrounds
    allowed = max(ENGINE_TOLERANCE, 10 * sky.tolerance)
    if not error <= allowed:
        raise InputError(
            f"The {sky.engine} engine differs from matvis by {error:.1e} of the largest "
            f"visibility, above {allowed:.0e}. Use the matvis engine, and report this."
        )
    write_json(output, {"engine": sky.engine, "max_relative_error": error, "n_compared": ours.size})


def observe_fields(run: Run, indices: range, threads: int = 1) -> tuple[NDArray, Truth]:
    """The visibilities of some realisations of Model 1, and their mean 3D-FFT spectrum."""
    field, observe = run.field, CubeObserver(run.array, run.pairs, run.beam)
    work, data, spectra = field.allocate(), [], []
    for index in tqdm(indices, unit="cube", mininterval=10):
        modes = field.transverse_modes(
            run.config.seed, index, run.config.signal.pixels, threads=threads, work=work
        )
        cube = field.cube(modes)
        data.append(observe(cube))
        spectra.append(field.power(modes))
    return np.array(data), Truth(CylindricalPower.mean(spectra), observe.coverage(cube))


def _write_signal(output: str, data: NDArray, lsts: range, blocks: NDArray, truth: Truth) -> None:
    spectrum = asdict(truth.spectrum)
    write_arrays(output, data=data, lsts=lsts, blocks=blocks, coverage=truth.coverage, **spectrum)


def _spectrum(stored: dict[str, NDArray]) -> CylindricalPower:
    return CylindricalPower(stored["k_perp"], stored["k_parallel"], stored["power"])


def grf_chunk(files: Files, output: str, *, span: str, threads: int) -> None:
    indices = _indices(span)
    data, truth = observe_fields(files.run, indices, threads)
    _write_signal(output, data, indices, np.array(indices), truth)


def ensemble(files: Files, output: str) -> None:
    run = files.run
    write_arrays(output, **asdict(ensemble_power(run.field, run.config.signal.pixels)))


def box(files: Files, output: str, *, box: str) -> None:
    run, signal = files.run, files.run.config.signal
    cells = run.reionisation_box(int(box))
    if not cells.any():
        raise InputError(
            f"21cmFAST's box is fully ionised at z = {run.distances.redshift:.2f}, so there is no "
            "signal to measure. Lower zeta, raise t_vir, or choose a lower band."
        )
    print(f"Mean temperature {cells.mean():.2f} mK; {np.mean(cells == 0):.0%} of cells ionised.")
    pixel_size = signal.field_size / signal.pixels
    tile = Tile.from_box(cells, run.reionisation.width, pixel_size, coeval=not run.mirrored)
    write_arrays(output, **asdict(tile))


def box_skies(files: Files, output: str, *, box: str) -> None:
    """Observe one box at every LST that it serves, tiled anew each time."""
    run, width = files.run, files.run.config.signal.field_size
    tile, observe = (
        Tile(**read_arrays(files.box(box))),
        CubeObserver(run.array, run.pairs, run.beam),
    )
    lsts, data = range(int(box), run.n_lsts, run.n_boxes), []
    for lst in tqdm(lsts, unit="cube", mininterval=10):
        rng = np.random.default_rng(np.random.SeedSequence(run.config.seed, spawn_key=(3, lst)))
        cube = tile.sky(width, run.band.n_channels, run.channel_depth, rng)
        data.append(observe(cube))
    truth = Truth(tile.sky_power(width), observe.coverage(cube))
    _write_signal(output, np.array(data), lsts, np.full(len(lsts), int(box)), truth)


def scaled(truth: Truth, amplitude: float) -> Truth:
    """The truth of a signal whose temperatures are multiplied by ``amplitude``."""
    return replace(
        truth, spectrum=replace(truth.spectrum, power=truth.spectrum.power * amplitude**2)
    )


@dataclass(frozen=True)
class Signal:
    """One model's visibilities at every LST, the volume that each came from, and their truth."""

    data: NDArray
    blocks: NDArray
    truth: Truth


def read_signal(files: Files, model: str) -> Signal:
    chunks = [read_arrays(path) for path in files.signal_chunks(model)]
    order = np.argsort(np.concatenate([chunk["lsts"] for chunk in chunks]))
    data, blocks = (np.concatenate([c[name] for c in chunks])[order] for name in ("data", "blocks"))
    spectrum = CylindricalPower.mean(
        [_spectrum(c) for c in chunks], [len(c["lsts"]) for c in chunks]
    )
    amplitude = files.run.config.signal.amplitude
    return Signal(
        amplitude * data, blocks, scaled(Truth(spectrum, chunks[0]["coverage"]), amplitude)
    )


def read_ensemble(files: Files, model: str, coverage: float) -> Truth | None:
    for path in files.ensemble(model):
        truth = Truth(_spectrum(read_arrays(path)), coverage)
        return scaled(truth, files.run.config.signal.amplitude)
    return None
