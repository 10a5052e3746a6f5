"""What each job sums of single closure quantities, of single nights, and of the first n nights."""

from dataclasses import dataclass
from math import ceil
from typing import Self

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core.delay import at_both_signs
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.diagnose.powers import CrossPowers, cross_power
from triadspec.estimate.measure.jobs import JobResult
from triadspec.estimate.plan import Plan
from triadspec.visibilities.health import spread

# Closure quantities are taken singly in so many samples at most, from bins spread over the LSTs.
_MOST_SAMPLES = 100_000
# The most numbers of nights at which the power is given.
_STEPS = 10


def independent_delays(setup: Setup) -> NDArray:
    """Indices of the measured delays that lie three steps of the transform apart."""
    return np.arange(0, setup.kept.size, ceil(3 / setup.step))


@dataclass(frozen=True)
class SubsetSums:
    """For the plan's members, for its nights, and for the first `SubsetPowers.counts` of those.

    ``shares`` is the sum over the bins of `GroupResult.shares`, for one group's legs after another.
    """

    members: CrossPowers
    shares: NDArray
    nights: CrossPowers
    first_nights: CrossPowers

    def __add__(self, other: Self) -> Self:
        return type(self)(**{name: own + vars(other)[name] for name, own in vars(self).items()})


class SubsetPowers:
    """Makes the `SubsetSums` of each job, by crossing the two folds of each subset."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._delays = independent_delays(plan.setup.measured)
        good = np.flatnonzero(~plan.cuts.bad_night)
        n_nights = plan.cuts.bad_night.size
        self.counts = np.unique(np.geomspace(1, good.size, _STEPS).round().astype(int))
        first = np.arange(n_nights) <= good[self.counts - 1, None]
        self._sets = np.concatenate([np.eye(n_nights), first])[: None if good.size > 1 else 0]
        n_bins = max(_MOST_SAMPLES // len(plan.members), 1)
        self._bins = spread(np.arange(plan.schedule.n_bins), n_bins)

    def sums_of(self, part: JobResult) -> SubsetSums:
        plan, job = self._plan, part.job
        n_nights = plan.cuts.bad_night.size
        members = CrossPowers.empty(len(plan.members), self._delays.size)
        nights = CrossPowers.empty(n_nights + self.counts.size, self._delays.size)
        singly = bool(np.isin(plan.schedule.bin[job.span], self._bins).any())
        n_sets = len(self._sets)
        for index, columns in enumerate(plan.members.groups if singly or n_sets else ()):
            found = part.accumulators[index].subsets(index, self._sets, each_member=singly)
            if found is None:
                continue
            own = self._powers(part, index, *found)
            nights.total[:n_sets] += own.total[:n_sets]
            nights.weight[:n_sets] += own.weight[:n_sets]
            if singly:
                members.total[columns] = own.total[n_sets:]
                members.weight[columns] = own.weight[n_sets:]
        sound = ~part.samples.flagged.T
        shares = [
            group.shares[own].sum(axis=0) for group, own in zip(part.groups, sound, strict=True)
        ]
        return SubsetSums(members, np.concatenate(shares), nights[:n_nights], nights[n_nights:])

    def _powers(self, part: JobResult, index: int, series: NDArray, counts: NDArray) -> CrossPowers:
        setup = part.job.setup
        spectra = at_both_signs(setup.taper.transform(series), setup.kept[self._delays])
        power = cross_power(spectra[:, 0], spectra[:, 1])
        power *= part.groups[index].spectra.gain[:, None, self._delays]
        weight = counts.prod(axis=1) * ~part.samples.flagged[:, index, None]
        weight = weight[..., None] * ~setup.in_wedge[index, self._delays]
        return CrossPowers((np.where(weight > 0, power, 0) * weight).sum(0), weight.sum(0))
