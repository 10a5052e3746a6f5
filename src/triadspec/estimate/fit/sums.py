"""All that the fit sums in one job."""

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.fit.against_model import ModelLegs
from triadspec.estimate.fit.baselines import BaselineSums
from triadspec.estimate.fit.quantities import SUMS
from triadspec.estimate.fit.rows import GroupRows
from triadspec.estimate.measure.chunk import summing
from triadspec.estimate.measure.filling import FilledAverages
from triadspec.estimate.measure.group import VisibilityPowers
from triadspec.estimate.measure.opening import Job
from triadspec.estimate.measure.phases import phase_gaps
from triadspec.estimate.observables.visibilities import VisibilitySums
from triadspec.estimate.select.design import Piece
from triadspec.instrument.closures import KINDS


class JobSums:
    """The sums of each of the ``groups``, by its index. ``model`` is None if none was given."""

    def __init__(self, job: Job, indices: list[int]) -> None:
        self._job = job
        self._feed = job.plan.design.feeds[job.run.feed]
        self._baselines = BaselineSums(job)
        self.model = ModelLegs(job) if self._feed.scale.has_model else None
        self.groups = {}
        for index in indices:
            kind = SUMS[KINDS[job.setup.triads[index].kind]]
            self.groups[index] = kind(job, GroupRows(job, index), self._baselines)
        with_visibilities = self._feed.calibrated and job.cuts is job.plan.cuts
        self._vis = {index: VisibilitySums(job, index) for index in indices if with_visibilities}

    def _visibilities(self, some: slice, piece: Piece) -> NDArray:
        """With the gains out of their amplitudes as far as they can be, and cut channels NaN."""
        visibilities = self._job.reader.normalised(piece)
        cut = self._job.cuts.bad_channel[piece.feed, piece.times]
        if cut.any():
            visibilities = np.where(cut[:, None], np.nan, visibilities)
        keeps_gains = any(not (half.calibrated or half.autos) for half in self._feed.halves)
        if self.model is not None and keeps_gains:
            return self.model.equalised(some, visibilities)
        return visibilities

    def add(self, some: slice, piece: Piece) -> None:
        """Add the next of `Cells.pieces`."""
        visibilities = self._visibilities(some, piece)
        lacking = np.isnan(visibilities.real)
        # Only a missing autocorrelation or model flags more than the closure quantities show.
        if not (lacking != np.isnan(piece.visibilities.real)).any():
            lacking = None
        rows = {n: sums.rows.add(some, piece, lacking) for n, sums in self.groups.items()}

        # A baseline counts wherever any closure quantity that it is in does.
        used = np.zeros(visibilities.shape[:2], dtype=bool)
        for index, own in rows.items():
            time, member = np.nonzero(own.weight.reshape(len(used), -1))
            used[time[:, None], self.groups[index].rows.columns[member]] = True
        power = self._baselines.add(some, visibilities, used)
        for index, own in rows.items():
            self.groups[index].add(own, visibilities, power)
            if self._vis:
                flags = self.groups[index].rows.flags[own.part]
                self._vis[index].add(piece, own.part, flags, own.to_cells)

    def visibility_powers(self, index: int, same_modes: NDArray) -> VisibilityPowers | None:
        """The estimate from a group's visibilities, which no fit touches. None for raw data."""
        if not self._vis:
            return None
        setup, cells, rows = self._job.setup, self._job.cells, self.groups[index].rows
        slot = np.repeat((cells.half * rows.labels.n_bins + cells.bin)[cells.starts], cells.n_folds)
        to_halves = summing(slot, rows.in_slots.size, 1 / np.maximum(rows.in_slots, 1e-300)[slot])
        like = FilledAverages(
            taper=setup.taper,
            step=setup.step,
            n_bins=rows.labels.n_bins,
            gaps=phase_gaps(rows.flags, rows.triad, setup),
            rows=rows.labels,
            share=rows.share,
        )
        return self._vis[index].powers(to_halves, rows.flags, like, same_modes)
