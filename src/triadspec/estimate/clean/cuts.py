"""What the cleaning of a field drops, and the list of it for the user."""

from dataclasses import astuple, dataclass, fields, replace
from typing import Self

import numpy as np
from astropy.table import Table
from numpy.typing import NDArray

from triadspec.estimate.storable import Storable
from triadspec.season.field import Field
from triadspec.season.store import Phases, columns_of


@dataclass(frozen=True, kw_only=True)
class Cuts(Storable):
    """Masks of what is dropped, for the P polarisations, N nights and I integrations of a `Field`.

    Attributes
    ----------
    triads : (M, 3) the antennas of the triads, in ascending order
    bad_night : (N,)
    bad_triad : (P, N, M), which includes the triads of bad antennas, and those with no data
    bad_time : (P, I), which includes the bad nights
    bad_channel : (P, I, n_channels)
    """

    triads: NDArray
    bad_night: NDArray
    bad_triad: NDArray
    bad_time: NDArray
    bad_channel: NDArray

    def __or__(self, other: Self) -> Self:
        """What either drops."""
        masks = {name: mask for name, mask in vars(self).items() if name != "triads"}
        return replace(self, **{name: mask | vars(other)[name] for name, mask in masks.items()})

    def bad_spectra(self, field: Field, pol: str, times: NDArray, triads: NDArray) -> NDArray:
        """A mask (n_times, n_triads) of the spectra that are dropped whole."""
        number = field.pols.index(pol)
        bad = self.bad_triad[number][np.ix_(field.night[times], columns_of(self.triads, triads))]
        return bad | self.bad_time[number, times, None]

    def applied(self, field: Field, phases: Phases) -> Phases:
        """A reader like ``phases``, which gives NaN for all that is dropped."""

        def cleaned(pol: str, times: NDArray, triads: NDArray) -> NDArray:
            values = phases(pol, times, triads)
            values[self.bad_spectra(field, pol, times, triads)] = np.nan
            time, channel = np.nonzero(self.bad_channel[field.pols.index(pol), times])
            values[time, :, channel] = np.nan
            return values

        return cleaned


@dataclass(frozen=True)
class Dropped:
    """A row of the list.

    ``kind`` is file, night, lst, antenna, triad or channel, and ``name`` says which. ``pol`` and
    ``nights`` say where it was dropped.
    """

    kind: str
    name: str
    pol: str
    nights: str
    reason: str


def night_ranges(nights: NDArray) -> str:
    """Ascending nights as text.

    >>> night_ranges(np.array([2458116, 2458117, 2458118, 2458120]))
    '2458116-2458118, 2458120'
    """
    runs = np.split(nights, np.flatnonzero(np.diff(nights) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if run.size > 1 else str(run[0]) for run in runs)


def dropped_table(rows: list[Dropped]) -> Table:
    """The list as a table, with the gravest kinds first."""
    order = ["file", "night", "antenna", "triad", "lst", "channel"]
    names = [column.name for column in fields(Dropped)]
    ranked = [astuple(row) for row in sorted(rows, key=lambda row: order.index(row.kind))]
    return Table(rows=ranked or None, names=names, dtype=[str] * len(names))
