"""What is done to the visibilities before they are closed, and what that does to an estimate."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core.motion import SkyMotion
from triadspec.estimate.options import Method
from triadspec.instrument.array import Pair
from triadspec.visibilities.recording import Recording

if TYPE_CHECKING:
    from triadspec.estimate.select.inputs import Feed


class Transform:
    """A map from visibilities to visibilities, with its response to the signal and the noise.

    This one changes nothing. `inputs/transforms.py` lists those that an estimate may apply.
    ``baselines`` are vectors (n, 3) in m. The noise's level and its correlation in time need no
    declaring, since the halves measure them.
    """

    # Each integration that comes out is a mean over so many seconds, in which the sky drifts.
    averaging_time = 0.0
    # Whether bins of LST come to share noise, and for how many seconds they share most of it. The
    # halves must share none, and a transform that mixes those that are dealt later is refused.
    shares_noise = False
    coherence_time = 0.0
    # The baselines (i < j) that it would spoil, and the reason for each.
    left_out: Mapping[Pair, str] = MappingProxyType({})

    @classmethod
    def of(cls, feed: "Feed", method: Method, notes: list[str]) -> Self | None:
        """Make every decision that needs a look at the data. None if there is nothing to do."""
        return cls()

    def applied(self, source: Recording) -> Recording:
        """A half of the feed, transformed. The result may read any of the source's integrations."""
        return source

    def changed(self, feed: "Feed") -> "Feed":
        """The feed with both halves transformed."""
        return replace(
            feed,
            data=self.applied(feed.data),
            cross=feed.cross and self.applied(feed.cross),
            transforms=(*feed.transforms, self),
        )

    def signal_kept(self, baselines: NDArray, motion: SkyMotion) -> NDArray:
        """The share (n,) of the signal's power that each baseline keeps in the closure estimate."""
        return np.ones(len(baselines))

    def visibility_kept(self, baselines: NDArray, motion: SkyMotion) -> NDArray:
        """The same in the estimate from visibilities."""
        return self.signal_kept(baselines, motion)

    def notes(self, baselines: NDArray, motion: SkyMotion) -> list[str]:
        """Sentences on its response."""
        return []
