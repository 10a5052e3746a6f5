"""The settings that say which parts of the files to read, and what the files leave unsaid."""

import os
import re
from collections.abc import Collection, Sequence
from datetime import date
from numbers import Integral
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

from pydantic import BeforeValidator, field_serializer, field_validator

from triadspec.settings import Settings, Typed, Whole

# The command's help is made from this module, and should not wait for numpy.
if TYPE_CHECKING:
    from numpy.typing import NDArray

    from triadspec.physics.quantities import Quantity

# The Julian date at noon on the day before the first of Python's calendar.
_JD_OF_ORDINAL_ZERO = 1721425

Role: TypeAlias = Literal["data", "second half", "model"]
Column: TypeAlias = Literal["DATA", "CORRECTED_DATA", "MODEL_DATA"]
Convention: TypeAlias = Literal["avg", "sum"]
Unit: TypeAlias = Literal["Jy", "mJy", "K str", "mK str", "uncalib"]


def date_of_night(night: int) -> date:
    """The date of the evening on which a night begins.

    >>> str(date_of_night(2459122))
    '2020-09-29'
    """
    return date.fromordinal(night - _JD_OF_ORDINAL_ZERO)


def _night(given: Any) -> Any:
    if isinstance(given, str) and "-" in given:
        given = date.fromisoformat(given)
    return given.toordinal() + _JD_OF_ORDINAL_ZERO if isinstance(given, date) else given


def _one_or_many(given: Any) -> Any:
    if hasattr(given, "tolist"):
        given = given.tolist()
    if isinstance(given, list | tuple | set | range):
        return given
    return () if given is None else (given,)


def _hours(given: Any) -> Any:
    if hasattr(given, "to_value"):
        given = given.to_value("hourangle" if given.unit.physical_type == "angle" else "hour")
    return given.tolist() if hasattr(given, "tolist") else given


def _baselines(given: Any) -> Any:
    """One or many, each as "3-7" or as two numbers."""
    given = list(_one_or_many(given))
    if len(given) == 2 and all(isinstance(number, Integral) for number in given):
        given = [given]
    pairs = []
    for each in given:
        text = each if isinstance(each, str) else "-".join(map(str, _one_or_many(each)))
        found = re.fullmatch(r"\s*\(?(\d+)\s*[-–_, ]\s*(\d+)\)?\s*", text)
        if found is None or int(found[1]) == int(found[2]):
            raise ValueError(f"a baseline is two different antennas, as in 3-7, and not {each}")
        pairs.append(sorted([int(found[1]), int(found[2])]))
    return pairs


Night: TypeAlias = Annotated[Whole, BeforeValidator(_night)]
Nights: TypeAlias = Annotated[tuple[Night, ...], BeforeValidator(_one_or_many), Typed("NIGHT")]
Antennas: TypeAlias = Annotated[tuple[Whole, ...], BeforeValidator(_one_or_many), Typed("N")]
BaselineList: TypeAlias = Annotated[
    tuple[tuple[int, int], ...], BeforeValidator(_baselines), Typed("A-B")
]
Files: TypeAlias = Annotated[tuple[Any, ...], BeforeValidator(_one_or_many), Typed("FILE")]
Hours: TypeAlias = Annotated[
    tuple[float, float] | None, BeforeValidator(_hours), Typed(("START", "STOP"))
]
BeamNorm: TypeAlias = Literal["peak", "zenith", "file"]


class Declared(Settings):
    """What the files leave unsaid."""

    units: Unit | None = None
    """The data's unit, in place of what the files state."""
    model_units: Unit | None = None
    """The model's unit, in place of what its files state."""
    pol_convention: Convention | None = None
    """`avg` if Stokes I is (XX + YY) / 2 in the data, and `sum` if it is XX + YY."""
    model_pol_convention: Convention | None = None
    """The same for the model."""
    column: Column | None = None
    """The column of a measurement set: by default CORRECTED_DATA if present, and else DATA."""
    model_column: Column | None = None
    """The same for the model."""
    redundantly_averaged: bool | None = None
    """Whether one calibrated baseline stands for each redundant group; by default the data tell."""
    pointing: Literal["auto", "zenith", "phase_centre"] = "auto"
    """Where the beam points; `auto` decides from the antennas' mount and the phase centre."""
    keep_dead_antennas: bool = False
    """Do not search the data for antennas that hold only noise."""


class Reading(Declared):
    """Which parts of the files to read, and what they leave unsaid.

    A setting holds for the data and for a second half, unless its name starts with ``model``.
    Each setting is a keyword argument. A bad name or value raises a ValueError.

    Examples
    --------
    One night, from half an hour before 0 h of LST to an hour after it, without two antennas:

    >>> import triadspec
    >>> reading = triadspec.Reading(
    ...     nights="2020-09-29", lst_range=(23.5, 1), exclude_antennas=[65, 93]
    ... )
    >>> reading.nights, reading.exclude_antennas
    ((2459122,), (65, 93))
    """

    lst_range: Hours = None
    """Keep the LSTs from the first of these hours forwards to the second, past 24 h if need be."""
    nights: Nights = ()
    """Keep these nights, each a whole Julian date or the evening's date, as in 2020-09-29."""
    exclude_antennas: Antennas = ()
    """The numbers of antennas to leave out."""
    exclude_baselines: BaselineList = ()
    """Baselines to leave out, each by its two antennas, as in 3-7."""
    flags: Files = ()
    """UVFlag files or objects, whose flags are added to the data's own."""
    diff: Files = ()
    """Difference files or UVData. The data are then sums, and the halves are sum ± diff."""
    beam_norm: BeamNorm = "peak"
    """Where a beam file is 1, which is where the flux scale is defined; `file` keeps its values."""

    if TYPE_CHECKING:
        # The arguments may take more forms than the attributes in which they are kept.
        def __init__(
            self,
            *,
            lst_range: Sequence[float] | NDArray | Quantity | None = None,
            nights: int | str | date | Collection[int | str | date] = (),
            exclude_antennas: int | Collection[int] = (),
            exclude_baselines: str | Collection[str | Sequence[int]] = (),
            keep_dead_antennas: bool = False,
            flags: object = (),
            diff: object = (),
            units: Unit | None = None,
            model_units: Unit | None = None,
            pol_convention: Convention | None = None,
            model_pol_convention: Convention | None = None,
            column: Column | None = None,
            model_column: Column | None = None,
            redundantly_averaged: bool | None = None,
            pointing: Literal["auto", "zenith", "phase_centre"] = "auto",
            beam_norm: BeamNorm = "peak",
        ) -> None: ...

    @field_validator("lst_range")
    @classmethod
    def _in_hours(cls, hours: tuple[float, float] | None) -> tuple[float, float] | None:
        if hours is not None and (max(map(abs, hours)) > 24 or hours[0] == hours[1]):
            raise ValueError("must be two different LSTs in hours, from 0 to 24")
        return hours

    @field_serializer("flags", "diff")
    def _as_names(self, given: tuple[Any, ...]) -> list[str]:
        return [
            os.fspath(item) if isinstance(item, str | os.PathLike) else type(item).__name__
            for item in given
        ]

    def for_role(self, role: Role) -> "Reading":
        """The settings that hold for one input, under the names that the data's have."""
        if role == "model":
            return Reading(
                units=self.model_units,
                pol_convention=self.model_pol_convention,
                column=self.model_column,
            )
        # A second half is matched to the data by LST, so the data's range selects it too.
        return self.model_copy(update={"lst_range": None}) if role == "second half" else self
