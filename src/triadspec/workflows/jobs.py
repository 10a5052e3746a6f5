"""How a rule calls a plain function, with its input, output and params as the arguments."""

import ast
import inspect
import os
import sys
import time
import traceback
from collections.abc import Callable, Iterable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from pydantic import validate_call
from threadpoolctl import threadpool_limits

from triadspec.errors import Advice, InputError, as_key, marked
from triadspec.storage.runs import require_latest_run
from triadspec.workflows.code import source_hash
from triadspec.workflows.sharing import once_among_runs

# The interpreter's path is no part of a command, or moving it would run every job again.
PYTHON_VARIABLE = "TRIADSPEC_JOB_PYTHON"
REFUSAL = "triadspec: "
# The values of a rule's input, output and params, each followed by a dictionary from their names
# to a start and a stop among them. A single value's stop is None. Snakemake documents no way for a
# shell command to list these names.
_NAMED_VALUES = " ".join(f"{{{p}!a:q}} {{{p}._names!a:q}}" for p in ("input", "output", "params"))


def command(function: str) -> str:
    """The shell command that calls ``module:function``, for a rule's ``shell``.

    The hash of its source is part of it, so Snakemake reruns the job when that changes.
    Snakemake's ``script`` would fail if the interpreter's path had a space.
    """
    return (
        f"printf '%s\\n' {_NAMED_VALUES} | \"${PYTHON_VARIABLE}\" -P -m triadspec.workflows.jobs "
        f"{function} {source_hash(function.partition(':')[0])} {{threads}} >{{log:q}} 2>&1"
    )


def is_command(shell: str | None) -> bool:
    """Whether a rule's ``shell`` is a `command`, and so changes whenever its job's code does."""
    return " -m triadspec.workflows.jobs " in (shell or "")


def load(function: str, source: str) -> Callable[..., Any]:
    """``module:function``, if the hash of its ``source`` is still what it was."""
    module, _, name = function.partition(":")
    if source_hash(module) != source:
        raise InputError(f"The code of {function} changed after the run began. Run it again.")
    found = vars(import_module(module))
    if name not in found:
        raise InputError(f"There is no function {name} in {module}. Correct the rule.")
    return found[name]


def _arguments(lines: Iterable[str]) -> dict[str, Any]:
    """A rule's input, output and params by their names, from what `command` prints."""
    try:
        parts = [ast.literal_eval(line) for line in lines]
    except (ValueError, SyntaxError):
        raise InputError("A rule's params must be numbers, text, lists or dicts of them.") from None
    arguments: dict[str, Any] = {}
    for values, names in zip(parts[::2], parts[1::2], strict=True):
        named = {n: values[a] if b is None else values[a:b] for n, (a, b) in names.items()}
        covered = sum(1 if b is None else b - a for a, b in names.values())
        if covered < len(values) or named.keys() & arguments.keys():
            raise InputError("Give each input, output and param of the rule a name of its own.")
        arguments |= named
    return arguments


def main(function: str, source: str, threads: str) -> int:
    """Call a function, with each argument converted to the type that it is annotated with."""
    # Last, so that no file of the user's hides a package.
    sys.path.append(str(Path.cwd()))
    try:
        require_latest_run()
        job = load(function, source)
        lines = list(sys.stdin)
        arguments = _arguments(lines)
        signature = inspect.signature(job)
        if "threads" in signature.parameters:
            arguments.setdefault("threads", int(threads))
        try:
            signature.bind(**arguments)
        except TypeError as error:
            raise InputError(f"The rule does not fit {job.__name__}{signature}: {error}.") from None
        # BLAS sums in another order with more threads, and results must not depend on them.
        with threadpool_limits(1, user_api="blas"):
            outputs = ast.literal_eval(lines[2])
            once_among_runs(partial(validate_call(job), **arguments), outputs)
    except InputError as error:
        sys.stdout.flush()
        traceback.print_exc()
        print(f"{REFUSAL}{Advice(marked(error), as_key)}", file=sys.stderr)
        return 2
    print(f"Took {time.process_time():.1f} CPU seconds.")
    return 0


if __name__ == "__main__":
    # A BLAS that loads only later reads these.
    os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    sys.exit(main(*sys.argv[1:]))
