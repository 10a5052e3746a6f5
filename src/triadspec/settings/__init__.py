"""The base of every group of settings: strict about names, lenient about spelling of values."""

import difflib
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from triadspec.errors import InputError

# How much of a key must match another's for that to be what was meant, by difflib's ratio.
_ALIKE = 0.75


def _whole_number(value: Any) -> Any:
    """Accept ``1e4``, which PyYAML reads as a string, where an integer is wanted."""
    if isinstance(value, bool):
        raise ValueError("must be a whole number")
    if isinstance(value, str) and "e" in value.lower():
        try:
            return float(value)
        except ValueError:
            pass
    return value


def _is_null(value: Any) -> bool:
    return isinstance(value, str) and value in ("null", "None")


def listed(value: Any) -> Any:
    """Accept one string where a list of them is wanted."""
    return [value] if isinstance(value, str) else value


def as_text(value: Any) -> Any:
    """Accept a path where its name is wanted."""
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def in_unit(unit: str) -> BeforeValidator:
    """Accept an astropy quantity where a plain number of this unit is wanted."""

    def plain(value: Any) -> Any:
        if not hasattr(value, "to_value"):
            return value
        if not value.unit.is_equivalent(unit):
            raise ValueError(f"must be in units of {unit or 'one'}, not {value}")
        return value.to_value(unit).tolist()

    return BeforeValidator(plain)


@dataclass(frozen=True)
class Typed:
    """How a setting is typed outside a config file.

    ``metavar`` names its values on the command line, and ``keyword`` is the type of its Python
    keyword, where that takes more than the setting's own.
    """

    metavar: str | tuple[str, ...]
    keyword: str | None = None


Whole = Annotated[int, BeforeValidator(_whole_number)]
Paths = Annotated[list[Path], BeforeValidator(listed)]


class Settings(BaseModel):
    """An immutable group of settings that refuses unknown keys."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
        serialize_by_alias=True,
    )

    @classmethod
    def describe(cls, name: str) -> str:
        """What a setting, or a group of them, means."""
        field = cls.model_fields[name]
        if isinstance(field.default, Settings):
            return (type(field.default).__doc__ or "").splitlines()[0]
        return field.description or ""

    @classmethod
    def typed(cls, name: str) -> Typed | None:
        """How a setting is typed, if its type does not say."""
        return next((m for m in cls.model_fields[name].metadata if isinstance(m, Typed)), None)

    @classmethod
    def again(cls, name: str, **changes: Any) -> Any:
        """One of these settings, for another group to hold, perhaps with another ``default``."""
        field = cls.model_fields[name]
        return Field(**{"default": field.default, "description": field.description} | changes)

    @classmethod
    def _paths(cls) -> list[str]:
        """The dotted name of every key in this group and below, the shallowest first."""
        paths = []
        for name, field in cls.model_fields.items():
            key = field.alias or name
            inner = field.default._paths() if isinstance(field.default, Settings) else []
            paths += [key, *(f"{key}.{path}" for path in inner)]
        return sorted(paths, key=lambda path: path.count("."))

    @classmethod
    def _hint(cls, key: str, whole: "type[Settings]") -> str:
        """What to type in place of an unknown key. ``whole`` is the group that holds all others."""
        last = key.lower().rpartition(".")[2]
        # A key may be spelt well and stand in the wrong group.
        for group, cutoff in ((cls, 1.0), (whole, 1.0), (cls, _ALIKE), (whole, _ALIKE)):
            paths = {path.rpartition(".")[2]: path for path in reversed(group._paths())}
            if near := difflib.get_close_matches(last, paths, n=1, cutoff=cutoff):
                hint = f"the nearest valid key is '{paths[near[0]]}'"
                if "." in paths[near[0]]:
                    hint += " (write each part before a dot as an indented group)"
                return hint
        return f"the keys here are {', '.join(path for path in cls._paths() if '.' not in path)}"

    @model_validator(mode="before")
    @classmethod
    def _tidy(cls, given: Any, info: ValidationInfo) -> Any:
        if given is None:
            return {}
        if not isinstance(given, Mapping):
            return given
        valid = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given:
            if key not in valid:
                hint = cls._hint(str(key), info.context or cls)
                raise ValueError(f"unknown key '{key}'; {hint}")
        # Snakemake's --config passes every nested value as a string, null included.
        return {key: None if _is_null(value) else value for key, value in given.items()}

    @model_validator(mode="wrap")
    @classmethod
    def _true_is_no_number(cls, given: Any, validate: Callable[[Any], Self]) -> Self:
        """pydantic would take ``gain_time: yes`` for 1 s."""
        settings = validate(given)
        for name, field in cls.model_fields.items():
            key = field.alias or name
            was_true = isinstance(given, Mapping) and given.get(key) is True
            if was_true and isinstance(vars(settings)[name], float):
                raise ValueError(f"{key} needs a number, and is no switch to turn on")
        return settings

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        """Validate ``given``, raising one InputError that lists each fault."""
        try:
            return cls.model_validate(given, context=cls)
        except ValidationError as error:
            faults = []
            for fault in error.errors():
                where = ".".join(str(part) for part in fault["loc"])
                text = fault["msg"].removeprefix("Value error, ")
                if fault["type"] != "value_error":
                    text += f" (got {fault['input']!r})"
                faults.append(f"{where}: {text}" if where else text)
            raise InputError("Invalid settings. " + "; ".join(faults)) from None
