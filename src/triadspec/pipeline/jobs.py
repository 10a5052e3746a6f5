"""Where a Snakemake job enters the library."""

import json
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from threadpoolctl import threadpool_limits

from triadspec.errors import InputError
from triadspec.pipeline.project import Project

_SETTINGS, _PYTHON = "TRIADSPEC_JOB_SETTINGS", "TRIADSPEC_JOB_PYTHON"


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


def _dispatch(project: Project, rule: str, wildcards: dict[str, str], threads: int) -> None:
    # A stage that is stored under a key has the name of its rule in the layout.
    output = getattr(project.layout, rule).format(**wildcards) if "key" in wildcards else ""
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


def publish(project: Project) -> None:
    """Leave the settings and the interpreter where `shell_command` finds them.

    In the command itself they would make Snakemake rerun every job whenever one changed.
    """
    os.environ.update({_SETTINGS: project.fingerprint, _PYTHON: sys.executable})


def shell_command(rule: str, *wildcards: str) -> str:
    """A rule's command. Snakemake's ``script`` fails if the interpreter's path has a space."""
    values = "".join(f" {name}={{wildcards.{name}:q}}" for name in wildcards)
    return f'"${_PYTHON}" -P -m triadspec.pipeline.jobs {rule} {{threads}} {{log:q}}{values}'


def main(rule: str, threads: str, log: str, *wildcards: str) -> int:
    """Run the function that has the rule's name."""
    try:
        with _logged(log):
            project = Project(json.loads(os.environ[_SETTINGS]))
            # BLAS sums in another order with more threads, and results must not depend on them.
            with threadpool_limits(1, user_api="blas"):
                _dispatch(project, rule, dict(text.split("=") for text in wildcards), int(threads))
    except InputError as error:
        print(f"triadspec: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
