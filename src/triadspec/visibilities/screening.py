"""Setting aside the antennas and baselines that would spoil an estimate."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from triadspec.errors import InputError, counted
from triadspec.instrument.array import Pair
from triadspec.visibilities.arrays import cross_pairs
from triadspec.visibilities.conjugates import find_conjugates
from triadspec.visibilities.fringes import MAX_LOSS, longest_safe_baseline
from triadspec.visibilities.health import Health, dead_antennas
from triadspec.visibilities.recording import Recording
from triadspec.visibilities.spells import Spells
from triadspec.visibilities.times import night_numbers

# With more than this share of its baselines conjugated, they may be most of a small redundant
# group, whose sound members would then be blamed.
_MOST_CONJUGATED = 0.1


def listed(numbers: Iterable[int | str]) -> str:
    """Numbers as in a sentence.

    >>> listed([3, 5, 8])
    '3, 5 and 8'
    """
    *most, last = (str(number) for number in numbers)
    return f"{', '.join(most)} and {last}" if most else last


def _antennas(numbers: list[int]) -> str:
    return f"{'antennas' if len(numbers) > 1 else 'antenna'} {listed(numbers)}"


def baselines(pairs: list[Pair]) -> str:
    """Baselines as in a sentence."""
    names = listed(f"{i}-{j}" for i, j in pairs)
    return f"{'baselines' if len(pairs) > 1 else 'baseline'} {names}"


def exclude_antennas(data: Recording, antennas: Iterable[int]) -> list[str]:
    """Leave out the user's antennas, and return notes on any that are not there."""
    numbers = sorted(set(antennas))
    if numbers and data.redundantly_averaged:
        raise InputError(
            f"{data.name} is redundantly averaged, so no antenna can be taken out of it. Leave "
            f"out {_antennas(numbers)} before averaging."
        )
    for number in numbers:
        data.leave_out(number, f"antenna {number} is excluded")
    absent = [number for number in numbers if number not in data.array.positions]
    return [f"{data.name} has no {_antennas(absent)} to exclude."] if absent else []


def exclude_baselines(data: Recording, pairs: Iterable[Pair]) -> list[str]:
    """Leave out the user's baselines (i < j), and return notes on any that are not there."""
    pairs = sorted(set(pairs))
    if pairs and data.redundantly_averaged:
        raise InputError(
            f"{data.name} is redundantly averaged, so no baseline can be taken out of it. Leave "
            f"out {baselines(pairs)} before averaging."
        )
    data.left_out = {(i, j): f"baseline {i}-{j} is excluded" for i, j in pairs} | data.left_out
    absent = sorted(set(pairs) - cross_pairs(data)) if pairs else []
    return [f"{data.name} has no {baselines(absent)} to exclude."] if absent else []


def _during(data: Recording, times: NDArray) -> str:
    """Some integrations of one night, as in a sentence."""
    first, last = times[np.argsort(data.jd[times])[[0, -1]]]
    night = night_numbers(data.jd[[first]], data.location)[0]
    hours = f"LST {data.lst[first]:.3f} h to {data.lst[last]:.3f} h"
    return f"{counted(times.size, 'integration')} of {night}, from {hours}"


def _mask(data: Recording, times: Iterable[NDArray]) -> NDArray:
    return np.isin(np.arange(data.jd.size), np.concatenate(list(times)))


def leave_out_spells(data: Recording, spells: dict[int, Spells]) -> list[str]:
    """Flag each antenna for the parts of nights in which it is dead, and return notes on that."""
    by_antenna: dict[int | None, list[NDArray]] = {}
    for night in spells.values():
        for antenna, times in night.antennas.items():
            by_antenna.setdefault(antenna, []).append(times)
        if night.outage.size:
            by_antenna.setdefault(None, []).append(night.outage)
    notes = []
    for number, own in by_antenna.items():
        data.silence([] if number is None else [number], _mask(data, own))
        which = "every antenna" if number is None else f"antenna {number}"
        more = f", and for parts of {counted(len(own) - 1, 'more night')}" if len(own) > 1 else ""
        notes.append(
            f"Left out {which} of {data.name} for {_during(data, own[0])}{more}: the closure "
            "phases hold only noise."
        )
    return notes


def leave_out_dead_antennas(data: Recording, nights: dict[int, Health]) -> list[str]:
    """Flag each antenna on the nights when it is dead, and return notes on that."""
    night_of_time = night_numbers(data.jd, data.location)
    by_nights: dict[str, list[int]] = {}
    for antenna, dead_on in dead_antennas(nights).items():
        throughout = len(dead_on) == len(nights)
        when = "" if throughout else f" on {listed(dead_on)}"
        by_nights.setdefault(when, []).append(antenna)
        if throughout:
            data.leave_out(antenna, f"antenna {antenna} holds only noise")
        else:
            data.silence(antenna, np.isin(night_of_time, dead_on))
    return [
        f"Left out {_antennas(numbers)} of {data.name}{when}: the closure phases hold only noise."
        for when, numbers in by_nights.items()
    ]


def leave_out_conjugates(data: Recording) -> dict[Pair, list[int]]:
    """Flag the baselines that are stored conjugated, and return the nights on which each is."""
    nights, n_tested = find_conjugates(data)
    night_of_time, found = night_numbers(data.jd, data.location), dict[Pair, list[int]]()
    for night, pairs in nights.items():
        if len(pairs) > max(_MOST_CONJUGATED * n_tested, 2):
            raise InputError(
                f"On {night}, about {len(pairs)} of the baselines of {data.name} are stored "
                f"conjugated against the rest, such as {baselines(pairs[:3])}. Their closure "
                "phases are not the sky's. Conjugate them in the files."
            )
        for pair in pairs:
            found.setdefault(pair, []).append(night)
    for pair, own in found.items():
        if len(own) == len(nights):
            data.left_out = {pair: f"{baselines([pair])} is stored conjugated"} | data.left_out
        else:
            data.silence(pair, np.isin(night_of_time, own))
    return found


def leave_out_smeared(data: Recording, omega_pp: float) -> None:
    """Leave out the baselines that would lose signal in being averaged to common times."""
    pairs, duration = sorted(data.averaged_pairs), float(data.durations.max())
    if not pairs:
        return
    limit = longest_safe_baseline(duration, omega_pp, data.band)
    reason = (
        f"a baseline over {limit:.0f} m could lose {MAX_LOSS:.0%} of its power in being averaged "
        f"to {duration:.0f} s"
    )
    lengths = np.linalg.norm(data.array.vectors(pairs), axis=1)
    too_long = {pair: reason for pair, length in zip(pairs, lengths, strict=True) if length > limit}
    data.left_out = too_long | data.left_out
