"""The command line's flags, as they follow from the settings."""

import argparse
import types
from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from triadspec.errors import as_flag
from triadspec.estimate.recipe.names import CHOSEN
from triadspec.settings import Settings

# Each use of these flags gives one value, and the others take any number at a time.
_REPEATED = ("triads", "shapes")


def _kinds(annotation: Any) -> Iterator[Any]:
    """The types that a setting may have, without their constraints."""
    if get_origin(annotation) is Annotated:
        yield from _kinds(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, types.UnionType):
        for each in get_args(annotation):
            yield from _kinds(each)
    elif annotation is not type(None):
        yield annotation


def _shape(group: type[Settings], name: str) -> dict[str, Any]:
    """The arguments of `argparse.ArgumentParser.add_argument` that say what a flag takes."""
    field = group.model_fields[name]
    typed = group.typed(name)
    kind, *others = _kinds(field.annotation)
    if kind is bool:
        return {"action": argparse.BooleanOptionalAction}
    if get_origin(kind) is Literal:
        choices = get_args(kind)
        return {"choices": choices, "type": str.upper if choices[0].isupper() else str}
    assert typed is not None, f"{name} needs a Typed"
    shape: dict[str, Any] = {"metavar": typed.metavar}
    if name in _REPEATED:
        return shape | {"action": "append"}
    if get_origin(kind) is tuple and ... not in get_args(kind):
        return shape | {"nargs": "+" if others else len(get_args(kind))}
    if get_origin(kind) in (list, tuple):
        return shape | {"nargs": "+", "action": "extend"}
    return shape


def add_flags(parser: Any, group: type[Settings], names: Iterable[str]) -> None:
    """Give a parser, or a group of its arguments, a flag for each of these settings."""
    for name in names:
        text = group.describe(name).replace("`", "'")
        default = group.model_fields[name].default
        if name in CHOSEN:
            text += " (chosen from the data)"
        elif isinstance(default, tuple) and default:
            text += f" ({' '.join(f'{value:g}' for value in default)})"
        elif group.model_fields[name].is_required():
            text += " (required)"
        elif not isinstance(default, bool) and default not in (None, ()):
            text += f" ({default:g})" if isinstance(default, float) else f" ({default})"
        shape = _shape(group, name)
        parser.add_argument(
            as_flag("", name, None), dest=name, help=text.replace("%", "%%"), **shape
        )


def take(group: type[Settings], given: dict[str, Any]) -> dict[str, Any]:
    """Remove a group's settings from parsed flags, and return them."""
    settings = {name: given.pop(name) for name in group.model_fields if name in given}
    for name in settings.keys() & {"nights", "exclude_nights", "exclude_antennas"}:
        settings[name] = " ".join(settings[name]).replace(",", " ").split()
    if "exclude_baselines" in settings:
        settings["exclude_baselines"] = _listed_baselines(settings["exclude_baselines"])
    return settings


def _listed_baselines(words: list[str]) -> list[str]:
    """A comma parts two baselines in 3-7,4-9, and two antennas in 3,7."""
    return [own for word in words for own in (word.split(",") if "-" in word else [word]) if own]
