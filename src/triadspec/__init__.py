"""The 21 cm power spectrum from interferometric closure phases.

The names in ``__all__`` are the public API. They load on first use, so that importing the
package, and ``triadspec --help``, cost nothing. ``__init__.pyi`` names them for type checkers.
"""

from importlib import import_module
from typing import Any

__version__ = "0.4.0"

_HOMES = {
    "AntennaArray": "instrument.array",
    "Band": "instrument.band",
    "Estimate": "estimate.results.estimate",
    "InputError": "errors",
    "Options": "estimate.options",
    "PyuvdataBeam": "instrument.pyuvdata_beam",
    "Reading": "visibilities.reading",
    "Visibilities": "visibilities.arrays",
    "closure_phases": "looking",
    "combine": "combination.result",
    "delay_spectra": "looking",
    "estimate_power": "api",
    "forecast": "forecasting.result",
    "load_beam": "instrument.beam_models",
    "read_table": "storage",
    "read_visibilities": "looking",
}
__all__ = [*_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'triadspec' has no attribute {name!r}")
    return getattr(import_module(f"triadspec.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
