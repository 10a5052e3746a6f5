# Everything here is made from stored tables, and recomputes nothing.


rule summary:
    """The numbers, the scorecard and the provenance."""
    input:
        catalogue=stored(layout.catalogue),
        engine_check=engine_checks([project.config]),
        diagnostics=layout.diagnostic_metrics,
        estimates=expand(layout.model_metrics, model=project.models),
        realisations=expand(layout.realisations, model=project.scored_models),
        studies=expand(layout.study_metrics, study=project.studies),
        paper=WORKFLOW / "presets/paper_cubes.yaml",
    output:
        output=layout.summary,
    log:
        layout.log("summary"),
    benchmark:
        layout.benchmark("summary")
    localrule: True
    resources:
        **cost(Costs.output),
    params:
        config=project.config.model_dump(mode="json"),
        versions={name: package_version(name) for name in PACKAGES},
    shell:
        job("triadspec.pipeline.outputs:summary")


rule figure:
    """One figure, as PNG and PDF."""
    input:
        unpack(figure_tables),
    output:
        png=report(layout.png, caption="../report/figure.rst", category="Figures"),
        pdf=layout.pdf,
    log:
        layout.log("figure/{figure}"),
    benchmark:
        layout.benchmark("figure/{figure}")
    localrule: True
    resources:
        **cost(Costs.output),
    params:
        draw="{figure}",
        caption=lambda wildcards: captions()[wildcards.figure],
        style=setting("figures"),
        run=figure_origin,
    shell:
        job("triadspec.pipeline.outputs:figure")


rule report_page:
    """The self-contained report."""
    input:
        summary=layout.summary,
        figures=expand(layout.png, figure=project.figures),
        studies=expand(layout.study_metrics, study=project.studies),
        sweep=sweep_table,
        triad_kinds=layout.triad_kinds,
    output:
        output=report(layout.report, caption="../report/report.rst", category="Verdict"),
    log:
        layout.log("report_page"),
    benchmark:
        layout.benchmark("report_page")
    localrule: True
    resources:
        **cost(Costs.output),
    params:
        captions=captions(),
    shell:
        job("triadspec.pipeline.outputs:report_page")


rule verdict:
    """Fail, if validation is strict and failed. It draws no figures."""
    input:
        summary=layout.summary,
    output:
        output=layout.verdict_alone,
    log:
        layout.log("verdict"),
    benchmark:
        layout.benchmark("verdict")
    localrule: True
    resources:
        **cost(Costs.output),
    params:
        strict=setting("validation.strict"),
    shell:
        job("triadspec.pipeline.outputs:verdict")


use rule verdict as verdict_with_report with:
    input:
        summary=layout.summary,
        # A failure ends the workflow, so this waits for the report, which says why.
        page=layout.report,
    output:
        output=layout.verdict,
    log:
        layout.log("verdict_with_report"),
    benchmark:
        layout.benchmark("verdict_with_report")
