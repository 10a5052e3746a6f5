"""config.yaml and the reference page, written from the settings' definition."""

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


def reference_page() -> str:
    """The text of docs/config.md."""
    lines = [
        "# Settings",
        "",
        "`scripts/generate_config.py` writes this page and `config.yaml` from `triadspec/config/`.",
        "",
        "Snakemake lays each `--configfile` over `config.yaml`, and then `--config`, as in",
        "`./run --config name=deep foregrounds='{min_flux: 0.02}'`. Lists are replaced whole.",
        "A dotted key below is nested in YAML; only inside `sweep` can it be written with dots.",
        "Paths are relative to the directory of the Snakefile. An unknown key is refused.",
    ]
    tables: dict[str, list[str]] = {"": []}
    for key, value, text in entries(Config):
        if isinstance(value, Settings) and len(key) == 1:
            tables[key[0]] = ["", f"## `{key[0]}`", "", text]
        section = tables[key[0] if key[0] in tables else ""]
        if not any(line.startswith("|") for line in section):
            section += ["", "| key | default | meaning |", "| --- | --- | --- |"]
        if not isinstance(value, Settings):
            section.append(f"| `{'.'.join(key)}` | `{as_yaml(value)}` | {text} |")
        elif len(key) > 1:
            section.append(f"| **`{'.'.join(key)}`** | | {text} |")
    return "\n".join(lines + [line for table in tables.values() for line in table]) + "\n"
