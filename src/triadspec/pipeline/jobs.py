"""Where a Snakemake job enters the library."""

import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from triadspec.errors import InputError
from triadspec.pipeline.project import Project


@contextmanager
def _logged(path: str) -> Iterator[None]:
    """Send all output to a file, that of compiled code included."""
    saved = [os.dup(stream) for stream in (1, 2)]
    with Path(path).open("w") as log:
        for stream in (1, 2):
            os.dup2(log.fileno(), stream)
    try:
        yield
    except Exception:
        traceback.print_exc()
        raise
    finally:
        sys.stdout.flush()
        sys.stderr.flush()
        for stream, original in zip((1, 2), saved, strict=True):
            os.dup2(original, stream)


def _dispatch(
    project: Project, rule: str, wildcards: dict[str, str], output: str, threads: int
) -> None:
    if rule == "sweep_point":
        from triadspec.pipeline import analysis

        analysis.sweep_point(project.point(wildcards["key"]), output)
    elif "key" in wildcards:
        from triadspec.pipeline import simulation

        files = project.files_of(wildcards.pop("key"))
        extra = {"threads": threads} if rule == "grf_chunk" else {}
        getattr(simulation, rule)(files, output, **wildcards, **extra)
    elif rule == "study":
        from triadspec.pipeline import studies

        studies.run_study(project, wildcards["study"])
    elif rule in ("summary", "figure", "report_page", "verdict"):
        from triadspec.pipeline import outputs

        getattr(outputs, rule)(project, **wildcards)
    else:
        from triadspec.pipeline import analysis

        getattr(analysis, rule)(project, **wildcards)


def run_job(snakemake: Any) -> None:
    """Run the function that has the rule's name."""
    try:
        with _logged(snakemake.log[0]):
            project = Project(snakemake.config)
            # BLAS sums in another order with more threads, and results must not depend on them.
            with threadpool_limits(1, user_api="blas"):
                wildcards = dict(snakemake.wildcards.items())
                _dispatch(
                    project, snakemake.rule, wildcards, snakemake.output[0], snakemake.threads
                )
    except InputError as error:
        print(f"triadspec: {error}", file=sys.stderr)
        sys.exit(2)
