# Everything here is made from stored tables, and recomputes nothing.


rule summary:
    """The numbers, the scorecard and the provenance."""
    input:
        files.catalogue,
        files.engine_check,
        layout.diagnostic_metrics,
        expand(layout.model_metrics, model=project.models),
        expand(layout.study_metrics, study=project.studies),
    output:
        layout.summary,
    log:
        layout.log("summary"),
    benchmark:
        layout.benchmark("summary")
    localrule: True
    threads: 1
    resources:
        mem_mb=cost("output", "mem_mb"),
        runtime=cost("output", "runtime"),
    params:
        settings=project.fingerprint,
        versions=[package_version(name) for name in PACKAGES],
    shell:
        job("summary")


rule figure:
    """One figure, as PNG and PDF."""
    input:
        lambda wildcards: list(project.figure_tables(wildcards.figure).values()),
    output:
        report(layout.png, caption="../report/figure.rst", category="Figures"),
        layout.pdf,
    log:
        layout.log("figure/{figure}"),
    benchmark:
        layout.benchmark("figure/{figure}")
    localrule: True
    threads: 1
    resources:
        mem_mb=cost("output", "mem_mb"),
        runtime=cost("output", "runtime"),
    params:
        style=project.config.figures.model_dump(),
        caption=lambda wildcards: captions()[wildcards.figure],
        footer=lambda wildcards: footer(project.run) * bool(project.figure_tables(wildcards.figure)),
    shell:
        job("figure", "figure")


rule report_page:
    """The self-contained report."""
    input:
        layout.summary,
        expand(layout.png, figure=project.figures),
        expand(layout.study_metrics, study=project.studies),
        [layout.sweep] * bool(project.sweep),
    output:
        report(layout.report, caption="../report/report.rst", category="Verdict"),
    log:
        layout.log("report_page"),
    benchmark:
        layout.benchmark("report_page")
    localrule: True
    threads: 1
    resources:
        mem_mb=cost("output", "mem_mb"),
        runtime=cost("output", "runtime"),
    shell:
        job("report_page")


rule verdict:
    """Fail, if validation is strict and failed. It waits for the report, which says why."""
    input:
        layout.summary,
        layout.report,
    output:
        layout.verdict,
    log:
        layout.log("verdict"),
    benchmark:
        layout.benchmark("verdict")
    localrule: True
    threads: 1
    resources:
        mem_mb=cost("output", "mem_mb"),
        runtime=cost("output", "runtime"),
    shell:
        job("verdict")
