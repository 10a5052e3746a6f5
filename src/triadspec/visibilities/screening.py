"""Setting aside the antennas and baselines that would spoil an estimate."""

from collections.abc import Iterable

import numpy as np

from triadspec.errors import InputError
from triadspec.visibilities.fringes import MAX_LOSS, longest_safe_baseline
from triadspec.visibilities.health import Health, dead_antennas
from triadspec.visibilities.recording import Recording
from triadspec.visibilities.times import night_numbers


def listed(numbers: Iterable[int]) -> str:
    """Numbers as in a sentence.

    >>> listed([3, 5, 8])
    '3, 5 and 8'
    """
    *most, last = (str(number) for number in numbers)
    return f"{', '.join(most)} and {last}" if most else last


def _antennas(numbers: list[int]) -> str:
    return f"{'antennas' if len(numbers) > 1 else 'antenna'} {listed(numbers)}"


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
