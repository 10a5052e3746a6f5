"""What `triadspec export` does."""

from pathlib import Path
from typing import Any

import yaml

from triadspec.errors import InputError
from triadspec.export.compilation import data_set
from triadspec.export.published import among_published
from triadspec.export.results import read_results, read_several
from triadspec.plot.style import render
from triadspec.storage import write_text


def export(
    results: list[Path], to: str, out: Path, overwrite: bool = False, **about: Any
) -> list[str]:
    """Write ``out``, and return what the user should know. ``about`` goes to `data_set`."""
    if out.is_dir():
        raise InputError(f"{out} is a directory. Give --out the name of a file.")
    if out.exists() and not overwrite:
        raise InputError(f"{out} exists. Choose another --out, or give --overwrite.")
    estimates = read_results(results[0]) if len(results) == 1 else read_several(results)
    if to == "eor-limits":
        content = data_set(estimates, **about)
        write_text(out, yaml.safe_dump(content, sort_keys=False, default_flow_style=None))
        return content["notes"]
    if out.suffix not in (".pdf", ".png", ".svg"):
        raise InputError(f"{out} is no name for a figure. Let it end in .pdf, .png or .svg.")
    render(
        lambda _: among_published(estimates),
        {},
        [out],
        footer=", ".join(path.resolve().name for path in results),
    )
    return []
