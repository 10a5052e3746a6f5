"""A parser that refuses what argparse would silently drop, with one line for each mistake."""

import argparse
from typing import Any, NoReturn

RESULTS_HELP = "The directories of estimates or of seasons."
POL_HELP = "The polarisation, such as ee, xx or pI. (pI, or else both feeds)"


class _Once(argparse.Action):
    """Keeps a flag's value, and refuses another, which would silently take its place."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        if flag is not None:
            given = parser.given.setdefault(self.dest, values)
            if given != values:
                parser.error(f"{flag} is given twice, and takes one value. Give it once")
        setattr(namespace, self.dest, values)


class _Switch(argparse.BooleanOptionalAction):
    """--name or --no-name, but not both."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        if parser.given.setdefault(self.dest, flag) != flag:
            parser.error(f"{flag} contradicts {parser.given[self.dest]}. Give one of them")
        super().__call__(parser, namespace, values, flag)


class StrictParser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.given: dict[str, Any] = {}
        self.register("action", None, _Once)
        self.register("action", argparse.BooleanOptionalAction, _Switch)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"triadspec: {message}. See '{self.prog} --help'.\n")
