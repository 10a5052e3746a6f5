"""Rules whose output is stored under a key: a hash of the rule's input, params and command.

The points of a sweep are variants of the settings. They share a stored file whenever its rule
comes out the same for them, and a change of settings that is undone finds its files again.
A run that lacks a file reads the copy that another run has published, if there is one.
"""

import hashlib
import inspect
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cached_property, reduce
from itertools import product
from operator import getitem
from pathlib import Path
from typing import Any, Generic, TypeVar

from triadspec.errors import InputError
from triadspec.settings import Settings
from triadspec.storage import content_hash
from triadspec.workflows.hooks import refusing
from triadspec.workflows.jobs import is_command
from triadspec.workflows.sharing import OWN, SHARED, shared_copy

S = TypeVar("S", bound=Settings)
# What a rule's input and params take: a function of a job's wildcards.
OfJob = Callable[[Any], Any]
_WILDCARD = re.compile(r"\{(\w+)\}")


class _Wildcards(dict[str, str]):
    """Wildcards as a rule's functions take them: by attribute, and by name."""

    def __getattr__(self, name: str) -> str:
        if name not in self:
            raise AttributeError(f"The rule has no wildcard {name}.")
        return self[name]


def _flat(value: Any) -> list[str]:
    """The paths in what an input function returns."""
    if isinstance(value, str | Path):
        return [str(value)]
    parts = value.values() if isinstance(value, Mapping) else value
    return [path for part in parts for path in _flat(part)]


def _value_of(item: Any, wildcards: _Wildcards) -> Any:
    """What a rule's input or param comes to for one job."""
    if not callable(item):
        return item
    if {"input", "output", "threads", "resources"} & inspect.signature(item).parameters.keys():
        with refusing():
            raise InputError("A rule whose output has a {key} takes only functions of wildcards.")
    return item(wildcards)


class Stages(Generic[S]):
    """What the rules look up. The first of the ``variants`` is the run itself.

    ``rules`` gives each ``rules.<name>`` of the Snakefile, once all of it has been read. ``work``
    is the directory of the run's own stored files.
    """

    def __init__(
        self, rules: Callable[[], Iterable[Any]], variants: Sequence[S], work: str
    ) -> None:
        self._work = work
        self._found: dict[str, str] = {}
        self._rules = rules
        self._variants = variants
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

    @cached_property
    def _outputs(self) -> list[tuple[Any, str, re.Pattern]]:
        """Each rule with each pattern that it writes, and what matches that pattern."""
        patterns = [(rule, str(pattern)) for rule in self._rules() for pattern in rule.output]
        return [
            (rule, pattern, re.compile("(.+)".join(map(re.escape, _WILDCARD.split(pattern)[::2]))))
            for rule, pattern in patterns
        ]

    def _writers(self, path: str) -> list[tuple[Any, _Wildcards]]:
        """The rules that can write a file, with their wildcards."""
        return [
            (rule, _Wildcards(zip(_WILDCARD.findall(pattern), match.groups(), strict=True)))
            for rule, pattern, matcher in self._outputs
            if (match := matcher.fullmatch(path))
        ]

    def _path(self, pattern: str, owner: int, wildcards: Mapping[str, Any]) -> str:
        probe = pattern.format_map({**wildcards, "key": owner})
        if probe not in self._keys:
            # Snakemake's ruleorder chooses among several, so the key covers them all.
            writers = [each for each in self._writers(probe) if "key" in each[1]]
            if not writers:
                wanted = pattern.format_map({**wildcards, "key": "{key}"})
                with refusing():
                    raise InputError(
                        f"No rule writes {wanted}. Check the settings' spelling, or add a rule."
                    )
            handed = [self._handed_to(*writer) for writer in writers]
            key = hashlib.sha256(repr([each for each, _ in handed]).encode()).hexdigest()[:12]
            self._keys[probe] = key if all(is_whole for _, is_whole in handed) else OWN + key
            self._owners.setdefault(self._keys[probe], owner)
        return self._own_or_shared(pattern.format_map({**wildcards, "key": self._keys[probe]}))

    def _own_or_shared(self, path: str) -> str:
        """The answer must not change while Snakemake asks, even if another run publishes."""
        if path not in self._found:
            shared = shared_copy(path, self._work)
            borrows = shared is not None and not Path(path).exists() and shared.is_file()
            self._found[path] = str(shared) if borrows else path
        return self._found[path]

    def _handed_to(self, rule: Any, wildcards: _Wildcards) -> tuple[list[Any], bool]:
        """All that is known of what a job depends on, and whether that is everything.

        It is not, if the rule runs code of its own or reads a file that belongs to this run.
        """
        paths = []
        for item in rule.input:
            if isinstance(item, str):
                paths.append(str(item).format_map(wildcards))
            else:
                paths += _flat(_value_of(item, wildcards))
        # A stored file goes by its place among the shared ones, which holds no run's name.
        paths = [str(shared_copy(path, self._work) or path) for path in paths]
        others = [path for path in paths if not Path(path).is_relative_to(SHARED)]
        # A file that a rule makes may not exist yet, and Snakemake follows its changes.
        given = [path for path in others if not self._writers(path)]
        params = [_value_of(item, wildcards) for item in rule.params]
        command = rule.rule.shellcmd
        handed = [paths, list(map(content_hash, given)), list(rule.params.keys()), params, command]
        return handed, is_command(command) and given == others

    def _owner(self, wildcards: Any) -> int:
        given = dict(wildcards.items())
        key = given.get("key", "0")
        # A cluster's node is asked for one job, without the rules that lead to it.
        if key not in self._owners:
            for _, pattern, _ in self._outputs:
                if set(_WILDCARD.findall(pattern)) == set(given):
                    for owner in range(len(self._variants)):
                        self._path(pattern, owner, given)
                        if key in self._owners:
                            return self._owners[key]
            with refusing():
                raise InputError(
                    f"These settings make nothing with the key {key}. If the rules or an input "
                    "file changed while the job waited, run the workflow again."
                )
        return self._owners[key]
