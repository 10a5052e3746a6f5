"""Everything that one configuration asks for: its run, its sweep and its studies."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import ceil, prod
from typing import Any

from triadspec.config.files import flattened, merged, nested
from triadspec.config.schema import Config
from triadspec.errors import InputError
from triadspec.pipeline.paths import FIGURES, Files
from triadspec.pipeline.run import Run

MAX_SWEEP_POINTS = 1000
# The diagnostic tables that each figure draws on, and the tables of the signal models.
_FIGURE_TABLES = {
    "effective_visibility": ["delay_windows"],
    "array_layout": ["antennas", "triads"],
    "delay_windows": ["delay_windows"],
    "triad_spectra": ["antennas", "triads", "foreground_spectra", "first/spectra"],
    "averaged_spectra": ["each/averaged"],
    "cylindrical_windows": ["antennas", "triads", "cylindrical_windows"],
    "c_terms": ["first/c_terms"],
}


def _checked(settings: Mapping[str, Any]) -> Files:
    run = Run(Config.parse(settings))
    run.check()
    return Files(run)


@dataclass(frozen=True)
class SweepPoint:
    """One model at one point of the grid; ``values`` holds the swept settings."""

    values: dict[str, Any]
    model: str
    files: Files

    @property
    def key(self) -> str:
        return self.files.keys.analysis(self.model)


class Project:
    """A validated configuration. Building one does no work beyond reading input files."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.files = _checked(settings)
        self.run, self.layout = self.files.run, self.files.layout
        self.config = self.run.config
        self.models: list[str] = list(self.config.signal.models)
        self.studies = self.config.extensions.enabled
        self.sweep = self._sweep_points()
        self.precision = (
            self._precision_run() if {"precision", "bias"} & set(self.studies) else None
        )
        self.run.check_studies()

    def _variant(self, changes: Mapping[str, Any]) -> Files:
        settings: dict[str, Any] = self.config.model_dump() | {"sweep": {}}
        for key, value in changes.items():
            settings = merged(settings, nested(key, value))
        return _checked(settings)

    def _sweep_points(self) -> list[SweepPoint]:
        grid = dict(flattened(self.config.sweep))
        for key, values in grid.items():
            if key.split(".")[0] in ("name", "sweep") or not isinstance(values, list) or not values:
                raise InputError(
                    f"sweep.{key} must be a setting, other than the name, with a list of values."
                )
        if (size := prod(map(len, grid.values()))) > MAX_SWEEP_POINTS:
            raise InputError(f"The sweep has {size} points, above the limit of {MAX_SWEEP_POINTS}.")
        points = []
        for combination in product(*grid.values()) if grid else ():
            changes = dict(zip(grid, combination, strict=True))
            try:
                files = self._variant(changes)
            except InputError as error:
                raise InputError(f"In the sweep, at {changes}: {error}") from None
            resolved = dict(flattened(files.run.config.model_dump()))
            values = {key: resolved.get(key, value) for key, value in changes.items()}
            points += [SweepPoint(values, model, files) for model in files.run.config.signal.models]
        return points

    def _precision_run(self) -> Files:
        """Model 1 in small cubes, with the same number of realisations for each LST."""
        study, n_lsts = self.config.extensions.precision, self.run.n_lsts
        return self._variant(
            {
                "observation.n_lsts": ceil(study.realisations / n_lsts) * n_lsts,
                "signal.models": ["grf"],
                "signal.pixels": study.cells,
                "signal.grf.cells": study.cells,
                "signal.grf.realisations_per_job": min(2 * n_lsts, 1000),
                "signal.grf.threads": 1,
            }
        )

    @cached_property
    def _by_key(self) -> dict[str, Files]:
        runs = [self.files, *(point.files for point in self.sweep), *filter(None, [self.precision])]
        return {key: files for files in reversed(runs) for key in files.keys.stages}

    def files_of(self, key: str) -> Files:
        """A run that has a simulation stage with this key."""
        return self._by_key[key]

    def point(self, key: str) -> SweepPoint:
        return next(point for point in self.sweep if point.key == key)

    @property
    def sweep_files(self) -> list[str]:
        return [self.layout.sweep_point.format(key=point.key) for point in self.sweep]

    @property
    def figures(self) -> list[str]:
        """The names of every figure of this project."""
        return [*FIGURES, *["sweep"] * bool(self.sweep), *self.studies]

    def figure_tables(self, figure: str) -> dict[str, str]:
        """The stored tables that a figure is drawn from, by the names that its module uses."""
        layout = self.layout
        if figure == "sweep":
            return {"table": layout.sweep}
        if figure in self.studies:
            return {"table": layout.study_table.format(study=figure)}
        tables = {}
        for name in _FIGURE_TABLES.get(figure, []):
            which, _, table = name.rpartition("/")
            if not which:
                tables[name] = layout.diagnostics[name]
            for model in {"": [], "first": self.models[:1], "each": self.models}[which]:
                tables[f"{model}/{table}"] = layout.model_tables[table].format(model=model)
        return tables

    def study_inputs(self, study: str) -> list[str]:
        files, model = self.files, self.models[0]
        if study in ("precision", "bias"):
            assert self.precision is not None
            cubes = self.precision.signal_chunks("grf") + self.precision.ensemble("grf")
            return files.foreground_chunks + cubes
        return [files.catalogue, *files.sky(model)]

    @property
    def fingerprint(self) -> str:
        """The resolved settings as text, which changes whenever any of them does."""
        return json.dumps(self.config.model_dump())
