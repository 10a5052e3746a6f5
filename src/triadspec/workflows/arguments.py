"""Settings on Snakemake's command line that it would drop without a word."""

import argparse
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

import yaml

from triadspec.errors import InputError
from triadspec.settings.files import flattened, require_plain_yaml


def _settings_in(words: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--config", "-C", nargs="*", action="append", default=[])
    parser.add_argument("--configfile", "--configfiles", nargs="*", action="append", default=[])
    return parser.parse_known_args(words)[0]


def config_layers(words: Sequence[str]) -> list[dict[str, Any]]:
    """Each entry of ``--config`` among ``words``, as a mapping that is read as Snakemake does."""
    layers = []
    for entry in chain(*_settings_in(words).config):
        key, _, text = entry.partition("=")
        with suppress(yaml.YAMLError):
            layers.append({key: yaml.load(text, Loader=yaml.BaseLoader)})
    return layers


def require_each_once(words: Sequence[str]) -> None:
    """``words`` are Snakemake's whole command line."""
    given = _settings_in(words)
    for flag, uses in vars(given).items():
        if len(uses) > 1:
            raise InputError(
                f"--{flag} is given twice, and Snakemake would keep only the last. Give it "
                "once, followed by all of its values."
            )
    seen: set[str] = set()
    for entry in chain(*given.config):
        for key in _keys_of(entry):
            if key in seen:
                raise InputError(f"--config sets {key} twice. Give it once.")
            seen.add(key)


def _keys_of(entry: str) -> list[str]:
    """The dotted keys that an entry sets. Snakemake merges mappings, and reads them as text."""
    key, _, text = entry.partition("=")
    try:
        value = yaml.load(text, Loader=yaml.BaseLoader)
    except yaml.YAMLError:
        return [key]
    require_plain_yaml(text, f"--config {key}", numbers=False)
    return [dotted for dotted, _ in flattened({key: value})]
