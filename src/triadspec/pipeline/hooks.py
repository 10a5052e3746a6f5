"""What the simulation's Snakefile calls before and after its jobs."""

import json
import shutil
import sys
from collections.abc import MutableMapping, Sequence
from pathlib import Path
from typing import Any

from triadspec.config.layers import with_emptied
from triadspec.pipeline.plan import machine_memory, require_fits
from triadspec.pipeline.project import Project
from triadspec.settings.files import read_settings
from triadspec.workflows.arguments import config_layers
from triadspec.workflows.hooks import claim, is_on_a_node, refusing, restore_submitted


def open_project(config: MutableMapping[str, Any], files: Sequence[str | Path] = ()) -> Project:
    """The project of Snakemake's ``config``, which it read from these ``files``."""
    restore_submitted(config)
    with refusing():
        if is_on_a_node():
            return Project(config)
        # Snakemake makes the paths of --configfile absolute, and lays those files over the others.
        layers = [read_settings(path) for path in files if Path(path).is_absolute()]
        return Project(with_emptied(config, layers + config_layers(sys.argv[1:])))


def start(project: Project, *, local: bool) -> None:
    """Check that the jobs fit, and claim the run's directory."""
    root = Path(project.layout.root)
    with refusing():
        # A run that is being resumed already has most of its disk.
        free = float("inf") if root.exists() else shutil.disk_usage(".").free
        require_fits(project, machine_memory() if local else float("inf"), free)
        claim(root)


def finish(project: Project) -> None:
    """Show the verdict, if it is that of these settings."""
    summary = Path(project.layout.summary)
    if not summary.exists():
        return
    judged = json.loads(summary.read_text(encoding="utf-8"))["config"]
    for verdict in map(Path, (project.layout.verdict, project.layout.verdict_alone)):
        is_fresh = verdict.exists() and verdict.stat().st_mtime >= summary.stat().st_mtime
        if is_fresh and judged == project.config.model_dump(mode="json"):
            print("\n" + verdict.read_text(encoding="utf-8"), end="", file=sys.stderr)
            return
