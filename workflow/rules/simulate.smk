# Each output's path holds a key: a hash of every setting, input and version that it depends on.


rule catalogue:
    """Draw, download or read the foreground sources."""
    output:
        layout.catalogue,
    log:
        layout.log("catalogue/{key}"),
    benchmark:
        layout.benchmark("catalogue/{key}")
    localrule: True
    threads: 1
    resources:
        mem_mb=cost("catalogue", "mem_mb"),
        runtime=cost("catalogue", "runtime"),
    shell:
        job("catalogue", "key")


rule foreground_chunk:
    """Foreground visibilities at a span of LSTs."""
    input:
        lambda wildcards: files_of(wildcards).catalogue,
    output:
        layout.foreground_chunk,
    log:
        layout.log("foreground_chunk/{key}.{span}"),
    benchmark:
        layout.benchmark("foreground_chunk/{key}.{span}")
    threads: 1
    resources:
        mem_mb=cost("foreground_chunk", "mem_mb"),
        runtime=cost("foreground_chunk", "runtime"),
    shell:
        job("foreground_chunk", "key", "span")


rule engine_check:
    """Compare a sample of another engine's visibilities with matvis's."""
    input:
        lambda wildcards: files_of(wildcards).catalogue,
        lambda wildcards: files_of(wildcards).foreground_chunks,
    output:
        layout.engine_check,
    log:
        layout.log("engine_check/{key}"),
    benchmark:
        layout.benchmark("engine_check/{key}")
    threads: 1
    resources:
        mem_mb=cost("engine_check", "mem_mb"),
        runtime=cost("engine_check", "runtime"),
    shell:
        job("engine_check", "key")


rule grf_chunk:
    """Realisations of Model 1: their visibilities and their 3D-FFT spectrum."""
    output:
        layout.grf_chunk,
    log:
        layout.log("grf_chunk/{key}.{span}"),
    benchmark:
        layout.benchmark("grf_chunk/{key}.{span}")
    threads: cost("grf_chunk", "threads")
    resources:
        mem_mb=cost("grf_chunk", "mem_mb"),
        runtime=cost("grf_chunk", "runtime"),
    shell:
        job("grf_chunk", "key", "span")


rule ensemble:
    """Model 1's exact spectrum."""
    output:
        layout.ensemble,
    log:
        layout.log("ensemble/{key}"),
    benchmark:
        layout.benchmark("ensemble/{key}")
    threads: 1
    resources:
        mem_mb=cost("ensemble", "mem_mb"),
        runtime=cost("ensemble", "runtime"),
    shell:
        job("ensemble", "key")


rule box:
    """One 21cmFAST box: its 3D-FFT spectrum and a downsampled copy."""
    output:
        layout.box,
    log:
        layout.log("box/{key}.{box}"),
    benchmark:
        layout.benchmark("box/{key}.{box}")
    threads: cost("box", "threads")
    resources:
        mem_mb=cost("box", "mem_mb"),
        runtime=cost("box", "runtime"),
    shell:
        job("box", "key", "box")


rule box_skies:
    """Visibilities of the skies that are tiled from one box."""
    input:
        lambda wildcards: files_of(wildcards).box(wildcards.box),
    output:
        layout.box_skies,
    log:
        layout.log("box_skies/{key}.{box}"),
    benchmark:
        layout.benchmark("box_skies/{key}.{box}")
    threads: 1
    resources:
        mem_mb=cost("box_skies", "mem_mb"),
        runtime=cost("box_skies", "runtime"),
    shell:
        job("box_skies", "key", "box")
