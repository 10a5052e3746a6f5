"""Stage 4: from a design and its cuts to samples."""

import pickle
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from triadspec.errors import InputError
from triadspec.estimate.checks.injection import (
    recovery_sums,
)
from triadspec.estimate.checks.null_statistics import Products
from triadspec.estimate.checks.null_tests import NullTests
from triadspec.estimate.checks.smoothing import measure_smoothing
from triadspec.estimate.clean.cuts import Cuts
from triadspec.estimate.clean.find import find_cuts
from triadspec.estimate.diagnose.sums import SubsetPowers, SubsetSums
from triadspec.estimate.fringe.filtered import read_filtered, write_filtered
from triadspec.estimate.fringe.nights import filter_plan
from triadspec.estimate.measure.harmless import with_harmless_leakage, with_leakage
from triadspec.estimate.measure.jobs import jobs_of, measure_job
from triadspec.estimate.measure.neighbours import average_neighbours
from triadspec.estimate.measure.samples import Samples
from triadspec.estimate.measure.sizes import bytes_of_a_job
from triadspec.estimate.plan import Pass, Plan, arrange
from triadspec.estimate.results.tables import Spectra
from triadspec.estimate.select.design import Design
from triadspec.estimate.select.matching import same_sky_blocks
from triadspec.estimate.uncertainty.incoherent import Sharing
from triadspec.estimate.uncertainty.sharing import bins_in_a_mode, noise_sharing, with_shared_noise
from triadspec.estimate.windows.sums import AverageWindows, WindowSums
from triadspec.estimate.workers import Workers
from triadspec.storage.atomic import atomic_path


@dataclass(frozen=True, kw_only=True)
class Sums:
    """All that is kept of some jobs besides their samples. The sums of more jobs are added.

    Attributes
    ----------
    used : the timeline's integrations that are in any unflagged sample
    recovery : `recovery_sums` of each bin; empty without an injection
    windows, tests, subsets : those behind the window, the null tests and the diagnosis, if wanted
    """

    used: NDArray
    recovery: NDArray
    windows: WindowSums | None = None
    tests: Products | None = None
    subsets: SubsetSums | None = None

    def __add__(self, later: Self) -> Self:
        return type(self)(
            used=np.union1d(self.used, later.used),
            recovery=np.concatenate([self.recovery, later.recovery]),
            windows=self.windows and later.windows and self.windows + later.windows,
            tests=self.tests and later.tests and self.tests + later.tests,
            subsets=self.subsets and later.subsets and self.subsets + later.subsets,
        )


@dataclass(frozen=True, kw_only=True)
class Share:
    """What one of ``count`` runs of the jobs has measured. Both parts are None if it had no job.

    ``harmless_leakage`` is the plan's, which the merge then need not measure again.
    """

    index: int
    count: int
    harmless_leakage: float
    samples: Samples | None
    sums: Sums | None

    def write(self, path: Path) -> None:
        """As a pickle, which suits only a file that the same workflow reads and then deletes."""
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            pickle.dump(self, file, pickle.HIGHEST_PROTOCOL)

    @staticmethod
    def read(path: Path) -> "Share":
        with Path(path).open("rb") as file:
            return pickle.load(file)


@dataclass(frozen=True, kw_only=True)
class Measured:
    """The result of stage 4.

    Attributes
    ----------
    samples : the bins of each pass in turn, at the delays of ``plan.setup.measured``
    may_be_smoothed : whether the data can neither show nor rule out that channels were smoothed
    sharing : what the bins have in common through a transform along time
    """

    plan: Plan
    samples: Samples
    sums: Sums
    may_be_smoothed: bool = False
    sharing: Sharing = field(default_factory=Sharing)

    def spectra(self, *, every_delay: bool = False) -> Spectra:
        """The samples ready to be averaged, at the reported delays or at all that were measured."""
        samples = self.samples
        setup = self.plan.setup
        n_bins = self.plan.schedule.n_bins
        blocks = same_sky_blocks(samples.jd[:n_bins], samples.lst[:n_bins])
        blocks = np.tile(blocks, len(self.plan.passes))
        if every_delay:
            return Spectra(samples, setup.measured, blocks, self.sharing)
        return Spectra(average_neighbours(samples, setup), setup, blocks, self.sharing)


def measure(
    design: Design,
    cuts: Cuts,
    *,
    powers_only: bool = False,
    workers: int | None = 1,
    progress: bool = False,
) -> Measured:
    """Stage 4. With ``powers_only``, as for a Monte Carlo study, no estimate can be concluded."""
    crew = Workers(workers, progress)
    plan = with_harmless_leakage(_arranged(design, cuts, crew, powers_only=powers_only), crew)
    return _merged(plan, [_share_of(plan, 0, 1, crew)], crew)


def filter_for_shares(
    design: Design, cuts: Cuts, path: Path, *, workers: int | None = 1, progress: bool = False
) -> None:
    """Make the fringe filter's pass once for all shares, and write what it finds."""
    plan = arrange(design, cuts, powers_only=True)
    write_filtered(filter_plan(plan, Workers(workers, progress)), path)


def measure_share(
    design: Design,
    cuts: Cuts,
    index: int,
    count: int,
    *,
    filtered: Path | None = None,
    workers: int | None = 1,
    progress: bool = False,
) -> Share:
    """One of ``count`` shares of stage 4, counted from 0, for `merge_shares`.

    ``filtered`` is the file of `filter_for_shares`. Without it, each share filters all the nights.
    """
    crew = Workers(workers, progress)
    plan = with_harmless_leakage(_arranged(design, cuts, crew, filtered=filtered), crew)
    return _share_of(plan, index, count, crew)


def merge_shares(
    design: Design,
    cuts: Cuts,
    shares: Iterable[Share],
    *,
    filtered: Path | None = None,
    workers: int | None = 1,
    progress: bool = False,
) -> Measured:
    """What `measure` gives, from all of its shares in any order."""
    ordered = sorted(shares, key=lambda share: share.index)
    if {(s.index, s.count) for s in ordered} != {
        (n, len(ordered)) for n in range(len(ordered) or 1)
    }:
        raise InputError("The shares are not all of one measurement. Measure them again.")
    crew = Workers(workers, progress)
    plan = _arranged(design, cuts, crew, filtered=filtered)
    plan = with_leakage(plan, ordered[0].harmless_leakage)
    return _merged(plan, ordered, crew)


def _arranged(
    design: Design,
    cuts: Cuts,
    crew: Workers,
    *,
    powers_only: bool = False,
    filtered: Path | None = None,
) -> Plan:
    if design.method.injection and cuts.with_signal is None and not powers_only:
        # A season keeps its cuts when only the injection is turned on.
        found = find_cuts(design, workers=crew.count, progress=crew.progress)
        assert found.with_signal is not None
        cuts = replace(cuts, with_signal=cuts | found.with_signal, phase_rms=found.phase_rms)
    plan = arrange(design, cuts, powers_only=powers_only)
    return replace(plan, filtered=read_filtered(filtered) if filtered else filter_plan(plan, crew))


def _share_of(plan: Plan, index: int, count: int, crew: Workers) -> Share:
    jobs = jobs_of(plan)
    jobs = jobs[len(jobs) * index // count : len(jobs) * (index + 1) // count]
    windows = None if plan.powers_only else AverageWindows(plan.setup)
    tests = NullTests(plan) if plan.design.method.null_tests and not plan.powers_only else None
    subsets = SubsetPowers(plan) if tests and plan.halves != "none" else None

    def work(job: tuple[Pass, slice]) -> tuple[Samples, Sums]:
        found, injected = measure_job(plan, *job)
        weights = found.samples.joint_weight
        return found.samples, Sums(
            used=found.used,
            recovery=recovery_sums(found.samples, injected) if injected else np.zeros((0, 2)),
            windows=windows.sums_of(found.groups, weights, found.leg_weights) if windows else None,
            tests=tests.sums_of(found) if tests else None,
            subsets=subsets.sums_of(found) if subsets else None,
        )

    n_bins = sum(np.ptp(plan.schedule.bin[span]) + 1 for _, span in jobs)
    samples, sums = _joined(crew.run(work, jobs, bytes_of_a_job(plan)), n_bins)
    leakage = plan.setup.harmless_leakage
    return Share(index=index, count=count, harmless_leakage=leakage, samples=samples, sums=sums)


def _joined(
    parts: Iterable[tuple[Samples, Sums]], n_bins: int
) -> tuple[Samples | None, Sums | None]:
    """The samples of parts that have so many bins in all, one after another, and their sums."""
    samples = total = None
    filled = 0
    for own, sums in parts:
        if own.jd.size == n_bins:
            samples = own
        else:
            samples = samples or own.with_room(n_bins)
            samples.put(filled, own)
        filled += own.jd.size
        total = sums if total is None else total + sums
    if filled != n_bins:
        raise InputError(
            "The shares were measured with other data or settings. Measure them again."
        )
    return samples, total


def _merged(plan: Plan, shares: list[Share], crew: Workers) -> Measured:
    """If the data show that the channels were smoothed, the data are measured again with that."""
    parts = ((share.samples, share.sums) for share in shares if share.samples and share.sums)
    samples, sums = _joined(parts, plan.schedule.n_bins * len(plan.passes))
    assert samples is not None and sums is not None
    shares.clear()
    factors = noise_sharing(samples, plan.setup.measured)
    sharing = Sharing(
        noise=max(bins_in_a_mode(samples, plan.setup), factors.max()),
        signal=1.0 if plan.filtered is None else plan.filtered.fewer_modes,
    )
    samples = with_shared_noise(samples, factors)
    measured = Measured(plan=plan, samples=samples, sums=sums, sharing=sharing)
    design = plan.design
    if (
        design.method.channel_response != "auto"
        or plan.powers_only
        or plan.setup.channels.smoothing
    ):
        return measured
    smoothing = measure_smoothing(measured.spectra(every_delay=True))
    if not smoothing:
        return replace(measured, may_be_smoothed=smoothing is None)
    del measured, samples
    channels = replace(design.setup.channels, smoothing=smoothing)
    design = replace(design, setup=replace(design.setup, channels=channels))
    return measure(design, plan.cuts, workers=crew.count, progress=crew.progress)
