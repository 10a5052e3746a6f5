"""Which integrations go together: halves, the model, and bins of LST."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from triadspec.errors import InputError
from triadspec.estimate.options import Method
from triadspec.estimate.select.inputs import Feed
from triadspec.estimate.select.pointings import point_alike, sky_bins
from triadspec.visibilities.arrays import Source
from triadspec.visibilities.times import DAY, night_numbers


def _seconds(lst: NDArray) -> NDArray:
    return (np.asarray(lst, dtype=float) * 3600 % DAY % DAY)[:, None]


def match_lsts(data: Source, other: Source, tolerance: float, *, exclusive: bool) -> NDArray:
    """For each integration of ``data``, the index of the nearest in LST in ``other``, or −1.

    ``tolerance`` is in seconds of LST. Among equally near ones the nearest date wins. With
    ``exclusive`` each partner is used once, so that no noise enters two samples.
    """
    partner = np.full(len(data.jd), -1)
    taken = np.zeros(len(other.jd), dtype=bool)
    # Simultaneous integrations would win anyway. Settling them first spares comparing every night
    # with every other.
    _, ours, theirs = np.intersect1d(data.jd, other.jd, return_indices=True)
    same = np.abs(data.lst[ours] - other.lst[theirs]) * 3600 < min(tolerance, 0.01)
    partner[ours[same]] = theirs[same]
    taken[theirs[same]] = exclusive
    waiting = np.flatnonzero(partner < 0)
    trees = [KDTree(_seconds(lst), boxsize=DAY) for lst in (data.lst[waiting], other.lst)]
    near = trees[0].sparse_distance_matrix(trees[1], tolerance, output_type="ndarray")
    near["i"] = waiting[near["i"]]
    days_apart = np.abs(data.jd[near["i"]] - other.jd[near["j"]])
    for i, j, _ in near[np.lexsort((near["v"], days_apart, np.rint(near["v"])))].tolist():
        if partner[i] < 0 and not taken[j]:
            partner[i] = j
            taken[j] = exclusive
    return partner


def _span(source: Source) -> str:
    return f"{source.lst[0]:.3f} h to {source.lst[-1]:.3f} h"


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """The integrations to use, sorted by bin of LST and then by half.

    Attributes
    ----------
    time : each one's index
    bin : its bin, counted from 0
    half : 0 or 1. If there are two halves, every bin has both.
    model : the index of its model's integration; None without a model
    """

    time: NDArray
    bin: NDArray
    half: NDArray
    model: NDArray | None
    notes: list[str]

    @property
    def n_bins(self) -> int:
        return int(self.bin[-1]) + 1

    @property
    def n_halves(self) -> int:
        return int(self.half.max()) + 1

    def rearranged(self, half: NDArray, jd: NDArray, notes: list[str]) -> Self:
        """The same bins with other halves, each in order of date. A ``half`` of −1 drops."""
        order = np.lexsort((jd[self.time], half, self.bin))
        order = order[half[order] >= 0]
        return type(self)(
            time=self.time[order],
            bin=np.unique(self.bin[order], return_inverse=True)[1],
            half=half[order],
            model=None if self.model is None else self.model[order],
            notes=self.notes + notes,
        )


def same_sky_blocks(jd: NDArray, lst: NDArray) -> NDArray:
    """Label integrations so that the same LST on other nights, which sees the same sky, matches."""
    step = np.median(np.diff(np.sort(jd))) * DAY if jd.size > 1 else 1.0
    width = float(np.clip(step, 1e-3, 60))
    return np.floor(((lst - lst[0]) * 3600 + width / 2) % DAY / width)


def deals_integrations(feed: Feed, method: Method) -> bool:
    """Whether successive integrations go into different halves."""
    one_night = np.ptp(night_numbers(feed.data.jd, feed.data.location)) == 0
    dealt = method.lst_bin is not None and (method.halves == "integrations" or one_night)
    return feed.cross is None and bool(dealt or method.alternate)


def match_integrations(feed: Feed, method: Method) -> Schedule:
    """Pair integrations by LST, and bin them. Without pairs, all are in one half as yet."""
    data = feed.data
    cross = feed.cross
    model = feed.model
    tolerance = method.lst_tolerance
    n_times = len(data.jd)
    keep = np.ones(n_times, dtype=bool)
    notes = []
    partners: dict[str, NDArray] = {}
    if method.alternate:
        partners["cross"] = _next_integrations(data.jd, tolerance)
        keep = (partners["cross"] >= 0) & point_alike(data, data, partners["cross"], feed.omega_pp)
        if not keep.any():
            raise InputError(
                f"No two successive integrations lie within {tolerance:g} s, so alternate ones "
                "cannot be crossed. Raise the LST tolerance, or give a second half."
            )
        if unpaired := n_times - 2 * int(keep.sum()):
            notes.append(f"Dropped {unpaired} of {n_times} integrations: no neighbour to cross.")
    for role, label, other in (("cross", "second half", cross), ("model", "model", model)):
        if other is None:
            continue
        partners[role] = match_lsts(data, other, tolerance, exclusive=role == "cross")
        lost = keep & (partners[role] < 0)
        keep = keep & ~lost
        if not keep.any():
            raise InputError(
                f"The {label} (LST {_span(other)}) has no integration within {tolerance:g} s of "
                f"the data's (LST {_span(data)}). Give one that overlaps, or raise the tolerance."
            )
        if lost.any():
            notes.append(
                f"Dropped {lost.sum()} of {n_times} integrations: the {label} has none within "
                f"{tolerance:g} s of their LST."
            )
        # A model without a pointing is taken to have the data's.
        if role == "cross" or other.pointing is not None:
            keep = _pointing_alike(feed, other, partners[role], keep, label, notes)
        offset = np.abs((other.lst[partners[role][keep]] - data.lst[keep] + 12) % 24 - 12) * 3600
        if offset.max() > 1:
            notes.append(f"The {label} is matched to within {offset.max():.1f} s of LST.")

    times = np.flatnonzero(keep)
    bins = np.arange(times.size)
    if method.lst_bin is not None:
        first = data.lst[times[0]] if feed.first_lst is None else feed.first_lst
        bins = sky_bins(data, method.lst_bin, first, feed.omega_pp)[times]
    models = partners["model"][times] if model is not None else times
    if "cross" in partners:
        half = np.repeat([0, 1], times.size)
        times = np.concatenate([times, partners["cross"][times]])
        bins = np.tile(bins, 2)
        models = np.tile(models, 2)
    else:
        half = np.zeros(times.size, dtype=int)
    order = np.lexsort((half, bins))
    return Schedule(
        time=times[order],
        bin=np.unique(bins[order], return_inverse=True)[1],
        half=half[order],
        model=None if model is None else models[order],
        notes=notes,
    )


def _pointing_alike(
    feed: Feed, other: Source, partner: NDArray, keep: NDArray, label: str, notes: list[str]
) -> NDArray:
    """Those of the integrations to ``keep`` whose partners point at the same sky."""
    alike = keep & point_alike(feed.data, other, partner, feed.omega_pp)
    if not alike.any():
        raise InputError(
            f"The {label} has another pointing than the data at the same LSTs, so it sees another "
            "sky. Give one with the same pointing, or state both with [[reading.pointing]]."
        )
    if lost := np.sum(keep & ~alike):
        notes.append(f"Dropped {lost} of {keep.size} integrations: the {label} points elsewhere.")
    return alike


def _next_integrations(jd: NDArray, tolerance: float) -> NDArray:
    """Pair each integration with the next, if that follows within ``tolerance`` seconds."""
    partner = np.full(len(jd), -1)
    order = np.argsort(jd)
    position = 0
    while position < len(jd) - 1:
        first, second = order[position : position + 2]
        close = (jd[second] - jd[first]) * DAY <= tolerance
        partner[first] = second if close else -1
        position += 2 if close else 1
    return partner
