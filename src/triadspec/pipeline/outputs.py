"""The jobs that present results: the summary, figures, the report and the verdict."""

from pathlib import Path
from typing import Any

from triadspec import __version__
from triadspec.errors import InputError
from triadspec.pipeline import provenance
from triadspec.pipeline.paths import PACKAGES, content_hash, package_version
from triadspec.pipeline.project import Project
from triadspec.pipeline.template import captions
from triadspec.storage import read_arrays, read_json, read_table, write_json, write_text
from triadspec.validate.scorecard import scorecard
from triadspec.validate.verdict import describe, judge


def summary(project: Project) -> None:
    run, config, layout, files = project.run, project.config, project.layout, project.files
    sources = read_arrays(files.catalogue)
    models = {
        model: read_json(layout.model_metrics.format(model=model))
        | {"signal": provenance.describe_signal(run, model)}
        for model in project.models
    }
    tolerances = {"grf": config.validation.grf, "21cmfast": config.validation.reionisation}
    content: dict[str, Any] = {
        "name": config.name,
        "validation": judge(models, tolerances),
        **read_json(layout.diagnostic_metrics),
        "models": models,
        "extensions": {
            name: value
            for study in project.studies
            for name, value in read_json(layout.study_metrics.format(study=study)).items()
        },
        "sky": provenance.describe_sky(run),
        "catalogue": {
            "origin": sources["origin"],
            "n_sources": len(sources["flux"]),
            "sha256": content_hash(config.foregrounds.catalogue),
            "notes": sources["notes"],
        },
        "engine_check": next(map(read_json, files.engine_check), None),
        "seeds": {"seed": config.seed, "21cmfast_threads": config.signal.reionisation.threads},
        "versions": {
            "triadspec": __version__,
            **{name: package_version(name) for name in PACKAGES},
        },
        "config": config.model_dump(),
        "differences_from_paper": provenance.differences_from_paper(run),
    }
    write_json(layout.summary, content | {"scorecard": scorecard(content)})


def figure(project: Project, *, figure: str) -> None:
    from triadspec.plot.style import render

    tables = {name: read_table(path) for name, path in project.figure_tables(figure).items()}
    outputs = [
        pattern.format(figure=figure) for pattern in (project.layout.png, project.layout.pdf)
    ]
    footer = provenance.footer(project.run) if tables else ""
    render(figure, tables, outputs, footer=footer, **project.config.figures.model_dump())


def report_page(project: Project) -> None:
    from triadspec.plot.report import ReportFigure, render_report

    layout = project.layout
    figures = {
        name: ReportFigure(
            png=Path(layout.png.format(figure=name)).read_bytes(),
            caption=captions()[name],
        )
        for name in project.figures
    }
    sweep = read_table(layout.sweep) if project.sweep else None
    studies = {name: read_json(layout.study_metrics.format(study=name)) for name in project.studies}
    write_text(layout.report, render_report(read_json(layout.summary), figures, sweep, studies))


def verdict(project: Project) -> None:
    validation = read_json(project.layout.summary)["validation"]
    text = f"{describe(validation)}\nThe report is {project.layout.report}\n"
    if project.config.validation.strict and not validation["passed"]:
        raise InputError(f"{text}validation.strict is set, so the workflow fails.")
    write_text(project.layout.verdict, text)
