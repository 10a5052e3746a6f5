"""What a Snakefile does around the jobs: validating, locking, and naming the cause of a failure."""

import atexit
import hashlib
import json
import os
import re
import sys
from collections.abc import Iterator, MutableMapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from triadspec.errors import Advice, InputError, as_key, marked
from triadspec.settings import Settings
from triadspec.settings.files import require_as_typed
from triadspec.storage import write_text
from triadspec.storage.locks import clear_scratch, locked
from triadspec.storage.runs import SCRATCH, begin_run, require_latest_run
from triadspec.workflows.arguments import require_each_once
from triadspec.workflows.failures import causes_in
from triadspec.workflows.jobs import PYTHON_VARIABLE, REFUSAL, command

# For the directive `envvars`. It names the file that holds what a run was begun with.
SUBMITTED = "TRIADSPEC_SUBMITTED"
# Only the Snakemake that another has started for one job, as on a cluster's node, inherits it.
_INHERITED = os.environ.get(SUBMITTED)
_held = ExitStack()
atexit.register(_held.close)


def _end_refused(message: str) -> None:
    """Snakemake would turn SystemExit into its own status 1."""
    print(message, file=sys.stderr, flush=True)
    _held.close()
    os._exit(2)


@contextmanager
def refusing() -> Iterator[None]:
    """End Snakemake on a user's mistake with one message, where it would show a traceback."""
    try:
        yield
    except InputError as error:
        _end_refused(f"{REFUSAL}{Advice(marked(error), as_key)}")


def job(function: str) -> str:
    """For a rule's ``shell``: call ``module:function`` with the rule's input, output and params."""
    with refusing():
        return command(function)


def is_on_a_node() -> bool:
    """Whether this is a Snakemake that another has started for one job."""
    return _INHERITED is not None


def restore_submitted(config: MutableMapping[str, Any]) -> Any:
    """On a cluster's node, put ``config`` back as it was and return the ``state`` of `connect`.

    A node reads config.yaml again when its job starts, and it may have been edited by then.
    """
    if _INHERITED is None:
        return None
    submitted = json.loads(Path(_INHERITED).read_text(encoding="utf-8"))
    config.clear()
    config.update(submitted["settings"])
    return submitted["state"]


def connect(config_files: Sequence[str | Path], settings: Settings, state: Any = None) -> None:
    """Prepare to run `job` commands with these settings, which Snakemake read from these files.

    ``state`` is anything else that a node must see as it is now, in a form that JSON can hold.
    """
    os.environ[PYTHON_VARIABLE] = os.path.abspath(sys.executable)  # noqa: PTH100
    # A cluster is sent the interpreter's path without quotes. It may lie where the jobs start.
    if re.search(r"[^\w@%+=:,./-]", sys.executable):
        sys.executable = os.path.relpath(sys.executable)
    with refusing():
        if _INHERITED is not None:
            # The Snakemake on a node would first delete the job's outputs, which are a later run's.
            require_latest_run()
            return
        for path in config_files:
            require_as_typed(Path(path))
        require_each_once(sys.argv[1:])
        # What was left unset must stay so, since a recipe may choose it.
        given = settings.model_dump(mode="json", exclude_unset=True)
        text = json.dumps({"settings": given, "state": state})
        copy = f".snakemake/settings/{hashlib.sha256(text.encode()).hexdigest()[:12]}.json"
        write_text(copy, text)
    os.environ[SUBMITTED] = copy


def claim(root: Path) -> None:
    """Lock a run's directory until this process ends, and shut out the jobs of earlier runs."""
    refusal = f"Another run is writing to {root}. Wait for it, or give this one another name."
    with refusing():
        # Unlike Snakemake's own lock, this one cannot outlive a run that is killed.
        _held.enter_context(locked(root / "work/lock", refusal))
    # A job checks its run after it has written its scratch files. So in this order, an earlier
    # run's job either fails that check or loses those files.
    begin_run(root / "work/run")
    clear_scratch(root.rglob(f"{SCRATCH}*"))


def explain(root: Path) -> None:
    """For ``onerror``: end with why the jobs failed, and with status 2 if each was refused."""
    causes = causes_in(root / "logs", since=(root / "work/run").stat().st_mtime)
    text = "\n".join(f"\nFrom {log}:\n{cause}" for cause, log in causes.items())
    # These run once Snakemake has said its last, and has cleaned up.
    if causes and all(cause.startswith(REFUSAL) for cause in causes):
        atexit.register(_end_refused, text)
    elif causes:
        atexit.register(print, text, file=sys.stderr)
