"""Filling in the settings that follow from others, so that a rule can read each directly."""

from typing import Any

from triadspec.config.schema import Config
from triadspec.config.telescope import simulated_array
from triadspec.errors import InputError
from triadspec.settings.files import merged
from triadspec.simulate.settings import ReionisationModel

_WHERE = "signal.21cmfast"
# 21cmFAST's names for what also has a key of its own.
_GRID = {"HII_DIM": "cells", "BOX_LEN": "box_size", "N_THREADS": "threads"}
_GRID |= {"HIRES_TO_LOWRES_FACTOR": "oversampling"}
_SOURCES = {"HII_EFF_FACTOR": "zeta", "ION_Tvir_MIN": "t_vir"}
_NOT_FREE = {
    "NON_CUBIC_FACTOR": f"follows from the band. Set {_WHERE}.slab",
    "random_seed": "differs for each box. Set seed",
    "node_redshifts": "follow from the band. Set ZPRIME_STEP_FACTOR",
}


def resolved(config: Config) -> Config:
    """With the site's coordinates, the band's start and 21cmFAST's grid stated outright."""
    settings = merged(
        config.model_dump(),
        {
            "telescope": simulated_array(config.telescope).site,
            "band": {"start": config.band.first_channel},
        },
    )
    settings["signal"]["21cmfast"] = _with_grid(config.signal.reionisation)
    return Config.parse(settings)


def _is_changed(model: ReionisationModel, key: str) -> bool:
    return dict(model)[key] != ReionisationModel.model_fields[key].default


def _with_grid(model: ReionisationModel) -> dict[str, Any]:
    """The box's size sets the costs and the tiling, so it moves to the keys that they read."""
    settings = model.model_dump()
    parameters = settings["parameters"]
    for name, cure in _NOT_FREE.items():
        if name in parameters:
            raise InputError(f"{_WHERE}.parameters: {name} {cure}, and leave it out.")
    for name, key in _SOURCES.items():
        if name in parameters and _is_changed(model, key):
            raise InputError(f"{_WHERE} sets both {key} and {name}. Give one of them.")

    def move(name: str, key: str, factor: float = 1) -> None:
        if name not in parameters:
            return
        given = parameters.pop(name)
        if isinstance(given, bool) or not isinstance(given, int | float) or given <= 0:
            raise InputError(f"{_WHERE}.parameters: {name} must be a positive number.")
        value = round(given * factor, 9)
        if settings[key] not in (value, ReionisationModel.model_fields[key].default):
            raise InputError(f"{_WHERE} sets both {key} and {name}. Give one of them.")
        settings[key] = value

    for name, key in _GRID.items():
        move(name, key)
    move("DIM", "oversampling", 1 / settings["cells"])
    move("LOWRES_CELL_SIZE_MPC", "box_size", settings["cells"])
    return settings
