"""Write the config files, the keywords' types and the table of options from the settings."""

import json
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from triadspec.config.schema import Config
from triadspec.errors import as_flag
from triadspec.estimate.options import Cleaning, Method, Options
from triadspec.estimate.recipe.names import CHOSEN
from triadspec.pipeline.template import project_template
from triadspec.season.settings import Season
from triadspec.settings import Settings
from triadspec.storage import write_text
from triadspec.visibilities.reading import Reading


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


# What every user must look at, with an example where there is no default.
_NEEDED = {
    "name": "season",
    "data": '["raw/*/zen.*.uvh5"]',
    "sefd": "null",
    "model": "[]",
    "omega_pp": "null",
    "beam": "null",
    "bands": "{z8: [152, 167]}",
    "fields": "{A: [21.5, 0.0]}",
}
_HEAD = """\
# A season of observations. Edit these keys, and run: snakemake --cores 2
# To try it with no data, add: --configfile workflow/presets/simulated.yaml
# Raw data need `sefd` or `model`. Any telescope but HERA Phase I needs `beam` or `omega_pp`.
"""
_TAIL = """
# Every other option is chosen from the data, or has a default. The manual's page of options lists
# them. One that you add here is used as it is.
"""


def season_config_text() -> str:
    """The text of a season's config.yaml: only the keys that a user must set."""
    keys = (f"\n# {Season.describe(key)}\n{key}: {value}\n" for key, value in _NEEDED.items())
    return _HEAD + "".join(keys) + _TAIL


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
    grouped = dict.fromkeys(n for group in (Cleaning, Options, Reading) for n in group.model_fields)
    lines += ["", "", "class AllKeywords(Keywords, total=False):"]
    lines += [f"    {name}: Any" for name in grouped]
    return _KEYWORDS + "\n".join(lines) + "\n"


_KEYWORDS = '''\
"""The types of `estimate_power`'s keywords. scripts/generate_config.py writes this file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypedDict

from triadspec.instrument.beam import Beam
from triadspec.physics.quantities import Number


class Keywords(TypedDict, total=False):
'''


def _row(key: tuple[str, ...], value: object, text: str, *, has_flag: bool) -> str:
    name, flag = f"`{'.'.join(key)}`", as_flag("", key[-1], None)
    if has_flag and flag != "--" + ".".join(key).replace("_", "-"):
        name += f", `{flag}`"
    default = f"`{as_yaml(value)}`"
    if key[-1] in CHOSEN:
        default = f"chosen; for `paper` {default}"
    return f"| {name} | {default} | {text} |"


def options_page() -> str:
    """The text of docs/options.md."""
    shared = {key for key, _, _ in entries(Method)}
    rows: dict[bool, list[str]] = {True: [], False: []}
    for key, value, text in entries(Season):
        if not isinstance(value, Settings):
            default = "required" if Season.model_fields[key[0]].is_required() else value
            rows[key in shared].append(_row(key, default, text, has_flag=key in shared))
    return "\n".join([_OPTIONS, _TITLES, *rows[True], _OF_A_SEASON, _TITLES, *rows[False], ""])


_TITLES = """| option | default | meaning |
| --- | --- | --- |"""
_OPTIONS = """# Options of the estimator

Most users need only a flux scale and a beam. The options whose default is "chosen" follow from the
data, as [The recipe](recipe.md) explains. An option that you give is used as it is.

Each option is a keyword of `estimate_power` and a key of a [season](season.md). Its flag has
hyphens for underscores, unless another is shown. An option that is true or false also has a flag
that starts with `--no-`. In Python, the group `analysis` is `options=triadspec.Options(...)`, and
`cleaning` takes a dictionary. `scripts/generate_config.py` writes this page.
"""
_OF_A_SEASON = """
## Keys that only a season has

The group `reading` declares what the files leave unsaid, as
[`triadspec.Reading`](reading-data.md) does.
"""


GENERATED = {
    "config.yaml": default_config_text,
    "docs/options.md": options_page,
    "src/triadspec/inputs/keywords.py": keywords_text,
    "workflow/season/config.yaml": season_config_text,
}

if __name__ == "__main__":
    for name, text in GENERATED.items():
        write_text(project_template() / name, text())
