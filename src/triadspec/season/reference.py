"""The season's config.yaml, the keywords' types and the table of options, from their definition."""

from typing import Literal, get_args, get_origin

from triadspec.config.reference import as_yaml, entries
from triadspec.errors import as_flag
from triadspec.estimate.options import Method
from triadspec.season.settings import Season
from triadspec.settings import Settings

# What every user must look at, with an example where there is no default.
_FIRST = {
    "name": None,
    "data": '["raw/*/zen.*.uvh5"]',
    "sefd": None,
    "model": None,
    "omega_pp": None,
    "beam": None,
    "bands": "{z8: [152, 167]}",
    "fields": "{A: [21.5, 0.0]}",
    "shapes": '["equilateral:14.6"]',
    "lst_bin": None,
}


def season_config_text() -> str:
    """The text of a season's config.yaml: every setting, with a comment."""
    blocks: dict[str, list[str]] = {name: [] for name in _FIRST}
    for key, value, text in entries(Season):
        indent, example = "  " * (len(key) - 1), _FIRST.get(".".join(key))
        shown = "" if isinstance(value, Settings) else f" {example or as_yaml(value)}"
        blocks.setdefault(key[0], []).extend([f"{indent}# {text}", f"{indent}{key[-1]}:{shown}"])
    parts = ["\n".join(lines) for lines in blocks.values()]
    return "\n".join(
        [
            "# A season of observations. Edit the first block, and run: snakemake --cores 2",
            "# To try it with no data, add: --configfile workflow/presets/simulated.yaml",
            "",
            *parts[: len(_FIRST)],
            "",
            "# ---- The rest may stay as it is. ----",
            "",
            *parts[len(_FIRST) :],
            "",
        ]
    )


def keywords_text() -> str:
    """The text of keywords.py."""
    lines = []
    for name, field in Method.model_fields.items():
        typed, kind = Method.typed(name), field.annotation
        if name in ("analysis", "cosmology"):
            continue
        if get_origin(kind) is Literal:
            text = f"Literal[{', '.join(map(repr, get_args(kind)))}]".replace("'", '"')
        elif name == "cleaning":
            text = "Mapping[str, Any]"
        else:
            text = typed.keyword if typed and typed.keyword else str(kind and kind.__name__)
        lines.append(f"    {name}: {text}")
    return _KEYWORDS + "\n".join(lines) + "\n"


_KEYWORDS = '''\
"""The types of `estimate_power`'s keywords. scripts/generate_config.py writes this file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypedDict

from triadspec.instrument.beam import Beam
from triadspec.quantities import Number


class Keywords(TypedDict, total=False):
'''


def options_page() -> str:
    """The text of docs/options.md."""
    ours = {key: value for key, value, _ in entries(Method)}
    rows = []
    for key, value, text in entries(Season):
        if isinstance(value, Settings) or key not in ours or key[0] == "analysis":
            continue
        name, default, flag = f"`{'.'.join(key)}`", as_yaml(value), as_flag("", key[-1], None)
        if as_yaml(ours[key]) != default:
            default = f"{as_yaml(ours[key])}`; in a season `{default}"
        if key[-1] != "enabled" and flag != "--" + ".".join(key).replace("_", "-"):
            name += f", `{flag}`"
        rows.append(f"| {name} | `{default}` | {text} |")
    return "\n".join([_OPTIONS, *rows, ""])


_OPTIONS = """# Options of the estimator

Each option is a keyword of `estimate_power` and a key of a [season](season.md). Its flag has
hyphens for underscores, unless another is shown. The keyword `cleaning` takes a dictionary, and
`cleaning.enabled` has no flag.

The settings of `triadspec.Options`, such as the cuts and the weights, are a season's group
`analysis`. What [`triadspec.Reading`](reading-data.md) declares about files is its group `reading`.
The comments in [a season's `config.yaml`](../workflow/season/config.yaml) explain both, and the
keys that only a season has. A season needs `lst_bin`, and either `shapes` or `triads`. Its
file starts with `equilateral:14.6`. `scripts/generate_config.py` writes this page.

| option | default | meaning |
| --- | --- | --- |"""
