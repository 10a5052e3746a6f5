"""The estimator's stages on a simulation, with the triads that its settings name."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from triadspec.errors import InputError
from triadspec.estimate.clean.find import find_cuts
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.options import Method, Options
from triadspec.estimate.results.tables import Spectra
from triadspec.estimate.select.design import Design, design_estimate
from triadspec.estimate.select.triads import MAX_TRIADS
from triadspec.estimate.stages import Measured, measure
from triadspec.inputs.files import Recordings
from triadspec.inputs.prepare import prepare_inputs
from triadspec.instrument.array import AntennaArray, ShortBaselines, ordered, paper_array
from triadspec.instrument.beam import Beam
from triadspec.instrument.closures import Closure
from triadspec.instrument.spanning import Baselines, spanning_triads
from triadspec.instrument.triads import Triad, has_shape, independent_triads, triads_of_shape
from triadspec.validate.scorecard import PAPER_EXAMPLE_TRIAD, PAPER_TRIADS
from triadspec.validate.settings import Analysis
from triadspec.visibilities.arrays import Visibilities
from triadspec.visibilities.reading import Reading
from triadspec.visibilities.recording import Recorded


def triads_of(array: AntennaArray, analysis: Analysis) -> list[Triad]:
    """The triads that are named, or that have the shapes, or else a set that gives all others."""
    shapes = () if analysis.uses_all else analysis.shapes or ()
    return list(_triads(array, tuple(analysis.triads or ()), tuple(shapes)))


@lru_cache(maxsize=16)
def _triads(array: AntennaArray, names: tuple[str, ...], shapes: tuple[str, ...]) -> list[Triad]:
    simulated = set(array.pairs)

    def is_closed(triad: Triad) -> bool:
        return simulated.issuperset(map(ordered, triad.legs))

    if names:
        triads = list({t.name: t for t in (Triad.of(array, name) for name in names)}.values())
        if too_long := [triad.name for triad in triads if not is_closed(triad)]:
            raise InputError(
                f"Triad {too_long[0]} has a baseline that is not simulated. Raise "
                "telescope.max_baseline, or leave the triad out."
            )
    elif isinstance(array, ShortBaselines):
        baselines = Baselines(array, simulated)
        corners = baselines.numbers[baselines.triangles()].tolist()
        if not corners:
            raise InputError("The baselines close no triad. Raise telescope.max_baseline.")
        triads = [Triad.of(array, c) for c in corners] if shapes else spanning_triads(baselines)
    else:
        triads = triads_of_shape(array, shapes, MAX_TRIADS) if shapes else independent_triads(array)
    if shapes and not (triads := [triad for triad in triads if has_shape(triad, shapes)]):
        raise InputError(f"No triad has the shape {' or '.join(shapes)}. Choose another.")
    return triads


def _design(
    given: Recordings,
    beam: Beam | None,
    triads: Sequence[Closure],
    options: Options,
    /,
    **choices: Any,
) -> Design:
    """Stages 1 and 2, with the paper's recipe."""
    usual: dict[str, Any] = {
        "recipe": "paper",
        "triads": [triad.name for triad in triads],
        "analysis": options,
        "beam": beam,
        # A simulation is of instants and of single frequencies, and its flux scale is exact.
        "fringes_stopped": True,
        "channel_response": "point",
        "flux_error": 0,
    }
    method = Method(**usual | choices)
    return design_estimate(prepare_inputs([given], method, Reading()))


def setup_of(model: Visibilities, beam: Beam, analysis: Analysis) -> Setup:
    """What an estimate of these foregrounds holds fixed."""
    given = Recordings(data=Recorded(model))
    triads = triads_of(model.array, analysis)
    return _design(given, beam, triads, analysis.options, taper=analysis.taper).setup


def measure_simulation(
    data: Visibilities,
    setup: Setup,
    *,
    model: Visibilities | None,
    cross: Visibilities | None = None,
    powers_only: bool = False,
    choices: Mapping[str, Any] | None = None,
) -> Measured:
    """Stages 1 to 4, as an observer runs them, with the triads and options of a setup.

    ``choices`` are further settings of `Method`.
    """
    given = Recordings(
        data=Recorded(data),
        cross=Recorded(cross) if cross else None,
        model=Recorded(model) if model else None,
    )
    settings: dict[str, Any] = {
        "omega_pp": None if setup.beam else setup.omega_pp,
        "taper": setup.taper.name,
    }
    settings |= choices or {}
    design = _design(given, setup.beam, setup.triads, setup.options, **settings)
    return measure(design, find_cuts(design), powers_only=powers_only)


def powers_of(
    data: Visibilities, setup: Setup, *, model: Visibilities, cross: Visibilities | None = None
) -> Spectra:
    """The samples of `measure_simulation`, where only their powers and weights are needed."""
    return measure_simulation(data, setup, model=model, cross=cross, powers_only=True).spectra()


def _is_the_papers(array: AntennaArray) -> bool:
    paper = paper_array()
    return array.pairs == paper.pairs and np.allclose(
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
