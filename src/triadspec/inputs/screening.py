"""The guards on a recording's baselines: redundant averages, and excluded or dead antennas."""

from collections.abc import Sequence

import numpy as np

from triadspec.errors import InputError
from triadspec.estimate.select.inputs import Dropped, night_ranges
from triadspec.visibilities import halves
from triadspec.visibilities.averaged import looks_compressed, nights_of_copies
from triadspec.visibilities.health import dead_antennas, examine_nights
from triadspec.visibilities.reading import Reading
from triadspec.visibilities.recording import Recording
from triadspec.visibilities.screening import exclude_antennas, leave_out_dead_antennas


def recognise_averages(data: Recording, *, has_halves: bool, dealt: bool = False) -> bool:
    """Whether one baseline stands for each redundant group: as declared, or as the data show.

    ``dealt`` says that the data's own integrations will form the halves.
    """
    declared = data.redundantly_averaged
    # Raw baselines of different antennas have different gains, and close no loop.
    if declared or (declared is None and data.calibrated and looks_compressed(data)):
        data.take_as_averaged()
    elif declared is None:
        nights = nights_of_copies(data, has_halves=has_halves, dealt=dealt)
        copied, others = (
            np.array([night for night, own in nights.items() if own == kind]) for kind in (1, 0)
        )
        if copied.size and others.size:
            raise InputError(
                f"On {night_ranges(copied)}, {data.name} is redundantly averaged, with copies on "
                f"every baseline, and on {night_ranges(others)} it is not. Give nights of one "
                "kind, or give [[reading.redundantly_averaged=true]] to use one baseline of each "
                "group on every night."
            )
        if copied.size:
            data.redundantly_averaged = True
    return bool(data.redundantly_averaged)


def screen_antennas(
    data: Recording,
    cross: Recording | None,
    difference: Recording | None,
    excluded: Sequence[int],
    reading: Reading,
    dropped: list[Dropped],
) -> list[str]:
    """Leave out the excluded and the dead, and refuse halves that are none. Returns notes."""
    notes = exclude_antennas(data, excluded)
    for number in sorted(set(excluded) & data.observed):
        dropped.append(Dropped("antenna", str(number), "all", "all", "the settings exclude it"))
    if data.redundantly_averaged:
        return notes
    if difference is not None:
        halves.require_no_sky(difference.name, examine_nights(difference))
    examined = [(half, examine_nights(half)) for half in (data, cross) if half is not None]
    if cross is not None:
        halves.require_two_skies([(half.name, nights) for half, nights in examined])
    for half, nights in [] if reading.keep_dead_antennas else examined:
        notes += leave_out_dead_antennas(half, nights)
        for number, dead_on in dead_antennas(nights).items():
            when, reason = night_ranges(np.array(dead_on)), "its closure phases hold only noise"
            dropped.append(Dropped("antenna", str(number), data.pol, when, reason))
    return notes
