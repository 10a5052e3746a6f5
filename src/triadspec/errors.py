"""The error raised for a user's mistake, and advice that names options as its reader types them.

A message marks an option as ``[[lst_bin]]``, ``[[reading.units]]`` or ``[[options.max_gap=8]]``.
"""

import re
from collections.abc import Callable
from typing import Self

# Takes an option's group (options, reading or nothing), its name, and a value or None.
Spelling = Callable[[str, str, str | None], str]
MARK = re.compile(r"\[\[(?:(options|reading)\.)?([a-z_]+)(?:=([^\]]+))?\]\]")
_REPEATED_FLAGS = {"triads": "triad", "shapes": "shape"}
# The settings of `Reading` that a season keeps outside its group ``reading``.
_KEYS = {
    "flags": "flags",
    "diff": "diff",
    "beam_norm": "beam_norm",
    "exclude_antennas": "cleaning.exclude_antennas",
    "exclude_baselines": "cleaning.exclude_baselines",
    "exclude_nights": "cleaning.exclude_nights",
    "lst_range": "fields",
    "pol": "pols",
}


def as_keyword(group: str, name: str, value: str | None) -> str:
    """As Python's `estimate_power` takes it."""
    if value is None:
        return f"`{group.title()}.{name}`" if group else f"`{name}`"
    if value in ("true", "false"):
        value = value.title()
    elif value[0].isalpha():
        value = repr(value)
    return f"`{group.title()}({name}={value})`" if group else f"`{name}={value}`"


def as_flag(group: str, name: str, value: str | None) -> str:
    """As the command ``triadspec estimate`` takes it."""
    flag = _REPEATED_FLAGS.get(name, name).replace("_", "-")
    if value == "false":
        return f"--no-{flag}"
    return f"--{flag}" if value in (None, "true") else f"--{flag} {value}"


def as_key(group: str, name: str, value: str | None) -> str:
    """As a workflow's config.yaml takes it."""
    key = _KEYS.get(name, {"options": "analysis.", "reading": "reading.", "": ""}[group] + name)
    return f"`{key}`" if value is None else f"`{key}: {value}`"


class Advice(str):
    """A sentence with its options spelt for one reader. ``marked`` keeps it for the others.

    >>> advice = Advice("Give [[options.max_gap=8]].")
    >>> advice, Advice(advice, as_flag), Advice(advice, as_key)
    ('Give `Options(max_gap=8)`.', 'Give --max-gap 8.', 'Give `analysis.max_gap: 8`.')
    """

    marked: str

    def __new__(cls, text: str, spelling: Spelling = as_keyword) -> Self:
        marked = text.marked if isinstance(text, Advice) else text
        advice = super().__new__(cls, MARK.sub(lambda m: spelling(m[1] or "", m[2], m[3]), marked))
        advice.marked = marked
        return advice


class InputError(ValueError):
    """Bad input. The message names the cause and the cure, and needs no traceback.

    It is a ValueError. The ``triadspec`` command prints its message and exits with status 2.

    Examples
    --------
    >>> import triadspec
    >>> try:
    ...     triadspec.Band.from_frequencies([150e6, 151e6])
    ... except triadspec.InputError as error:
    ...     print(error)
    The band holds 2 channels, and a delay spectrum needs at least 8. Choose a wider band.
    """

    def __init__(self, message: str = "") -> None:
        self._advice = Advice(message)
        super().__init__(str(self._advice))


class MachineError(InputError):
    """Sound input that this machine cannot read now, for want of a library, a lock or a disk."""


def marked(error: InputError) -> str:
    """An error's message with its options still marked, to pass on or to spell otherwise."""
    return error._advice.marked


def require_plain_name(name: str) -> None:
    """Refuse the name of a file that the results, the plots and the messages could not repeat."""
    shown = name.encode("utf-8", "backslashreplace").decode().replace("[[", "[ [")
    if re.search("[\ud800-\udfff]", name):
        raise InputError(f"The name {shown} is not UTF-8. Rename the file, or link to it.")
    if MARK.search(name):
        raise InputError(
            f"The name {shown} has a word in double square brackets, which would be taken for an "
            "option. Rename the file, or link to it."
        )


def counted(number: int, noun: str) -> str:
    """A number with its noun, such as "1 night" or "0 triads"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"
