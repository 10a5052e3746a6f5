# Snakemake reruns an output that has a fixed path when its rule's input, params or code change.


rule foreground_file:
    """The foregrounds as uvh5."""
    input:
        instrument=stored(layout.instrument),
        foregrounds=stored(layout.foreground_chunk, span=lst_spans),
    output:
        output=layout.foregrounds,
    log:
        layout.log("foreground_file"),
    benchmark:
        layout.benchmark("foreground_file")
    resources:
        **cost(Costs.visibilities),
    params:
        site=site,
        telescope=telescope_name,
    shell:
        job("triadspec.validate.jobs:visibility_file")


rule total_file:
    """The foregrounds plus one model's signal as uvh5."""
    input:
        instrument=stored(layout.instrument),
        foregrounds=stored(layout.foreground_chunk, span=lst_spans),
        signal=stored(layout.signal),
    output:
        output=layout.total,
    log:
        layout.log("total_file/{model}"),
    benchmark:
        layout.benchmark("total_file/{model}")
    resources:
        **cost(Costs.visibilities),
    params:
        site=site,
        telescope=telescope_name,
        amplitude=setting("signal.amplitude"),
    shell:
        job("triadspec.validate.jobs:visibility_file")


rule estimate:
    """Both estimators on one sky, against the truth."""
    input:
        instrument=stored(layout.instrument),
        foregrounds=layout.foregrounds,
        total=layout.total,
        signal=stored(layout.signal),
    output:
        **layout.model_tables,
        metrics=layout.model_metrics,
    log:
        layout.log("estimate/{model}"),
    benchmark:
        layout.benchmark("estimate/{model}")
    resources:
        **cost(Costs.analysis),
    params:
        amplitude=setting("signal.amplitude"),
        analysis=setting("analysis"),
    shell:
        job("triadspec.validate.jobs:estimate")


rule triad_kinds:
    """What each kind of triad gives, with and without the fit."""
    input:
        instrument=stored(layout.instrument),
        foregrounds=stored(layout.foreground_chunk, span=lst_spans),
        signal=stored(layout.signal, model=first_model),
    output:
        output=layout.triad_kinds,
    log:
        layout.log("triad_kinds"),
    benchmark:
        layout.benchmark("triad_kinds")
    resources:
        **cost(Costs.triad_kinds),
    params:
        amplitude=setting("signal.amplitude"),
        analysis=setting("analysis", without=["featured_triads"]),
        seed=setting("seed"),
    shell:
        job("triadspec.validate.jobs:triad_kinds")


rule realisations:
    """The scatter of the residuals, for the scorecard."""
    input:
        instrument=stored(layout.instrument),
        foregrounds=stored(layout.foreground_chunk, span=lst_spans),
        signal=stored(layout.signal),
    output:
        output=layout.realisations,
    log:
        layout.log("realisations/{model}"),
    benchmark:
        layout.benchmark("realisations/{model}")
    resources:
        **cost(Costs.realisations),
    params:
        analysis=setting("analysis", without=["featured_triads"]),
        n_signals=setting("validation.realisations"),
        seed=setting("seed"),
    shell:
        job("triadspec.validate.jobs:realisations")


rule diagnostics:
    """Flags, wedges and window functions, from the foregrounds alone."""
    input:
        instrument=stored(layout.instrument),
        foregrounds=layout.foregrounds,
    output:
        **layout.diagnostics,
        metrics=layout.diagnostic_metrics,
    log:
        layout.log("diagnostics"),
    benchmark:
        layout.benchmark("diagnostics")
    resources:
        **cost(Costs.analysis),
    params:
        analysis=setting("analysis"),
    shell:
        job("triadspec.validate.jobs:diagnostics")


rule sweep_point:
    """Both estimators at one point of the sweep."""
    input:
        instrument=stored(layout.instrument),
        foregrounds=stored(layout.foreground_chunk, span=lst_spans),
        signal=stored(layout.signal),
    output:
        output=layout.sweep_point,
    log:
        layout.log("sweep_point/{key}.{model}"),
    benchmark:
        layout.benchmark("sweep_point/{key}.{model}")
    resources:
        **cost(Costs.analysis),
    params:
        amplitude=setting("signal.amplitude"),
        analysis=setting("analysis", without=["featured_triads"]),
        site=site,
    shell:
        job("triadspec.validate.sweeps:point")


rule sweep:
    """The sweep's tables: its ratios and its spectra."""
    input:
        points=sweep_points,
        engine_checks=engine_checks([point.config for point in project.sweep]),
    output:
        output=layout.sweep,
        spectra=layout.sweep_spectra,
    log:
        layout.log("sweep"),
    benchmark:
        layout.benchmark("sweep")
    localrule: True
    resources:
        **cost(Costs.output),
    params:
        values=lambda _: [point.values for point in project.sweep],
        models=[point.model for point in project.sweep],
    shell:
        job("triadspec.validate.sweeps:gather")


include: "studies.smk"
