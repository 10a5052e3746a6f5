"""The jobs that present results: the summary, figures, the report and the verdict."""

from pathlib import Path
from typing import Any

from triadspec import __version__
from triadspec.config.paper import differences_from_paper, is_the_papers_setup
from triadspec.config.schema import Config
from triadspec.errors import InputError
from triadspec.settings import Paths
from triadspec.storage import read_arrays, read_json, read_table, write_json, write_text
from triadspec.validate.metrics import Realisations, SignalMetrics, SkyMetrics
from triadspec.validate.scorecard import Model1, as_json, scorecard
from triadspec.validate.verdict import describe, judge


def summary(
    *,
    catalogue: Path,
    engine_check: Paths,
    diagnostics: Path,
    estimates: Paths,
    realisations: Paths,
    studies: Paths,
    paper: Path,
    output: Path,
    config: Config,
    versions: dict[str, str | None],
) -> None:
    """``estimates`` has the metrics of each of the models, in their order.

    ``realisations`` has those of Model 1, if it ran in the paper's set-up.
    """
    sources = read_arrays(catalogue)
    models = dict(zip(config.signal.models, map(read_json, estimates), strict=True))
    notes = [note for metrics in models.values() for note in metrics["notes"]]
    content: dict[str, Any] = {
        "name": config.name,
        "validation": judge(models, config.validation.tolerances),
        **read_json(diagnostics),
        "is_the_papers_setup": is_the_papers_setup(config),
        "models": models,
        "extensions": {name: value for path in studies for name, value in read_json(path).items()},
        "catalogue": {
            "origin": sources["origin"],
            "n_sources": len(sources["flux"]),
            "sha256": sources["sha256"] or None,
            "notes": sources["notes"],
        },
        "engine_check": read_json(engine_check[0]) if engine_check else None,
        "seeds": {"seed": config.seed, "21cmfast_threads": config.signal.reionisation.threads},
        "versions": {"triadspec": __version__, **versions},
        "config": config.model_dump(),
        "differences_from_paper": differences_from_paper(config, paper, notes),
    }
    sky = SkyMetrics.model_validate(content)
    model_1 = None
    if realisations:
        model_1 = Model1(
            SignalMetrics.model_validate(models["grf"]),
            Realisations.model_validate(read_json(realisations[0])),
            config.observation.n_lsts,
        )
    rows = scorecard(sky, model_1) if is_the_papers_setup(config) else []
    write_json(output, content | {"scorecard": [as_json(row) for row in rows]})


def figure(
    *,
    png: Path,
    pdf: Path,
    draw: str,
    caption: str,
    style: dict[str, Any],
    run: dict[str, Any],
    **inputs: Path,
) -> None:
    """``draw`` names the module of `plot` that draws the tables ``inputs``, by their names."""
    from triadspec.plot.style import render

    tables = {name: read_table(path) for name, path in inputs.items()}
    footer = ""
    if tables:
        meta = next(iter(tables.values())).meta
        origin = meta.get("made_from", f"simulated, {meta['sky']}, {run['n_lsts']} LSTs")
        if run["layout"] and "made_from" not in meta:
            origin += f"\n{run['layout']}"
        footer = f"triadspec run '{run['name']}': {origin}"
    render(draw, tables, [png, pdf], footer=footer, caption=caption, **style)


def report_page(
    *,
    summary: Path,
    figures: Paths,
    studies: Paths,
    sweep: Paths,
    triad_kinds: Path,
    output: Path,
    captions: dict[str, str],
) -> None:
    """Figures and studies go by the names of their files."""
    from triadspec.plot.report import ReportFigure, render_report

    page = render_report(
        read_json(summary),
        {png.stem: ReportFigure(png.read_bytes(), captions[png.stem]) for png in figures},
        read_table(triad_kinds),
        read_table(sweep[0]) if sweep else None,
        {path.stem: read_json(path) for path in studies},
    )
    write_text(output, page)


def verdict(*, summary: Path, output: Path, strict: bool, page: Path | None = None) -> None:
    validation = read_json(summary)["validation"]
    where = f"The numbers are in {summary}" if page is None else f"The report is {page}"
    text = f"{describe(validation)}\n{where}\n"
    if strict and not validation["passed"]:
        raise InputError(f"{text}validation.strict is set, so the workflow fails.")
    write_text(output, text)
