"""The one definition of every file that a run makes.

Simulations go to ``work/<stage>/<key>/``, where the key is a hash of all that they depend on:
settings, the content of input files, and package versions. A change therefore reruns what it
affects and nothing else, and the points of a sweep share the stages that their keys leave alone.
"""

import hashlib
import json
import re
from functools import cache, cached_property
from importlib import metadata
from pathlib import Path
from typing import Any
from urllib.parse import quote

from triadspec import __version__
from triadspec.pipeline.run import Run

RESULTS = "results"
FIGURES = (
    "closure_concept",
    "phase_perturbation",
    "effective_visibility",
    "array_layout",
    "delay_windows",
    "triad_spectra",
    "averaged_spectra",
    "cylindrical_windows",
    "c_terms",
)
MODEL_TABLES = ("samples", "spectra", "averaged", "c_terms")
DIAGNOSTIC_TABLES = (
    "antennas",
    "triads",
    "foreground_spectra",
    "delay_windows",
    "cylindrical_windows",
    "spherical_windows",
    "window_matrix",
)
_NUMERICS = ("numpy", "scipy", "numba", "ducc0", "astropy")
_ENGINE_PACKAGES = {
    "matvis": ("matvis", "hera_sim", "pyuvdata", "pyradiosky"),
    "fftvis": ("fftvis", "finufft", "matvis", "pyuvdata"),
    "direct": (),
}
PACKAGES = (*_NUMERICS, *_ENGINE_PACKAGES["matvis"], "fftvis", "21cmFAST", "healpy", "snakemake")


@cache
def package_version(name: str) -> str | None:
    """An installed package's version, found without importing it."""
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


@cache
def content_hash(setting: str | None) -> str | None:
    """The SHA-256 of the file that a setting names; None if it names something else."""
    path = Path(setting or "").expanduser()
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _key(stage: str, *settings: Any, packages: tuple[str, ...] = ()) -> str:
    versions = {name: package_version(name) for name in (*_NUMERICS, *packages)}
    text = json.dumps([stage, __version__, versions, settings], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _spans(count: int, size: int) -> list[str]:
    return [f"{start}-{min(start + size, count)}" for start in range(0, count, size)]


class Keys:
    """The hash of each stage of a run."""

    def __init__(self, run: Run) -> None:
        config = run.config
        sky, signal, box = config.foregrounds, config.signal, config.signal.reionisation
        beam = [config.telescope.beam, content_hash(config.telescope.beam)]
        instrument = [config.telescope.antennas, beam, config.band.model_dump()]
        field = [signal.field_size, signal.pixels]
        source = (
            config.seed if sky.catalogue.lower() == "synthetic" else content_hash(sky.catalogue)
        )
        name = Path(sky.catalogue).name
        self.catalogue = _key("catalogue", name, source, sky.min_flux, sky.peeled)
        self.foregrounds = _key(
            "foregrounds",
            self.catalogue,
            instrument,
            config.telescope.model_dump(exclude={"antennas", "beam"}),
            config.observation.model_dump(),
            [sky.engine, sky.tolerance, sky.gpu],
            packages=_ENGINE_PACKAGES[sky.engine],
        )
        cube = [field, config.band.model_dump()]
        cube.append(signal.grf.model_dump(exclude={"realisations_per_job", "threads"}))
        self.ensemble = _key("ensemble", cube)
        self.grf = _key("grf", cube, instrument, config.seed)
        self.boxes = _key(
            "boxes",
            box.model_dump(exclude={"n_boxes", "tiling"}),
            [run.band.centre, run.mirrored and run.band.bandwidth],
            signal.field_size / signal.pixels,
            config.seed,
            packages=("21cmFAST",),
        )
        self.skies = _key("skies", self.boxes, instrument, field, run.n_lsts, run.n_boxes)
        self.stages = (
            self.catalogue,
            self.foregrounds,
            self.ensemble,
            self.grf,
            self.boxes,
            self.skies,
        )
        self._run = run

    def total(self, model: str) -> str:
        """Of the foregrounds plus one model's signal."""
        signal = self.grf if model == "grf" else self.skies
        return _key("total", self.foregrounds, signal, self._run.config.signal.amplitude)

    def analysis(self, model: str | None) -> str:
        """Of the estimates on that sky, or on the foregrounds alone."""
        run = self._run
        triads = [triad.name for triad in run.triads]
        sky = self.total(model) if model else [self.foregrounds, run.featured]
        return _key("analysis", sky, run.options.model_dump(), triads)

    def study(self, name: str) -> str:
        """Of one extension."""
        config = self._run.config
        extensions = config.extensions
        settings = {"weighting": extensions.noise, "bias": extensions.precision}.get(
            name, getattr(extensions, name)
        )
        return _key(
            name,
            self.analysis(config.signal.models[0]),
            settings.model_dump(exclude={"enabled"}),
            name == "diffuse" and content_hash(extensions.diffuse.map),
            config.seed,
            packages=("hera_sim", "healpy"),
        )


class Layout:
    """File names under ``results/<name>/``, as patterns with Snakemake's wildcards."""

    def __init__(self, name: str) -> None:
        # Snakemake would read {word} in a path as a wildcard, and <word> as a variable.
        directory = re.sub(r"[{}]|<\w+>", lambda match: quote(match[0]), name)
        root = self.root = f"{RESULTS}/{directory}"
        work = f"{root}/work"
        self.lock = f"{work}/lock"
        self.catalogue = f"{work}/catalogue/{{key}}/sources.npz"
        self.foreground_chunk = f"{work}/foregrounds/{{key}}/{{span}}.npz"
        self.engine_check = f"{work}/foregrounds/{{key}}/check.json"
        self.grf_chunk = f"{work}/grf/{{key}}/{{span}}.npz"
        self.ensemble = f"{work}/ensemble/{{key}}/power.npz"
        self.box = f"{work}/boxes/{{key}}/{{box}}.npz"
        self.box_skies = f"{work}/skies/{{key}}/{{box}}.npz"
        self.sweep_point = f"{work}/sweep/{{key}}.json"
        self.verdict = f"{work}/verdict.txt"
        self.foregrounds = f"{root}/visibilities/foregrounds.uvh5"
        self.total = f"{root}/visibilities/{{model}}.uvh5"
        self.model_tables = {name: f"{root}/{{model}}/{name}.ecsv" for name in MODEL_TABLES}
        self.model_metrics = f"{root}/{{model}}/metrics.json"
        self.diagnostics = {name: f"{root}/diagnostics/{name}.ecsv" for name in DIAGNOSTIC_TABLES}
        self.diagnostic_metrics = f"{root}/diagnostics/metrics.json"
        self.study_table = f"{root}/extensions/{{study}}.ecsv"
        self.study_metrics = f"{root}/extensions/{{study}}.json"
        self.sweep = f"{root}/sweep.ecsv"
        self.png = f"{root}/figures/{{figure}}.png"
        self.pdf = f"{root}/figures/{{figure}}.pdf"
        self.summary = f"{root}/summary.json"
        self.report = f"{root}/report.html"

    def log(self, job: str) -> str:
        return f"{self.root}/logs/{job}.log"

    def benchmark(self, job: str) -> str:
        return f"{self.root}/benchmarks/{job}.tsv"


class Files:
    """The simulation files of one run."""

    def __init__(self, run: Run) -> None:
        self.run, self.layout = run, Layout(run.config.name)

    @cached_property
    def keys(self) -> Keys:
        return Keys(self.run)

    @property
    def catalogue(self) -> str:
        return self.layout.catalogue.format(key=self.keys.catalogue)

    @property
    def foreground_chunks(self) -> list[str]:
        spans = _spans(self.run.n_lsts, self.run.config.foregrounds.lsts_per_job)
        return [
            self.layout.foreground_chunk.format(key=self.keys.foregrounds, span=s) for s in spans
        ]

    @property
    def engine_check(self) -> list[str]:
        """The comparison with matvis, which only other engines need."""
        needed = self.run.config.foregrounds.engine != "matvis"
        return [self.layout.engine_check.format(key=self.keys.foregrounds)] * needed

    def box(self, index: int | str) -> str:
        return self.layout.box.format(key=self.keys.boxes, box=index)

    def signal_chunks(self, model: str) -> list[str]:
        """The files that hold one model's visibilities and truth."""
        if model == "grf":
            spans = _spans(self.run.n_lsts, self.run.config.signal.grf.realisations_per_job)
            return [self.layout.grf_chunk.format(key=self.keys.grf, span=span) for span in spans]
        boxes = range(self.run.n_boxes)
        return [self.layout.box_skies.format(key=self.keys.skies, box=box) for box in boxes]

    def ensemble(self, model: str) -> list[str]:
        """The exact spectrum, which only Model 1 has."""
        return [self.layout.ensemble.format(key=self.keys.ensemble)] * (model == "grf")

    def sky(self, model: str) -> list[str]:
        """Every file needed to put foregrounds and signal together."""
        return self.foreground_chunks + self.signal_chunks(model)
