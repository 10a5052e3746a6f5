"""The table that `triadspec plan` prints, for either workflow."""

from collections.abc import Mapping, Sequence

from triadspec.config.costs import Cost
from triadspec.pipeline.progress import duration


def size(n_bytes: float) -> str:
    """A size as text, in the unit that suits it."""
    for unit, scale in (("TB", 1e12), ("GB", 1e9)):
        if n_bytes >= scale:
            return f"{n_bytes / scale:.1f} {unit}"
    return f"{n_bytes / 1e6:.1f} MB"


def _least_seconds(jobs: Sequence[Cost], cores: int) -> float:
    """The wall time of jobs that need not wait for each other."""
    longest = max(job.seconds / min(job.threads, cores) for job in jobs)
    return max(sum(job.seconds for job in jobs) / cores, longest)


def cost_table(stages: Mapping[str, Sequence[Cost]], cores: int, *, in_turn: bool) -> list[str]:
    """The lines that give each stage's time, memory and disk, and the least wall time.

    With ``in_turn``, each stage waits for the whole of the one before it.
    """
    row = "{:18}{:>6}{:>12}{:>14}{:>11}".format
    lines = [row("stage", "jobs", "core time", "memory / job", "disk")]
    everything = [job for jobs in stages.values() for job in jobs]
    for stage, jobs in (*stages.items(), ("total", everything)):
        time, disk = sum(job.seconds for job in jobs), sum(job.disk for job in jobs)
        memory = max(job.memory for job in jobs)
        lines.append(row(stage, len(jobs), duration(time), f"{memory / 1e9:.1f} GB", size(disk)))
    turns = list(stages.values()) if in_turn else [everything]
    wall = duration(sum(_least_seconds(jobs, cores) for jobs in turns))
    return [*lines, f"At least {wall} with --cores {cores}, if all stay busy."]
