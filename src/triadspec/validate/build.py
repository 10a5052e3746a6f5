"""The triads and the estimator's setup that the settings of an analysis describe."""

import numpy as np

from triadspec.errors import InputError
from triadspec.estimate.options import Options
from triadspec.estimate.core.setup import Setup
from triadspec.instrument.array import AntennaArray, paper_array
from triadspec.instrument.redundancy import single_groups
from triadspec.instrument.triads import Triad, independent_triads
from triadspec.simulate.instrument_file import Instrument
from triadspec.validate.scorecard import PAPER_EXAMPLE_TRIAD, PAPER_TRIADS
from triadspec.validate.settings import Analysis


def triads_of(array: AntennaArray, analysis: Analysis) -> list[Triad]:
    if analysis.triads is None:
        return independent_triads(array)
    return list({t.name: t for t in (Triad.of(array, name) for name in analysis.triads)}.values())


def options_of(analysis: Analysis) -> Options:
    return Options(**analysis.model_dump(include=set(Options.model_fields)))


def setup_of(instrument: Instrument, analysis: Analysis) -> Setup:
    return Setup(
        groups=single_groups(triads_of(instrument.array, analysis)),
        band=instrument.band,
        omega_pp=float(instrument.beam.omega_pp()),
        options=options_of(analysis),
        beam=instrument.beam,
    )


def _is_the_papers(array: AntennaArray) -> bool:
    paper = paper_array()
    return array.numbers == paper.numbers and np.allclose(
        array.vectors(array.pairs), paper.vectors(paper.pairs)
    )


def featured_triads(array: AntennaArray, analysis: Analysis) -> list[int]:
    """Indices of the triads that figures show singly."""
    triads = triads_of(array, analysis)
    names = [triad.name for triad in triads]
    if analysis.featured_triads is not None:
        wanted = [Triad.of(array, name).name for name in analysis.featured_triads]
        if absent := [name for name in wanted if name not in names]:
            raise InputError(f"Featured triad {absent[0]} is not analysed. Add it to triads.")
    elif _is_the_papers(array) and set(PAPER_TRIADS) <= set(names):
        wanted = list(PAPER_TRIADS)
    else:
        by_size = [triad.name for triad in sorted(triads, key=lambda triad: triad.horizon)]
        wanted = [by_size[0], by_size[len(by_size) // 2], by_size[-1]]
    return [names.index(name) for name in dict.fromkeys(wanted)]


def example_triad(array: AntennaArray, analysis: Analysis) -> int:
    """The index of the triad that figures follow through LST."""
    names = [triad.name for triad in triads_of(array, analysis)]
    if _is_the_papers(array) and PAPER_EXAMPLE_TRIAD in names:
        return names.index(PAPER_EXAMPLE_TRIAD)
    return featured_triads(array, analysis)[0]
