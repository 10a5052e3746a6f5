"""Which integrations go together: halves, the model, and bins of LST."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from triadspec.cosmology import SPEED_OF_LIGHT
from triadspec.errors import InputError
from triadspec.instrument.band import Band
from triadspec.instrument.site import SIDEREAL_DAY
from triadspec.instrument.triads import Triad
from triadspec.visibilities.arrays import Source

_DAY = 86400.0


def _seconds(lst: NDArray) -> NDArray:
    return (np.asarray(lst, dtype=float) * 3600 % _DAY % _DAY)[:, None]


def match_lsts(data: Source, other: Source, tolerance: float, *, exclusive: bool) -> NDArray:
    """For each integration of ``data``, the index of the nearest in LST in ``other``, or −1.

    ``tolerance`` is in seconds of LST. Among equally near ones the nearest date wins. With
    ``exclusive`` each partner is used once, so that no noise enters two samples.
    """
    ours, theirs = (KDTree(_seconds(source.lst), boxsize=_DAY) for source in (data, other))
    near = ours.sparse_distance_matrix(theirs, tolerance, output_type="ndarray")
    days_apart = np.abs(data.jd[near["i"]] - other.jd[near["j"]])
    partner = np.full(len(data.jd), -1)
    taken = np.zeros(len(other.jd), dtype=bool)
    for i, j, _ in near[np.lexsort((near["v"], days_apart, np.rint(near["v"])))].tolist():
        if partner[i] < 0 and not taken[j]:
            partner[i], taken[j] = j, exclusive
    return partner


def _span(source: Source) -> str:
    return f"{source.lst[0]:.3f} h to {source.lst[-1]:.3f} h"


@dataclass(frozen=True)
class Schedule:
    """Indices of the matched integrations in each source, sorted by bin, and each bin's start.

    ``drift`` is the mean square, in s², of the LST between the integrations that are multiplied.
    """

    data: NDArray
    cross: NDArray | None
    model: NDArray | None
    starts: NDArray
    notes: list[str]
    drift: float = 0.0

    def drift_notes(self, triads: Sequence[Triad], band: Band) -> list[str]:
        """A warning, if the sky moves enough between those integrations to lose some signal."""
        east = max(np.abs(triad.vectors[:, 0]).max() for triad in triads)
        # The fastest fringes, in rad/s: those of an equatorial field on the meridian.
        rate = (2 * np.pi) ** 2 / SIDEREAL_DAY * east * band.centre / SPEED_OF_LIGHT
        loss = 1 - np.exp(-(rate**2) * self.drift / 2)
        message = (
            f"The sky drifts between the integrations that are combined: the longest east-west "
            f"baseline, {east:.0f} m, may lose up to {loss:.0%} of its signal, which is not "
            "corrected. Use shorter bins of LST, or halves that are closer in LST."
        )
        return [message] if loss > 0.02 else []


def same_sky_blocks(jd: NDArray, lst: NDArray) -> NDArray:
    """Label integrations so that the same LST on other nights, which sees the same sky, matches."""
    step = np.median(np.diff(np.sort(jd))) * _DAY if jd.size > 1 else 1.0
    width = float(np.clip(step, 1e-3, 60))
    return np.floor(((lst - lst[0]) * 3600 + width / 2) % _DAY / width)


def make_schedule(
    data: Source,
    *,
    cross: Source | None,
    model: Source | None,
    alternate: bool,
    lst_bin: float | None,
    tolerance: float,
) -> Schedule:
    """Pair integrations by LST and bin them. ``lst_bin`` and ``tolerance`` are in seconds."""
    n_times = len(data.jd)
    keep, notes = np.ones(n_times, dtype=bool), []
    partners: dict[str, NDArray] = {}
    if alternate:
        partners["cross"] = _next_integrations(data.jd, tolerance)
        keep = partners["cross"] >= 0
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
        offset = np.abs((other.lst[partners[role][keep]] - data.lst[keep] + 12) % 24 - 12) * 3600
        if offset.max() > 1:
            notes.append(f"The {label} is matched to within {offset.max():.1f} s of LST.")

    times = np.flatnonzero(keep)
    starts = np.arange(times.size)
    if lst_bin is not None:
        # The first integration sits at the centre of a bin, so that the same LST on other nights
        # cannot fall on the far side of an edge.
        since_first = (data.lst[times] - data.lst[times[0]]) * 3600
        number = np.floor((since_first + lst_bin / 2) % _DAY / lst_bin)
        times = times[np.argsort(number, kind="stable")]
        starts = np.unique(np.sort(number), return_index=True)[1]
    chosen = {role: partner[times] for role, partner in partners.items()}
    lsts = [data.lst[times], (cross or data).lst[chosen.get("cross", times)]]
    drift = _mean_square_separation(lsts, starts)
    return Schedule(times, chosen.get("cross"), chosen.get("model"), starts, notes, drift)


def _mean_square_separation(lsts: list[NDArray], starts: NDArray) -> float:
    """Of the first half's LSTs from the second's, over every pair within each bin, in s²."""
    counts = np.diff(np.append(starts, lsts[0].size))
    first, second = (((x - np.repeat(lsts[0][starts], counts) + 12) % 24 - 12) * 3600 for x in lsts)
    a, b, squares = (
        np.add.reduceat(x, starts) / counts for x in (first, second, first**2 + second**2)
    )
    return float(np.mean(squares - 2 * a * b))


def _next_integrations(jd: NDArray, tolerance: float) -> NDArray:
    """Pair each integration with the next, if that follows within ``tolerance`` seconds."""
    partner = np.full(len(jd), -1)
    order, position = np.argsort(jd), 0
    while position < len(jd) - 1:
        first, second = order[position : position + 2]
        close = (jd[second] - jd[first]) * _DAY <= tolerance
        partner[first] = second if close else -1
        position += 2 if close else 1
    return partner
