"""config.yaml, written from the settings' definition."""

import json
from collections.abc import Iterator
from typing import Any

from triadspec.config.schema import Config
from triadspec.settings import Settings


def entries(group: type[Settings], path: tuple[str, ...] = ()) -> Iterator[tuple[tuple, Any, str]]:
    """Each key's path, default and description, with a group before its members."""
    for name, field in group.model_fields.items():
        key = (*path, field.alias or name)
        yield key, field.get_default(call_default_factory=True), group.describe(name)
        if isinstance(field.default, Settings):
            yield from entries(type(field.default), key)


def as_yaml(value: Any) -> str:
    if isinstance(value, float):
        # PyYAML needs a point and a signed exponent to see a number.
        digits, _, exponent = f"{value:.10g}".partition("e")
        if not exponent and value >= 1e6:
            digits, exponent = f"{value / 1e6:g}", "6"
        return f"{float(digits)}e{int(exponent):+d}" if exponent else digits
    return json.dumps(value).replace('"', "")


def default_config_text() -> str:
    """The text of config.yaml: every setting at its default, with a comment."""
    lines = ["# triadspec's settings. Edit them here, or lay a preset over them with --configfile."]
    for key, value, text in entries(Config):
        indent = "  " * (len(key) - 1)
        if len(key) == 1:
            lines.append("")
        lines.append(f"{indent}# {text}")
        lines.append(
            f"{indent}{key[-1]}:" + ("" if isinstance(value, Settings) else f" {as_yaml(value)}")
        )
    return "\n".join(lines) + "\n"
