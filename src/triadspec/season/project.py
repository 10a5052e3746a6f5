"""A season's settings with its files and paths: all that its rules look up."""

import hashlib
import json
import re
import shutil
import sys
from collections.abc import MutableMapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from triadspec.config.costs import Cost
from triadspec.errors import InputError
from triadspec.estimate.results.estimate import FILES
from triadspec.pipeline import hooks
from triadspec.pipeline.paths import RESULTS
from triadspec.season.costs import SeasonCosts, Shape
from triadspec.season.files import Batch, batches, is_difference, matching, size_of
from triadspec.season.settings import Range, Season

ROLES = ("data", "cross", "model")
_SIMULATED_NIGHTS_PER_JOB = 5
# The bytes of files a second, of which only the band is read.
_SLOW_DISK = 500e6


class Layout:
    """File names, as patterns with Snakemake's wildcards."""

    def __init__(self, settings: Season) -> None:
        root = self.root = f"{RESULTS}/{settings.name}"
        self.store = f"{Path(settings.store).expanduser()}/{{selection}}/{{role}}/{{batch}}.h5"
        self.field = f"{root}/{{band}}/{{field}}"
        self.estimate = [f"{self.field}/{name}" for name in FILES]
        self.spectrum = [f"{self.field}/spectrum.{ending}" for ending in ("png", "pdf")]
        self.null_tests = f"{self.field}/null_tests.ecsv"
        self.dropped = f"{self.field}/dropped.ecsv"
        self.cuts = f"{root}/work/{{band}}/{{field}}/cuts.npz"
        self.waterfall = f"{root}/work/{{band}}/{{field}}/waterfall.npz"
        self.limits, self.latex = f"{root}/limits.ecsv", f"{root}/limits.tex"
        self.report, self.digest = f"{root}/report.html", f"{root}/work/digest.json"
        self.simulated_model = f"{root}/work/simulated/model.uvh5"
        n_nights = settings.simulation.n_nights if settings.simulation else 0
        self.simulated_nights = [f"{root}/work/simulated/night{n}.uvh5" for n in range(n_nights)]

    def log(self, name: str) -> str:
        return f"{self.root}/logs/{name}.log"

    def benchmark(self, name: str) -> str:
        return f"{self.root}/benchmarks/{name}.tsv"


class SeasonProject:
    """Validated settings. Building one lists the files, and reads none of them."""

    def __init__(self, settings: Season) -> None:
        self.settings, self.layout = settings, Layout(settings)
        self.selections = {self._selection(band): band for band in settings.bands}
        self.pairs = [(band, field) for band in settings.bands for field in settings.fields]
        self.notes: list[str] = []
        self.batches = self._simulated_batches() if settings.simulation else self._found_batches()

    def _simulated_batches(self) -> dict[str, dict[str, Batch]]:
        nights, size = self.layout.simulated_nights, _SIMULATED_NIGHTS_PER_JOB
        # Runs of other names share the store.
        name = re.sub(r"\W", lambda match: f".{ord(match[0]):x}.", self.settings.name)
        starts = range(0, len(nights), size)
        return {
            "data": {f"simulated-{name}-{n}": Batch(nights[n : n + size], []) for n in starts},
            "cross": {},
            "model": {f"simulated-{name}": Batch([self.layout.simulated_model], [])},
        }

    def _found_batches(self) -> dict[str, dict[str, Batch]]:
        settings = self.settings
        files, flags = self._find_files(), matching(settings.flags, "flags")
        return {
            role: batches(files[role], [] if role == "model" else flags, settings.files_per_job)
            for role in ROLES
        }

    def _find_files(self) -> dict[str, list[str]]:
        files = {role: matching(vars(self.settings)[role], role) for role in ROLES}
        differences = [name for role in ROLES for name in files[role] if is_difference(name)]
        for role in ROLES:
            sums = [name for name in files[role] if not is_difference(name)]
            if files[role] and not sums:
                raise InputError(
                    f"{role}: {files[role][0]} is a difference of two halves, and holds no sky. A "
                    "season needs only the sums, as data."
                )
            files[role] = sums
        if differences:
            self.notes.append(
                f"Left out {len(differences)} files of differences, such as {differences[0]}: the "
                "halves are made from the sums."
            )
        return files

    def _selection(self, band: str) -> str:
        """The directory in the store of all that decides what is extracted from a file."""
        settings = self.settings
        low, high = settings.bands[band]
        chosen = settings.model_dump_json(include={"shapes", "triads", "reading"})
        # Runs of other names share the store, and must not take each other's flags.
        digest = hashlib.sha256(f"{chosen}{low}{high}{settings.flags}".encode()).hexdigest()[:8]
        return f"{low:g}-{high:g}MHz-{digest}"

    def batch(self, wildcards: Any) -> Batch:
        """What one job extracts."""
        with hooks.refusing():
            if wildcards.batch not in self.batches[wildcards.role]:
                raise InputError(f"No file belongs in {wildcards.batch} now. Run the season again.")
        return self.batches[wildcards.role][wildcards.batch]

    def stamps(self, wildcards: Any) -> list[int]:
        """Changes when a file is mended in a way that keeps its date, so that it is read again."""
        return [] if self.settings.simulation else [size_of(n) for n in self.batch(wildcards).files]

    def inputs(self, wildcards: Any) -> list[str]:
        """A batch's files, but for broken links, which the job reports as unreadable."""
        files = self.batch(wildcards).files
        return files if self.settings.simulation else [n for n in files if Path(n).exists()]

    @property
    def beam_files(self) -> list[str]:
        """The beam's file, if it has one."""
        path = Path(self.settings.beam or "").expanduser()
        return [str(path)] if path.is_file() else []

    def stored(self, band: str, role: str) -> list[str]:
        """The files of the store that hold a role's closure phases in a band."""
        place = {"selection": self._selection(band), "role": role}
        return [self.layout.store.format(**place, batch=name) for name in self.batches[role]]

    def each(self, pattern: str) -> list[str]:
        """A pattern's file for every band and field."""
        return [pattern.format(band=band, field=field) for band, field in self.pairs]

    @cached_property
    def costs(self) -> SeasonCosts:
        observed = [*self.batches["data"].values(), *self.batches["cross"].values()]
        return SeasonCosts(self.settings, Shape.of(self.settings, observed))

    def band_of(self, wildcards: Any) -> Range:
        """The limits of the band that a job extracts."""
        return self.settings.bands[self.selections[wildcards.selection]]

    def extraction_cost(self, wildcards: Any) -> Cost:
        """With the time that a slow disk would take, for which a scheduler's limit must allow."""
        files = self.batch(wildcards).files
        cost = self.costs.extract(
            self.band_of(wildcards), len(files), model=wildcards.role == "model"
        )
        return replace(cost, seconds=cost.seconds + sum(map(size_of, files)) / _SLOW_DISK)

    def ranges(self, wildcards: Any) -> tuple[Range, Range]:
        """The limits of a job's band, and of its field."""
        return self.settings.bands[wildcards.band], self.settings.fields[wildcards.field]


def open_season(config: MutableMapping[str, Any]) -> SeasonProject:
    """The project of Snakemake's ``config``."""
    with hooks.refusing():
        return SeasonProject(Season.parse(hooks.as_submitted(config)))


def start(project: SeasonProject) -> None:
    """Claim the run's directory, and clear what a killed extraction left in the store."""
    with hooks.refusing():
        hooks.claim(Path(project.layout.root))
    for band in project.settings.bands:
        stored = [Path(path) for role in ROLES for path in project.stored(band, role)]
        ours = {path.name for path in stored}
        for directory in {path.parent for path in stored}:
            for leftover in list(directory.glob(".partial-*/*")):
                if leftover.name in ours:
                    shutil.rmtree(leftover.parent, ignore_errors=True)


def finish(project: SeasonProject) -> None:
    """Show the limits, if they are those of these settings."""
    path = Path(project.layout.digest)
    digest = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
    if digest.get("settings") == project.settings.model_dump(mode="json"):
        print(
            "",
            *digest["lines"],
            f"The report is {project.layout.report}",
            sep="\n",
            file=sys.stderr,
        )
