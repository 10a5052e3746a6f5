"""Turning off a sweep, or any other free mapping, from a later layer of settings.

Snakemake merges mappings, so ``sweep: {}`` over a preset would leave the preset's sweep as it is.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

from triadspec.settings.files import merged, nested

# The settings whose keys are the user's own.
_FREE = ("sweep", "custom", "signal.21cmfast.parameters")
_ABSENT = object()


def _at(settings: Any, key: str) -> Any:
    for part in key.split("."):
        settings = settings.get(part, _ABSENT) if isinstance(settings, Mapping) else _ABSENT
    return settings


def with_emptied(
    settings: Mapping[str, Any], layers: Sequence[Mapping[str, Any]]
) -> dict[str, Any]:
    """The merged ``settings``, without what an empty mapping in any of their ``layers`` covers."""
    result = dict(settings)
    for key in _FREE:
        given = [_at(layer, key) for layer in layers]
        if {} in given and isinstance(_at(result, key), Mapping):
            last = max(index for index, value in enumerate(given) if value == {})
            later = [value for value in given[last:] if isinstance(value, Mapping)]
            result = merged(merged(result, nested(key, None)), nested(key, reduce(merged, later)))
    return result
