"""Draw the figures of the `paper` preset from the tables in paper_run/, or renew those tables.

Usage: python scripts/paper_run.py draw DIRECTORY
       python scripts/paper_run.py keep results/paper
"""

import argparse
import sys
from pathlib import Path
from typing import Any

from triadspec.config.schema import Config
from triadspec.pipeline.outputs import figure
from triadspec.pipeline.paths import FIGURES, Layout
from triadspec.pipeline.template import captions
from triadspec.storage import read_json, write_text

KEPT = Path(__file__).resolve().parents[1] / "paper_run"
SUMMARY = "summary.json"


def tables_of_figures(summary: dict[str, Any]) -> dict[str, dict[str, Path]]:
    """Each figure's tables, as paths within the run's directory."""
    config = Config.parse(summary["config"])
    layout = Layout(config.name)
    return {
        name: {
            table: Path(path).relative_to(layout.root)
            for table, path in layout.tables_of(name, config.signal.models).items()
        }
        for name in [*FIGURES, *config.extensions.enabled]
    }


def draw(directory: Path) -> None:
    summary = read_json(KEPT / SUMMARY)
    config = summary["config"]
    run = {"name": summary["name"], "n_lsts": config["observation"]["n_lsts"], "layout": ""}
    for name, tables in tables_of_figures(summary).items():
        png = directory / f"{name}.png"
        figure(
            png=png,
            pdf=png.with_suffix(".pdf"),
            draw=name,
            caption=captions()[name],
            style=config["figures"],
            run=run,
            **{table: KEPT / path for table, path in tables.items()},
        )
        print(png)


def keep(directory: Path) -> None:
    summary = read_json(directory / SUMMARY)
    if summary["name"] != "paper":
        sys.exit(f"{directory} holds the run '{summary['name']}', and not the preset 'paper'.")
    paths = {path for tables in tables_of_figures(summary).values() for path in tables.values()}
    texts = {path: (directory / path).read_text(encoding="utf-8") for path in [*paths, SUMMARY]}
    for path, text in texts.items():
        write_text(KEPT / path, text)


if __name__ == "__main__":
    actions = {"draw": draw, "keep": keep}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("action", choices=actions)
    parser.add_argument("directory", type=Path)
    given = parser.parse_args()
    actions[given.action](given.directory)
