"""Which triads the data can form."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from triadspec.errors import InputError
from triadspec.instrument.array import AntennaArray, Pair, ordered
from triadspec.instrument.redundancy import TriadGroup, redundant_groups, single_groups
from triadspec.instrument.triads import (
    TOLERANCE,
    Triad,
    has_shape,
    independent_triads,
    triads_of_shape,
)
from triadspec.visibilities.arrays import Source, cross_pairs
from triadspec.visibilities.averaged import Representatives, holds_copies, looks_compressed
from triadspec.visibilities.observation import Observation

MAX_TRIADS = 100_000
_SCAN_BYTES = 100e6
_AVERAGED = (
    "The data are redundantly averaged: triads are closed from one baseline of each group, and "
    "each is used once. Such closure phases depend on the calibration, and on every antenna that "
    "went into the averages."
)
_PERHAPS_AVERAGED = (
    "The data hold one baseline of each redundant group. If those are calibrated averages, give "
    "--redundantly-averaged."
)

Sources = Mapping[str, tuple[Source, NDArray]]
Names = Sequence[str | Sequence[int]]


def live_baselines(source: Source, times: NDArray, among: Iterable[Pair]) -> set[Pair]:
    """The baselines (i < j) that have any unflagged data. Reads no more than it must."""
    waiting = sorted(cross_pairs(source) & set(among))
    live: set[Pair] = set()
    start, step = 0, 1
    while waiting and start < len(times):
        data = source.read(times[start : start + step], waiting).data
        seen = np.isfinite(data).any(axis=(0, 2))
        live |= {pair for pair, alive in zip(waiting, seen, strict=True) if alive}
        waiting = [pair for pair in waiting if pair not in live]
        start += step
        step = max(1, int(_SCAN_BYTES / (16 * source.band.n_channels * max(len(waiting), 1))))
    return live


def require_three_antennas(data: Source) -> None:
    """Refuse data that cannot close a loop."""
    if len(data.array.numbers) < 3:
        raise InputError(
            f"The data have {len(data.array.numbers)} antennas with cross-correlations, and a "
            "closure phase needs three."
        )


def require_same_array(data: Source, other: Source, label: str) -> None:
    """Refuse a second source whose antenna numbers mean other antennas."""
    shared = [number for number in data.array.numbers if number in other.array.positions]
    if len(shared) < 3:
        raise InputError(
            f"The {label} shares {len(shared)} antenna numbers with the data. Give one for the "
            "same array, with the same numbering."
        )
    pairs = [(shared[0], number) for number in shared[1:]]
    offsets = np.linalg.norm(data.array.vectors(pairs) - other.array.vectors(pairs), axis=1)
    if offsets.max() > TOLERANCE:
        raise InputError(
            f"Baseline {pairs[offsets.argmax()]} differs by {offsets.max():.1f} m between the "
            f"data and the {label}. Give one for the same array, with the same numbering."
        )


@dataclass(frozen=True)
class Selection:
    """The groups of triads to estimate, and the triads left out with the reason for each."""

    groups: list[TriadGroup]
    dropped: dict[str, str]
    notes: list[str]


def select_groups(
    sources: Sources, named: Names | None, shapes: Sequence[str] | None, *, redundant: bool
) -> Selection:
    """The first stage: the triads that have data, alone or in ``redundant`` groups.

    ``sources`` holds the ``data`` and its companions, each with its integrations in use.
    """
    data, times = sources["data"]
    averaged = data.redundantly_averaged if isinstance(data, Observation) else None
    hints = []
    if averaged is None and looks_compressed(data):
        # Raw baselines of different antennas have different gains, and close no loop.
        averaged = data.calibrated
        if not averaged:
            hints.append(_PERHAPS_AVERAGED)
    if averaged is None:
        averaged = holds_copies(data, times, has_halves="second half" in sources)
    if averaged:
        groups, dropped = _representative_groups(sources, named, shapes, redundant)
        return Selection(groups, dropped, [_AVERAGED, *dropped_triad_notes(dropped)])
    try:
        triads, dropped = select_triads(sources, named, shapes)
    except InputError as error:
        raise InputError(" ".join([str(error), *hints])) from None
    groups = redundant_groups(triads) if redundant else single_groups(triads)
    return Selection(groups, dropped, dropped_triad_notes(dropped) + hints)


def _wanted_triads(
    array: AntennaArray, named: Names | None, shapes: Sequence[str] | None
) -> tuple[list[Triad] | None, dict[str, str]]:
    """The triads asked for, or None for the default; and the named ones of another shape."""
    wanted, dropped = None, {}
    if named:
        unique = {triad.name: triad for triad in (Triad.of(array, name) for name in named)}
        wanted = [t for t in unique.values() if not shapes or has_shape(t, shapes)]
        dropped = {name: "not of the shape" for name, t in unique.items() if t not in wanted}
    elif shapes:
        wanted = triads_of_shape(array, shapes, MAX_TRIADS)
    if wanted == []:
        raise InputError(f"No triad has the shape {' or '.join(shapes or ())}. Choose another.")
    return wanted, dropped


@dataclass(frozen=True)
class _Baselines:
    """The baselines (i < j) with data in every source, and what is known of the others.

    ``left_out`` gives the reason for those set aside, and ``where`` names the source that lacks
    each of the rest, in words that end a sentence.
    """

    live: set[Pair]
    left_out: dict[Pair, str]
    where: dict[Pair, str]


def _survey(sources: Sources, wanted: set[Pair]) -> _Baselines:
    left_out: dict[Pair, str] = {}
    for source, _ in sources.values():
        if isinstance(source, Observation):
            left_out = source.left_out | left_out
    live, where = wanted - left_out.keys(), dict[Pair, str]()
    if not live:
        raise InputError(f"No wanted baseline is left: {left_out[min(wanted)]}. Choose others.")
    for label, (source, times) in sources.items():
        before, live = live, live_baselines(source, times, live)
        where |= dict.fromkeys(before - live, "" if label == "data" else f" in the {label}")
    if not live and not wanted & left_out.keys():
        raise InputError(
            "Everything is flagged: no wanted baseline has any data in this band that are "
            "unflagged, finite and non-zero, apart from any with nsample 0. Choose another band, "
            "triad or file."
        )
    return _Baselines(live, left_out, where)


def _no_closed_loop(dropped: dict[str, str]) -> InputError:
    name, reason = dropped.popitem()
    return InputError(
        f"No triad has data on all three of its baselines (for {name}, {reason}). A closure "
        "phase needs a closed loop."
    )


def select_triads(
    sources: Sources, named: Names | None, shapes: Sequence[str] | None
) -> tuple[list[Triad], dict[str, str]]:
    """The triads to estimate, and the names of those left out with the reason for each."""
    data = sources["data"][0]
    array, held = data.array, cross_pairs(data)
    wanted, dropped = _wanted_triads(array, named, shapes)
    legs = set(array.pairs) if wanted is None else {ordered(x) for t in wanted for x in t.legs}
    baselines = _survey(sources, legs)
    live, where = baselines.live, baselines.where
    if wanted is None:
        wanted = independent_triads(array, _reference_antenna(array, live))

    degree = Counter(number for pair in live for number in pair)
    triads = []
    for triad in wanted:
        lacking = [ordered(leg) for leg in triad.legs if ordered(leg) not in live]
        reasons = [baselines.left_out[leg] for leg in lacking if leg in baselines.left_out]
        dead = [number for number in triad.antennas if not degree[number]]
        if not lacking:
            triads.append(triad)
        elif reasons:
            dropped[triad.name] = reasons[0]
        elif dead:
            dropped[triad.name] = f"antenna {dead[0]} has no usable data{where[lacking[0]]}"
        else:
            state = "has no usable data" if lacking[0] in held else "is missing"
            dropped[triad.name] = "baseline {}-{} ".format(*lacking[0]) + state + where[lacking[0]]
    if not triads:
        raise _no_closed_loop(dropped)
    return triads, dropped


def _representative_groups(
    sources: Sources, named: Names | None, shapes: Sequence[str] | None, redundant: bool
) -> tuple[list[TriadGroup], dict[str, str]]:
    """Groups of one member each, whose legs are the baselines that stand for the triad's.

    Only triads that the user names may repeat a loop, and those then share their noise.
    """
    data = sources["data"][0]
    wanted, dropped = _wanted_triads(data.array, named, shapes)
    live = _survey(sources, cross_pairs(data)).live
    if not live:
        raise InputError("No baseline with data is left. Choose another band, or other antennas.")
    if wanted is None:
        wanted = independent_triads(data.array, min(live)[0])
    if not named:
        # The first triad names the loop, and should be of antennas that are known to be there.
        observed = {number for pair in live for number in pair}
        wanted.sort(key=lambda triad: len(set(triad.antennas) - observed))
    found = Representatives(data.array, live).of(np.concatenate([t.vectors for t in wanted]))

    groups, loops, open_triads = [], set(), {}
    for index, triad in enumerate(wanted):
        legs = [leg for leg in found[3 * index : 3 * index + 3] if leg is not None]
        loop = tuple(sorted(ordered(leg) for leg in legs))
        if len(legs) < 3:
            open_triads[triad.name] = "the redundantly averaged data lack one of its baselines"
        elif loop not in loops or (named and not redundant):
            loops.add(loop)
            groups.append(TriadGroup(triad, [legs]))
    if not groups:
        raise _no_closed_loop(open_triads)
    return groups, dropped | open_triads if named else dropped


def _reference_antenna(array: AntennaArray, live: set[Pair]) -> int:
    """The lowest-numbered antenna that closes any triangle of live baselines."""
    neighbours: dict[int, set[int]] = {number: set() for number in array.numbers}
    for i, j in live:
        neighbours[i].add(j)
        neighbours[j].add(i)
    closing = (n for n, near in neighbours.items() if any(near & neighbours[m] for m in near))
    return next(closing, array.numbers[0])


def dropped_triad_notes(dropped: dict[str, str]) -> list[str]:
    """One sentence for each cause; summary.json lists every triad."""
    by_cause: dict[str, list[str]] = {}
    for name, cause in dropped.items():
        by_cause.setdefault(cause, []).append(name)
    return [
        f"Left out {', '.join(names[:12])}"
        + (f" and {len(names) - 12} more" if len(names) > 12 else "")
        + f": {cause}."
        for cause, names in by_cause.items()
    ]
