"""What the Snakefile does around the jobs: validating, locking, and reporting to the console."""

import fcntl
import os
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from triadspec.errors import InputError
from triadspec.pipeline.jobs import publish
from triadspec.pipeline.plan import machine_memory, require_fits
from triadspec.pipeline.project import Project


@contextmanager
def _refusing() -> Iterator[None]:
    """End Snakemake on a user's mistake with one message, where it would show a traceback."""
    try:
        yield
    except InputError as error:
        print(f"triadspec: {error}", file=sys.stderr, flush=True)
        # Snakemake catches SystemExit. No job has started, so there is nothing to clean up.
        os._exit(2)


def open_project(settings: Mapping[str, Any]) -> Project:
    """The project of Snakemake's ``config``."""
    with _refusing():
        project = Project(settings)
    publish(project)
    return project


def start(project: Project, *, local: bool) -> None:
    """Check that the jobs fit, and claim the run's directory until this process ends."""
    root = Path(project.layout.root)
    with _refusing():
        # A run that is being resumed already has most of its disk.
        free = float("inf") if root.exists() else shutil.disk_usage(".").free
        require_fits(project, machine_memory() if local else float("inf"), free)
        lock = Path(project.layout.lock)
        lock.parent.mkdir(parents=True, exist_ok=True)
        try:
            # Unlike Snakemake's own lock, this one cannot outlive a run that is killed.
            fcntl.flock(os.open(lock, os.O_CREAT | os.O_RDWR), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"Another run is writing to {root}. Wait for it, or give this one another name."
            ) from None
        except OSError:
            print(
                f"triadspec: {root} cannot be locked; start no other run of this name.",
                file=sys.stderr,
            )
    for leftover in list(root.rglob(".partial-*")):
        shutil.rmtree(leftover, ignore_errors=True)


def finish(project: Project) -> None:
    """Show the verdict, if it is as new as the summary."""
    verdict, summary = Path(project.layout.verdict), Path(project.layout.summary)
    if verdict.exists() and summary.exists() and verdict.stat().st_mtime >= summary.stat().st_mtime:
        print("\n" + verdict.read_text(encoding="utf-8"), file=sys.stderr)
