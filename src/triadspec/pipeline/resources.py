"""What a rule asks Snakemake for, and through it a cluster."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from triadspec.config.costs import Cost

# Slurm's allocation also holds the Snakemake that calls srun and the one that srun starts.
# Each has been seen to hold 355 MiB, with the libraries that some clusters count for every process.
SNAKEMAKE_MB = 2 * 450


def resources_of(
    workflow: Any, cost_of: Callable[[Any], Cost], per_input_byte: float = 0
) -> dict[str, Callable[..., int]]:
    """A rule's ``resources``, from a function that gives a job's cost for its wildcards.

    A job that loads a user's files needs ``per_input_byte`` more for each byte of the largest.
    """

    def mem_mb(wildcards: Any, input: Sequence[str]) -> int:
        memory = cost_of(wildcards).mem_mb
        if per_input_byte:
            sizes = [path.stat().st_size for path in map(Path, input) if path.exists()]
            memory += round(per_input_byte * max(sizes, default=0) / 1e6)
        return memory if workflow.local_exec else memory + SNAKEMAKE_MB

    return {
        "mem_mb": mem_mb,
        "runtime": lambda wildcards: cost_of(wildcards).runtime,
        "expected_seconds": lambda wildcards: round(cost_of(wildcards).seconds),
    }
