"""Rules whose output is stored under a key: a hash of the rule's own input, params and command.

The points of a sweep are variants of the settings. They share a stored file whenever its rule
comes out the same for them, and a change of settings that is undone finds its files again.
"""

import hashlib
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import reduce
from itertools import product
from operator import getitem
from pathlib import Path
from typing import Any, Generic, TypeVar

from triadspec.errors import InputError
from triadspec.pipeline import internals
from triadspec.pipeline.hooks import refusing
from triadspec.settings import Settings
from triadspec.storage import content_hash

S = TypeVar("S", bound=Settings)
# What a rule's input and params take: a function of a job's wildcards.
OfJob = Callable[[Any], Any]


class Stages(Generic[S]):
    """What the rules of a Snakemake ``workflow`` look up. The first variant is the run itself."""

    def __init__(self, workflow: Any, variants: Sequence[S]) -> None:
        self._workflow, self._variants = workflow, variants
        self._dumps = [variant.model_dump(mode="json") for variant in variants]
        # A rule is evaluated for a variant with that variant's number in place of the key.
        self._owners = {str(number): number for number in range(len(variants))}
        self._keys: dict[str, str] = {}

    def settings(self, wildcards: Any) -> S:
        """The settings of a job: the run's own, or those of the variant behind its key."""
        return self._variants[self._owner(wildcards)]

    def setting(self, name: str, without: Collection[str] = ()) -> OfJob:
        """For ``params``: a setting by its dotted name, or a group ``without`` some of its keys."""

        def of_job(wildcards: Any) -> Any:
            try:
                value = reduce(getitem, name.split("."), self._dumps[self._owner(wildcards)])
            except (KeyError, TypeError):
                with refusing():
                    raise InputError(f"A rule needs the setting {name}. Set it.") from None
            return {k: v for k, v in value.items() if k not in without} if without else value

        return of_job

    def named_files(self, name: str, unless: Collection[str] = ()) -> OfJob:
        """For ``input``: the files that a setting names, unless it is one of some words."""

        def of_job(wildcards: Any) -> list[str]:
            value = self.setting(name)(wildcards) or []
            given = [value] if isinstance(value, str) else value
            paths = [Path(text).expanduser() for text in given if text.lower() not in unless]
            files = [str(path) for path in paths if path.exists()]
            if odd := [file for file in files if re.search(r"\{\s*\w+.*\}|<\w+>", file)]:
                with refusing():
                    raise InputError(
                        f"Snakemake would read part of {odd[0]} as a wildcard. Rename it."
                    )
            return files

        return of_job

    def stored(
        self, pattern: str, variant: S | None = None, **choices: Callable[[S], Any]
    ) -> OfJob:
        """For ``input``: the stored file of ``pattern``, for the job's settings or a ``variant``.

        Each of ``choices`` gives a wildcard's value from the settings, or a list of values for a
        list of files. Other wildcards are those of the job that asks.
        """

        def of_job(wildcards: Any) -> str | list[str]:
            owner = self._owner(wildcards) if variant is None else self._variants.index(variant)
            chosen = {name: choose(self._variants[owner]) for name, choose in choices.items()}
            lists = [value if isinstance(value, list) else [value] for value in chosen.values()]
            paths = [
                self._path(
                    pattern, owner, dict(wildcards.items()) | dict(zip(chosen, each, strict=True))
                )
                for each in product(*lists)
            ]
            return paths if any(isinstance(value, list) for value in chosen.values()) else paths[0]

        return of_job

    def _path(self, pattern: str, owner: int, wildcards: Mapping[str, Any]) -> str:
        probe = pattern.format_map({**wildcards, "key": owner})
        if probe not in self._keys:
            with refusing():
                if not (producers := internals.producers(self._workflow, probe)):
                    wanted = pattern.format_map({**wildcards, "key": "{key}"})
                    raise InputError(
                        f"No rule writes {wanted}. Check the settings' spelling, or add a rule."
                    )
            self._keys[probe] = self._key(*producers[0])
        return pattern.format_map({**wildcards, "key": self._keys[probe]})

    def _key(self, rule: Any, wildcards: dict[str, str]) -> str:
        job = internals.evaluate(rule, wildcards)
        # A file that a rule makes may not exist yet, and Snakemake follows its changes.
        given = [path for path in job.input if not internals.producers(self._workflow, path)]
        contents = [content_hash(str(path)) for path in given]
        handed = [(list(part.keys()), list(map(repr, part))) for part in (job.input, job.params)]
        code = [rule.name, job.code]
        key = hashlib.sha256(repr([handed, contents, code]).encode()).hexdigest()[:12]
        self._owners.setdefault(key, int(wildcards["key"]))
        return key

    def _owner(self, wildcards: Any) -> int:
        given = dict(wildcards.items())
        key = given.get("key", "0")
        if key in self._owners:
            return self._owners[key]
        # A cluster's node is asked for one job, without the rules that lead to it.
        for rule in internals.rules_with(self._workflow, set(given)):
            for owner in range(len(self._variants)):
                if self._key(rule, given | {"key": str(owner)}) == key:
                    return owner
        with refusing():
            raise InputError(
                f"These settings make nothing with the key {key}. If the rules, the code or an "
                "input file changed while the job waited, run the workflow again."
            )
