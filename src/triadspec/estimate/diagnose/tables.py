"""The tables that show where an excess comes from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from astropy import units
from astropy.table import QTable, vstack
from numpy.typing import NDArray
from scipy import sparse

from triadspec.estimate.diagnose.offenders import (
    culprits,
    outstanding,
    outstanding_lsts,
    own_powers,
)
from triadspec.estimate.diagnose.powers import CrossPowers, cross_power
from triadspec.estimate.diagnose.sums import SubsetPowers, SubsetSums, independent_delays
from triadspec.estimate.measure.chunk import summing
from triadspec.estimate.plan import Plan
from triadspec.estimate.results.tables import Spectra
from triadspec.physics.cosmology import POWER_UNIT, WAVENUMBER_UNIT

# Bins of LST are merged until there are at most so many.
_MOST_LSTS = 48
# A night is also named if its noise power is so many times the others', for as many data.
_NOISY = 3.0
_FEWEST_DELAYS = 4


@dataclass(frozen=True)
class Diagnosis:
    """Of spectra with two halves, at the measured delays. ``subsets`` come with the null tests."""

    plan: Plan
    spectra: Spectra
    subsets: SubsetSums | None

    @cached_property
    def _delays(self) -> NDArray:
        return independent_delays(self.spectra.setup)

    @cached_property
    def _k(self) -> NDArray:
        setup = self.spectra.setup
        k = setup.distances.k_parallel(setup.delays)
        k[self.spectra.bins] = self.spectra.bin_k
        return k[self._delays]

    @cached_property
    def _bins(self) -> CrossPowers:
        """The estimate's own terms, for each bin of LST in each pass."""
        terms = self.spectra.terms
        weight = terms.weight[..., self._delays]
        halves = terms.amplitude[..., self._delays]
        power = np.where(weight > 0, cross_power(halves[:, :, 0], halves[:, :, 1]), 0)
        return CrossPowers((power * weight).sum(axis=1), weight.sum(axis=1))

    @property
    def _n_modes(self) -> NDArray:
        """The fewest complex modes (D,) of the sky that a bin of LST can be taken to have.

        Each term has a real mode at least, unless it shares its three legs with other terms.
        """
        weight = self.spectra.terms.weight[..., self._delays]
        n_terms = weight.sum(axis=1) ** 2 / np.maximum((weight**2).sum(axis=1), 1e-300)
        most = max(len(self.spectra.setup.class_vectors) / 3, 1 / 2)
        return np.clip(np.median(n_terms, axis=0) / 2, 1 / 2, most)

    def _pooled(self, labels: NDArray) -> CrossPowers:
        return self._bins.pooled(summing(labels, labels.max() + 1, np.ones(labels.size)))

    @cached_property
    def _lsts(self) -> tuple[NDArray, CrossPowers]:
        """The first and last hours (n, 2) of each stretch of LST, and the powers in them."""
        plan, motion = self.plan, self.plan.setup.motion
        schedule = plan.schedule
        angle = motion.angle(plan.design.timeline.lst[schedule.time])
        starts = np.minimum.reduceat(angle, np.unique(schedule.bin, return_index=True)[1])
        if starts.size > _MOST_LSTS:
            starts = np.floor((starts - starts.min()) / (np.ptp(starts) + 1e-9) * _MOST_LSTS)
        stretch = np.unique(starts, return_inverse=True)[1]
        own = [angle[stretch[schedule.bin] == number] for number in range(stretch.max() + 1)]
        limits = np.array([[each.min(), each.max()] for each in own]) * 12 / np.pi
        return (limits + motion.origin) % 24, self._pooled(np.tile(stretch, len(plan.passes)))

    def _rows(
        self, kind: str, names: list[str], powers: CrossPowers, named: dict[int, float]
    ) -> QTable:
        known = powers.known
        excess = np.array([named.get(number, np.nan) for number in range(len(names))])
        powers = powers[known]
        worst = np.nan_to_num(powers.values.real, nan=-np.inf).argmax(axis=1)
        noise = np.where(powers.noise > 0, powers.noise, np.nan)
        return QTable(
            {
                "kind": np.full(known.sum(), kind),
                "subject": np.array(names)[known],
                "power": powers.power * POWER_UNIT,
                "noise": noise * POWER_UNIT,
                "power_over_noise": powers.power / noise,
                "own_power": np.full(known.sum(), np.nan) * POWER_UNIT,
                "worst_k": self._k[worst] * WAVENUMBER_UNIT,
                "excess": excess[known] * POWER_UNIT,
            }
        )

    def _hardware(self, subsets: SubsetSums) -> list[QTable]:
        found = subsets.members
        members = self.plan.members
        loops = members.loops
        antennas = np.unique(loops.pairs)
        legs = [*loops.columns, *loops.quad_columns]
        rows = np.concatenate(legs)
        owners = np.repeat(np.arange(len(members)), [len(own) for own in legs])
        n = len(loops.pairs)
        places = [rows]
        # A redundant average stands for many baselines, and belongs to no antenna.
        if not self.plan.design.feeds[0].data.redundantly_averaged:
            places += list(n + np.searchsorted(antennas, loops.pairs)[rows].T)
        cells = (np.concatenate(places), np.tile(owners, len(places)))
        shape = (n + antennas.size, len(members))
        holds = (sparse.csr_array((np.ones(cells[0].size), cells), shape) > 0).astype(float)
        named = culprits(found, members.groups, holds)
        pooled = found.pooled(holds)
        of_antennas = {suspect - n: power for suspect, power in named.items()}
        by_antenna = self._rows("antenna", list(map(str, antennas)), pooled[n:], of_antennas)
        by_baseline = self._rows(
            "baseline", [f"{i}-{j}" for i, j in loops.pairs], pooled[:n], named
        )
        each = zip(self.plan.setup.by_group(subsets.shares), members.groups, strict=True)
        shares = [np.tile(own / max(own.sum(), 1e-100), g.stop - g.start) for own, g in each]
        own = own_powers(found, sparse.csr_array((np.concatenate(shares), (owners, rows))))
        by_baseline["own_power"] = own[pooled[:n].known] * POWER_UNIT
        return [by_antenna, by_baseline]

    def _nights(self, found: CrossPowers) -> QTable:
        named = outstanding(found)
        if found.known.sum() > 2:
            level = found.noise * np.sqrt(found.weight.max(axis=1))
            for night in np.flatnonzero(level > _NOISY * np.nanmedian(level)).tolist():
                named.setdefault(night, float(found.noise[night]))
        return self._rows("night", list(map(str, self.plan.design.timeline.nights)), found, named)

    @cached_property
    def excess_table(self) -> QTable:
        """A row for each subject. Those that are named have a ``rank``, from 1 for the worst."""
        plan = self.plan
        parts = []
        if self.subsets is not None:
            parts += [*self._hardware(self.subsets), self._nights(self.subsets.nights)]
        limits, by_lst = self._lsts
        names = [f"{start:.3f}-{stop:.3f}" for start, stop in limits]
        parts.append(self._rows("lst", names, by_lst, outstanding_lsts(by_lst, self._n_modes)))
        by_pol = self._pooled(np.repeat([run.feed for run in plan.passes], plan.schedule.n_bins))
        parts.append(self._rows("polarisation", plan.design.pols, by_pol, outstanding(by_pol)))
        table = vstack([part for part in parts if len(part)])
        # A fault is strongest in the data that have it, and only diluted in those that overlap.
        excess = table["excess"].value
        order = np.argsort(-np.nan_to_num(excess, nan=-np.inf), kind="stable")
        table["rank"] = np.where(np.isfinite(excess), np.argsort(order) + 1, 0)
        return table

    @property
    def waterfall_table(self) -> QTable:
        """A row for each stretch of LST and each delay outside the wedge."""
        limits, found = self._lsts
        row, delay = np.nonzero(found.weight)
        middle = (limits[:, 0] + (limits[:, 1] - limits[:, 0]) % 24 / 2) % 24
        return QTable(
            {
                "lst": middle[row] * units.hour,
                "delay": self.spectra.setup.delays[self._delays][delay] * 1e9 * units.ns,
                "k": self._k[delay] * WAVENUMBER_UNIT,
                "power": found.values.real[row, delay] * POWER_UNIT,
                "noise": found.noise[row] * POWER_UNIT,
            }
        )

    @property
    def nights_table(self) -> QTable | None:
        """The power of the first so many nights, if there are several."""
        if self.subsets is None or self.subsets.first_nights.known.sum() < 2:
            return None
        # The noise is measured by the scatter between delays.
        if np.count_nonzero(self.subsets.first_nights.weight[-1]) < _FEWEST_DELAYS:
            return None
        found = self.subsets.first_nights
        table = QTable(
            {
                "n_nights": SubsetPowers(self.plan).counts,
                "power": found.power * POWER_UNIT,
                "noise": found.noise * POWER_UNIT,
            }
        )
        return table[found.known]
