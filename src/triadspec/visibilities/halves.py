"""Recognising the differences that HERA's correlator writes beside its sums."""

from pathlib import Path

from triadspec.errors import InputError
from triadspec.visibilities.formats import File, Files, as_list, is_difference
from triadspec.visibilities.health import Health

FileList = list[File]


def _named_as_difference(file: File) -> bool:
    # A UVData keeps its file's name whatever is done to its data, so that proves nothing.
    return isinstance(file, str | Path) and is_difference(file)


def separate_differences(files: Files) -> tuple[FileList, FileList]:
    """The other files, and those named like ``zen.2459122.49827.diff.uvh5``."""
    given = as_list(files)
    return (
        [file for file in given if not _named_as_difference(file)],
        [file for file in given if _named_as_difference(file)],
    )


def only_a_difference(name: str) -> InputError:
    """The error for data that consist of differences."""
    return InputError(
        f"{name} is a difference of two halves, and holds no sky. Give its sum file as the data, "
        "and this one as [[reading.diff]]."
    )


def _sees_sky(nights: dict[int, Health]) -> bool:
    return any(health.sees_sky for health in nights.values())


def _is_noise(nights: dict[int, Health]) -> bool:
    return bool(nights) and all(health.is_noise for health in nights.values())


def require_two_skies(halves: list[tuple[str, dict[int, Health]]]) -> None:
    """Refuse two halves, each a name and its nights' health, of which one holds no sky.

    Their cross-power would be zero, whatever the signal.
    """
    for (sky, seen), (noise, unseen) in (halves, halves[::-1]):
        if _sees_sky(seen) and _is_noise(unseen):
            raise InputError(
                f"{noise} holds only noise, while {sky} sees the sky, so they are not two halves. "
                "If they are a difference and a sum, give the sum as the data and the difference "
                "as [[reading.diff]]."
            )


def require_no_sky(name: str, nights: dict[int, Health]) -> None:
    """Refuse as a difference what sees the sky, which would cancel against the sum's."""
    if nights and all(health.sees_sky for health in nights.values()):
        raise InputError(
            f"{name} sees the sky, so it is no difference of two halves. If it is a half, give it "
            "as [[cross]]."
        )
