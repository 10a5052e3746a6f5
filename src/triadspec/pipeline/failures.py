"""What to tell a user about a job that failed."""

from collections.abc import Sequence
from pathlib import Path

from triadspec.pipeline.jobs import REFUSAL

_TRACEBACK_LINES = 12


def _cause_in(log: Path) -> str:
    """A log's refusal, or else its end."""
    text = log.read_text(encoding="utf-8", errors="replace")
    _, refused, message = f"\n{text}".rpartition(f"\n{REFUSAL}")
    if refused:
        return REFUSAL + message.rstrip()
    return "\n".join(text.splitlines()[-_TRACEBACK_LINES:]).rstrip()


def explain(rule: str, reason: str, logs: Sequence[str], since: float) -> str:
    """``reason`` is the cluster's, if any. ``logs`` has the job's own before the cluster's.

    A job that never started leaves an earlier run's log in place, so only those written after the
    time ``since`` count.
    """
    written = [log for log in map(Path, logs) if log.is_file() and log.stat().st_mtime >= since]
    cause = next(filter(None, map(_cause_in, written)), "")
    if logs and not (reason or cause):
        cause = "Its log is empty. It may have been killed, for want of memory or time."
    places = [f"The job's log is {log}" for log in written]
    return "\n".join(filter(None, [f"A job of the rule {rule} failed.", reason, cause, *places]))
