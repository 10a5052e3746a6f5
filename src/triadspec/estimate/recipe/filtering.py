"""The strongest `fringe_filter` that the track and the gains allow."""

from typing import Literal

import numpy as np

from triadspec.estimate.fringe.prospects import LEAST_KEPT, Prospects
from triadspec.estimate.options import Method
from triadspec.estimate.select.inputs import Feed
from triadspec.instrument.array import Pair

# The main lobe's filter is taken if the gains are seen to cost less than this share of the power.
_MOST_DRIFT = 0.1
# With the shape `all`, a filter must leave this share of the baselines, and of the shortest
# quarter, which give the lowest k. With other shapes it must leave every one.
_ENOUGH = 2 / 3


def strongest_filter(
    feeds: list[Feed], method: Method, pairs: list[Pair]
) -> Literal["none", "notch", "main_lobe"]:
    """It is `none` without the fit, since only the fit handles filtered foregrounds' nulls."""
    first = feeds[0]
    # The simulation workflow writes calibrated files that have a new signal at each LST.
    if not method.fit_foregrounds or (first.data.simulated and first.calibrated):
        return "none"
    if not all(feed.survey.nights for feed in feeds):
        return "none"
    if all(map(_is_steady, feeds)) and _suits(feeds, method, pairs, main_lobe=True):
        return "main_lobe"
    return "notch" if _suits(feeds, method, pairs, main_lobe=False) else "none"


def _is_steady(feed: Feed) -> bool:
    steadiness = feed.survey.steadiness
    return feed.calibrated if steadiness is None else steadiness > 1 - _MOST_DRIFT


def _suits(feeds: list[Feed], method: Method, pairs: list[Pair], *, main_lobe: bool) -> bool:
    lengths = np.linalg.norm(feeds[0].data.array.vectors(pairs), axis=1)
    shortest = lengths <= np.quantile(lengths, 0.25) + 0.1
    for feed in feeds:
        found = Prospects.of(feed, method, pairs, main_lobe=main_lobe)
        left = found.kept >= LEAST_KEPT
        least = min(left.mean(), left[shortest].mean())
        if found.obstacle is not None or least < (_ENOUGH - 1e-9 if method.uses_all else 1):
            return False
    return True
