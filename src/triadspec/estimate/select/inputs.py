"""What the estimator starts from, whether that came from files, arrays or a store."""

from dataclasses import astuple, dataclass, field, fields

import numpy as np
from astropy.table import QTable
from numpy.typing import NDArray

from triadspec.errors import Advice, Spelling
from triadspec.estimate.core.transform import Transform
from triadspec.estimate.fringe.survey import Survey
from triadspec.estimate.options import Method
from triadspec.estimate.select.scale import ScaleSource
from triadspec.instrument.beam import Beam
from triadspec.visibilities.arrays import Source
from triadspec.visibilities.recording import Recording


@dataclass(frozen=True)
class Dropped:
    """A row of the list of what was left out.

    ``kind`` is file, night, lst, antenna, baseline, triad or channel, and ``name`` says which.
    ``pol`` and ``nights`` say where it was dropped.
    """

    kind: str
    name: str
    pol: str
    nights: str
    reason: str


@dataclass(frozen=True, kw_only=True)
class Feed:
    """One polarisation of the data, its second half and its model. ``omega_pp`` is in sr.

    ``scale`` says where V_eff comes from, and ``transforms`` is what the halves have gone through.
    ``survey`` is of the halves before that.
    If they were averaged in time, ``first_lst`` is that of their first integration before, in
    hours, and ``drift_loss`` is the larger half's `Drift.loss`.
    """

    data: Recording
    omega_pp: float
    scale: ScaleSource
    survey: Survey
    cross: Recording | None = None
    model: Source | None = None
    beam: Beam | None = None
    transforms: tuple[Transform, ...] = ()
    first_lst: float | None = None
    drift_loss: float | None = None

    @property
    def pol(self) -> str:
        return self.data.pol

    @property
    def halves(self) -> list[Recording]:
        """The data, and any second half."""
        return [self.data] if self.cross is None else [self.data, self.cross]

    @property
    def calibrated(self) -> bool:
        return all(half.calibrated for half in self.halves)


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """The result of stage 1. Every feed has the same band, and the same integrations.

    ``given`` is the method as the user gave it, and ``method`` has the recipe's choices so far.
    """

    feeds: list[Feed]
    given: Method
    method: Method
    notes: list[str] = field(default_factory=list)
    dropped: list[Dropped] = field(default_factory=list)


def night_ranges(nights: NDArray) -> str:
    """Ascending nights as text.

    >>> night_ranges(np.array([2458116, 2458117, 2458118, 2458120]))
    '2458116-2458118, 2458120'
    """
    runs = np.split(nights, np.flatnonzero(np.diff(nights) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if run.size > 1 else str(run[0]) for run in runs)


def dropped_table(rows: list[Dropped], spelling: Spelling) -> QTable:
    """The list as a table, with the gravest kinds first."""
    order = ["file", "night", "antenna", "baseline", "triad", "lst", "channel"]
    names = [column.name for column in fields(Dropped)]
    ranked = sorted(dict.fromkeys(rows), key=lambda row: order.index(row.kind))
    spelt = [(*astuple(row)[:-1], str(Advice(row.reason, spelling))) for row in ranked]
    return QTable(rows=spelt or None, names=names, dtype=[str] * 5)
