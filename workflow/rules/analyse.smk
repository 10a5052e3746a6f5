# These outputs have fixed paths, so a key in params is what reruns them after a change.


rule foreground_file:
    """The foregrounds as uvh5."""
    input:
        files.foreground_chunks,
    output:
        layout.foregrounds,
    log:
        layout.log("foreground_file"),
    benchmark:
        layout.benchmark("foreground_file")
    threads: 1
    resources:
        mem_mb=cost("visibilities", "mem_mb"),
        runtime=cost("visibilities", "runtime"),
    params:
        key=files.keys.foregrounds,
    shell:
        job("foreground_file")


rule total_file:
    """The foregrounds plus one model's signal as uvh5."""
    input:
        lambda wildcards: files.sky(wildcards.model),
    output:
        layout.total,
    log:
        layout.log("total_file/{model}"),
    benchmark:
        layout.benchmark("total_file/{model}")
    threads: 1
    resources:
        mem_mb=cost("visibilities", "mem_mb"),
        runtime=cost("visibilities", "runtime"),
    params:
        key=lambda wildcards: files.keys.total(wildcards.model),
    shell:
        job("total_file", "model")


rule estimate:
    """Both estimators on one sky, against the truth."""
    input:
        layout.foregrounds,
        layout.total,
        lambda wildcards: files.signal_chunks(wildcards.model),
        lambda wildcards: files.ensemble(wildcards.model),
    output:
        layout.model_metrics,
        list(layout.model_tables.values()),
    log:
        layout.log("estimate/{model}"),
    benchmark:
        layout.benchmark("estimate/{model}")
    threads: 1
    resources:
        mem_mb=cost("analysis", "mem_mb"),
        runtime=cost("analysis", "runtime"),
    params:
        key=lambda wildcards: files.keys.analysis(wildcards.model),
    shell:
        job("estimate", "model")


rule diagnostics:
    """Flags, wedges and window functions, from the foregrounds alone."""
    input:
        layout.foregrounds,
    output:
        layout.diagnostic_metrics,
        list(layout.diagnostics.values()),
    log:
        layout.log("diagnostics"),
    benchmark:
        layout.benchmark("diagnostics")
    threads: 1
    resources:
        mem_mb=cost("analysis", "mem_mb"),
        runtime=cost("analysis", "runtime"),
    params:
        key=files.keys.analysis(None),
    shell:
        job("diagnostics")


rule sweep_point:
    """Both estimators at one point of the sweep."""
    input:
        sweep_point_inputs,
    output:
        layout.sweep_point,
    log:
        layout.log("sweep_point/{key}"),
    benchmark:
        layout.benchmark("sweep_point/{key}")
    threads: 1
    resources:
        mem_mb=cost("analysis", "mem_mb"),
        runtime=cost("analysis", "runtime"),
    shell:
        job("sweep_point", "key")


rule sweep:
    """The sweep's table."""
    input:
        project.sweep_files,
    output:
        layout.sweep,
    log:
        layout.log("sweep"),
    benchmark:
        layout.benchmark("sweep")
    localrule: True
    threads: 1
    resources:
        mem_mb=cost("output", "mem_mb"),
        runtime=cost("output", "runtime"),
    params:
        points=[str(point.values) for point in project.sweep],
    shell:
        job("sweep")


rule study:
    """One of the studies that go beyond the paper."""
    input:
        lambda wildcards: project.study_inputs(wildcards.study),
    output:
        layout.study_table,
        layout.study_metrics,
    log:
        layout.log("study/{study}"),
    benchmark:
        layout.benchmark("study/{study}")
    threads: 1
    resources:
        mem_mb=cost("study", "mem_mb"),
        runtime=cost("study", "runtime"),
    params:
        key=lambda wildcards: files.keys.study(wildcards.study),
    shell:
        job("study", "study")
