"""What the recipe would choose, from the stages of an estimate that come before its long work."""

from dataclasses import dataclass
from typing import Self

from triadspec.estimate.clean.cuts import Cuts
from triadspec.estimate.core.response import LEAST_KEPT, ChannelResponse
from triadspec.estimate.options import Method
from triadspec.estimate.plan import arrange
from triadspec.estimate.recipe.account import chosen_options, recipe_notes
from triadspec.estimate.select.design import design_estimate
from triadspec.inputs.files import open_files
from triadspec.inputs.prepare import prepare_inputs
from triadspec.inputs.scale import scale_of
from triadspec.visibilities.halves import FileList
from triadspec.visibilities.reading import Reading


@dataclass(frozen=True)
class Choices:
    """The first notes of the estimate.

    ``needs_channels`` is whether Hann smoothing would erase every delay beyond the wedge. So few
    delays cannot rule that out, and the estimate then has no limit until it is told.
    """

    notes: list[str]
    needs_channels: bool

    @classmethod
    def of(
        cls, files: FileList, band: tuple[float, float], method: Method, reading: Reading
    ) -> Self:
        """For a band in MHz. It raises whatever those stages would refuse."""
        opened = open_files(
            files,
            band=band,
            pols=method.pols,
            reading=reading,
            sefd_file=scale_of(method).has_own_file,
            every_feed=method.chooses("pols"),
        )
        design = design_estimate(prepare_inputs(opened, method, reading))
        plan = arrange(design, Cuts.none(design))
        setup = plan.setup
        clear = setup.delays[~setup.in_wedge.all(axis=0)]
        passed = ChannelResponse.named("hann").passed(clear * setup.band.channel_width)
        return cls(recipe_notes(chosen_options(plan)), bool((passed < LEAST_KEPT).all()))
