"""The stages of an estimate, one after another. A season's rules call the same ones as jobs."""

from triadspec.errors import Spelling, as_keyword
from triadspec.estimate.clean.find import find_cuts
from triadspec.estimate.conclusion import conclude
from triadspec.estimate.options import Method
from triadspec.estimate.results.estimate import Estimate
from triadspec.estimate.select.design import design_estimate
from triadspec.estimate.stages import measure
from triadspec.estimate.workers import Workers
from triadspec.inputs.files import Recordings
from triadspec.inputs.prepare import prepare_inputs
from triadspec.visibilities.reading import Reading


def run_stages(
    opened: list[Recordings],
    method: Method,
    reading: Reading,
    *,
    spelling: Spelling = as_keyword,
    workers: int | None = 1,
    progress: bool = False,
) -> Estimate:
    """From files, arrays or a store, once they are opened, to limits."""
    # A bad number is refused before the long work.
    Workers(workers)
    inputs = prepare_inputs(opened, method, reading)
    design = design_estimate(inputs)
    cuts = find_cuts(design, workers=workers, progress=progress)
    measured = measure(design, cuts, workers=workers, progress=progress)
    estimate = conclude(measured, spelling=spelling)
    estimate.summary["reading"] = reading.model_dump(mode="json")
    return estimate
