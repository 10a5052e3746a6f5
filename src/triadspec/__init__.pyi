# What type checkers and editors see in place of the lazy loading in __init__.py.
from triadspec.api import estimate_power
from triadspec.combination.result import combine
from triadspec.errors import InputError
from triadspec.estimate.options import Options
from triadspec.estimate.results.estimate import Estimate
from triadspec.forecasting.result import forecast
from triadspec.instrument.array import AntennaArray
from triadspec.instrument.band import Band
from triadspec.instrument.beam_models import load_beam
from triadspec.instrument.pyuvdata_beam import PyuvdataBeam
from triadspec.looking import closure_phases, delay_spectra, read_visibilities
from triadspec.storage import read_table
from triadspec.visibilities.arrays import Visibilities
from triadspec.visibilities.reading import Reading

__version__: str
__all__ = [
    "AntennaArray",
    "Band",
    "Estimate",
    "InputError",
    "Options",
    "PyuvdataBeam",
    "Reading",
    "Visibilities",
    "closure_phases",
    "combine",
    "delay_spectra",
    "estimate_power",
    "forecast",
    "load_beam",
    "read_table",
    "read_visibilities",
]
