"""Settings that follow from a run's own: the points of its sweep, and the precision study's."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from math import ceil, prod
from typing import Any

from triadspec.config.checks import checked
from triadspec.config.schema import Config
from triadspec.errors import InputError, marked
from triadspec.settings.files import flattened, merged, nested

MAX_SWEEP_POINTS = 1000


@dataclass(frozen=True)
class SweepPoint:
    """One model at one point of the grid; ``values`` holds the swept settings."""

    values: dict[str, Any]
    model: str
    config: Config


def _variant(config: Config, changes: Mapping[str, Any]) -> Config:
    settings: dict[str, Any] = config.model_dump() | {"sweep": {}}
    for key, value in changes.items():
        settings = merged(settings, nested(key, value))
    return checked(settings)


def sweep_points(config: Config) -> list[SweepPoint]:
    """The grid of ``config.sweep``, with a point for each model.

    ``config`` is as it was given, so that what follows from a swept setting follows it anew.
    """
    grid = dict(flattened(config.sweep))
    if not grid:
        return []
    for key, values in grid.items():
        if key.split(".")[0] in ("name", "sweep") or not isinstance(values, list) or not values:
            raise InputError(
                f"sweep.{key} must be a setting, other than the name, with a list of values."
            )
    if (size := prod(map(len, grid.values()))) > MAX_SWEEP_POINTS:
        raise InputError(f"The sweep has {size} points, above the limit of {MAX_SWEEP_POINTS}.")
    points = []
    for combination in product(*grid.values()):
        changes = dict(zip(grid, combination, strict=True))
        try:
            variant = _variant(config, changes)
        except InputError as error:
            raise InputError(f"In the sweep, at {changes}: {marked(error)}") from None
        resolved = dict(flattened(variant.model_dump()))
        # A setting that arrived as text has its own type by now.
        values = {key: resolved.get(key, value) for key, value in changes.items()}
        points += [SweepPoint(values, model, variant) for model in variant.signal.models]
    return points


def coverage_regimes(config: Config) -> list[str]:
    """The regimes of the coverage study; none if it is off."""
    study = config.extensions.coverage
    if not study.enabled:
        return []
    from triadspec.studies.regimes import REGIMES

    wanted = study.regimes or list(REGIMES)
    if unknown := [name for name in wanted if name not in REGIMES]:
        raise InputError(
            f"extensions.coverage.regimes: there is no regime {unknown[0]}. "
            f"Choose from {', '.join(REGIMES)}."
        )
    return [name for name in REGIMES if name in wanted]


def precision_run(config: Config) -> Config | None:
    """Model 1 in small cubes, equally many for each LST; None if no study needs them."""
    study = config.extensions.precision
    n_lsts = config.observation.n_lsts
    if not (study.enabled or config.extensions.bias.enabled):
        return None
    changes = {
        "observation.n_lsts": ceil(study.realisations / n_lsts) * n_lsts,
        "signal.models": ["grf"],
        "signal.pixels": study.cells,
        "signal.grf.cells": study.cells,
        "signal.grf.realisations_per_job": min(2 * n_lsts, 1000),
        "signal.grf.threads": 1,
    }
    return _variant(config, changes)
