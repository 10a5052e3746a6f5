"""The simulations that runs of different names share.

Each run makes its stored files in its own directory of work, and then publishes them in `SHARED`.
A later run reads them from there. No rule has them as outputs, so Snakemake never deletes one.
"""

import os
import re
import shutil
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from triadspec.storage import NO_LOCKS
from triadspec.storage.atomic import atomic_path, writing_to

SHARED = Path("results/_shared")
# A key that starts so does not cover all that its file depends on, and stays with its own run.
OWN = "own"
_WORK_VARIABLE = "TRIADSPEC_SHARED_WORK"


def share_from(work: str) -> None:
    """Have the jobs of this process publish what they store under the directory ``work``."""
    os.environ[_WORK_VARIABLE] = work


def shared_copy(path: str, work: str) -> Path | None:
    """Where a file under ``work`` is published, or None if it is not."""
    stored = re.fullmatch(re.escape(work) + r"/([^/]+/[0-9a-f]{12}/[^/]+)", path)
    return SHARED / stored[1] if stored else None


def once_among_runs(make: Callable[[], object], outputs: Sequence[str]) -> None:
    """Call ``make`` and publish its ``outputs``, unless a run beside this one has just done so."""
    work = os.environ.get(_WORK_VARIABLE)
    found = {Path(path): shared_copy(path, work) for path in outputs} if work else {}
    copies = {own: shared for own, shared in found.items() if shared is not None}
    if work is None or not copies or len(copies) < len(outputs):
        make()
        return
    began = Path(work, "run").stat().st_mtime
    with ExitStack() as stack:
        _wait_for_lock(next(iter(copies.values())), stack)
        # An older copy would have spared this job, unless the user forced it to run again.
        if all(shared.is_file() and shared.stat().st_mtime > began for shared in copies.values()):
            print("Another run has made this since this one began, so it is copied.")
            for own, shared in copies.items():
                with atomic_path(own) as scratch:
                    shutil.copyfile(shared, scratch)
            return
        make()
        for own, shared in copies.items():
            if own.is_file():
                _publish(own, shared)


def _wait_for_lock(shared: Path, stack: ExitStack) -> None:
    """Where the file system has no locks, two runs may make one file. Either copy is whole."""
    from filelock import FileLock

    with writing_to(shared):
        shared.parent.mkdir(parents=True, exist_ok=True)
        try:
            stack.enter_context(FileLock(f"{shared}.lock", fallback_to_soft=False))
        except OSError as error:
            if error.errno not in NO_LOCKS:
                raise


def _publish(own: Path, shared: Path) -> None:
    with atomic_path(shared) as scratch:
        try:
            scratch.hardlink_to(own)
        except OSError:
            shutil.copyfile(own, scratch)
