"""`fringe_filter` as a transform: the baselines that it leaves out, and its response to noise.

Its pass over the data waits for the halves and the cuts. That is `estimate/fringe/nights.py`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

from triadspec.errors import InputError
from triadspec.estimate.core.transform import Transform
from triadspec.estimate.fringe.prospects import LEAST_KEPT, Prospects
from triadspec.estimate.options import Method
from triadspec.estimate.recipe.choices import baselines_of
from triadspec.estimate.select.inputs import Feed
from triadspec.instrument.array import Pair
from triadspec.visibilities.screening import baselines

_LOSSY = f"the fringe filter would take over {1 - LEAST_KEPT:.0%} of the sky's power on a baseline"


@dataclass(frozen=True, kw_only=True)
class FringeFilter(Transform):
    """The notch, or the main lobe's filter, on each night and each half alone."""

    coherence_time: float = 0.0
    left_out: Mapping[Pair, str] = field(default_factory=dict)

    shares_noise = True

    @classmethod
    def of(cls, feed: Feed, method: Method, notes: list[str]) -> Self | None:
        if method.fringe_filter == "none":
            return None
        pairs = baselines_of(method, feed.data)
        main_lobe = method.fringe_filter == "main_lobe"
        found = Prospects.of(feed, method, pairs, main_lobe=main_lobe)
        if found.obstacle is not None:
            raise InputError(
                f"{feed.data.name} cannot be filtered in fringe rate: {found.obstacle}. Give "
                "[[fringe_filter=none]]."
            )
        lossy = [pair for pair, kept in zip(pairs, found.kept, strict=True) if kept < LEAST_KEPT]
        if lossy:
            notes.append(
                f"Left out {baselines(lossy)}, whose fringes are too slow to pass the fringe "
                "filter. dropped.ecsv lists them."
            )
        if main_lobe and feed.survey.steadiness is None and not feed.calibrated:
            notes.append(
                "Neither redundant baselines nor a second night show how steady the gains are. If "
                "a baseline's phase drifts by more than 1 rad in an hour, the power is too low."
            )
        return cls(
            coherence_time=1 / (2 * found.half_width) if main_lobe else 0.0,
            left_out=dict.fromkeys(lossy, _LOSSY),
        )
