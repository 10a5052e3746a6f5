# The studies that go beyond the paper. Each writes a table for its figure, and its numbers.


rule noise:
    """Thermal noise in two halves, and a forecast."""
    input:
        instrument=stored(layout.instrument),
        foregrounds=stored(layout.foreground_chunk, span=lst_spans),
        signal=stored(layout.signal, model=first_model),
    output:
        **layout.study_files("noise"),
    log:
        layout.log("study/noise"),
    benchmark:
        layout.benchmark("study/noise")
    resources:
        **cost(Costs.study),
    params:
        amplitude=setting("signal.amplitude"),
        analysis=setting("analysis"),
        settings=setting("extensions.noise", without=["enabled"]),
        seed=setting("seed"),
    shell:
        job("triadspec.pipeline.studies:noise")


rule weighting:
    """Inverse-variance weights against plain means."""
    input:
        instrument=stored(layout.instrument),
        foregrounds=stored(layout.foreground_chunk, span=lst_spans),
        signal=stored(layout.signal, model=first_model),
    output:
        **layout.study_files("weighting"),
    log:
        layout.log("study/weighting"),
    benchmark:
        layout.benchmark("study/weighting")
    resources:
        **cost(Costs.study),
    params:
        amplitude=setting("signal.amplitude"),
        analysis=setting("analysis", without=["featured_triads"]),
        settings=setting("extensions.noise", without=["enabled"]),
        seed=setting("seed"),
    shell:
        job("triadspec.pipeline.studies:weighting")


rule systematics:
    """Gains, reflections, crosstalk and differing beams."""
    input:
        instrument=stored(layout.instrument),
        foregrounds=stored(layout.foreground_chunk, span=lst_spans),
        signal=stored(layout.signal, model=first_model),
        catalogue=stored(layout.catalogue),
    output:
        **layout.study_files("systematics"),
    log:
        layout.log("study/systematics"),
    benchmark:
        layout.benchmark("study/systematics")
    resources:
        **cost(Costs.study),
    params:
        amplitude=setting("signal.amplitude"),
        analysis=setting("analysis", without=["featured_triads"]),
        settings=setting("extensions.systematics", without=["enabled"]),
        site=site,
        seed=setting("seed"),
    shell:
        job("triadspec.pipeline.studies:systematics")


rule unwrapped:
    """The unwrapped closure phase as an estimator."""
    input:
        instrument=stored(layout.instrument),
        foregrounds=stored(layout.foreground_chunk, span=lst_spans),
        signal=stored(layout.signal, model=first_model),
    output:
        **layout.study_files("unwrapped"),
    log:
        layout.log("study/unwrapped"),
    benchmark:
        layout.benchmark("study/unwrapped")
    resources:
        **cost(Costs.study),
    params:
        amplitude=setting("signal.amplitude"),
        analysis=setting("analysis", without=["featured_triads"]),
    shell:
        job("triadspec.pipeline.studies:unwrapped")


rule closures:
    """Closure amplitudes, alone and with the phases."""
    input:
        instrument=stored(layout.instrument),
        foregrounds=stored(layout.foreground_chunk, span=lst_spans),
        signals=stored(layout.signal, model=lambda settings: list(settings.signal.models)),
    output:
        **layout.study_files("closures"),
    log:
        layout.log("study/closures"),
    benchmark:
        layout.benchmark("study/closures")
    resources:
        **cost(Costs.study),
    params:
        amplitude=setting("signal.amplitude"),
        analysis=setting("analysis", without=["featured_triads"]),
    shell:
        job("triadspec.pipeline.studies:closures")


rule diffuse:
    """Diffuse foregrounds."""
    input:
        instrument=stored(layout.instrument),
        foregrounds=stored(layout.foreground_chunk, span=lst_spans),
        signal=stored(layout.signal, model=first_model),
        map_file=named_files("extensions.diffuse.map"),
    output:
        **layout.study_files("diffuse"),
    log:
        layout.log("study/diffuse"),
    benchmark:
        layout.benchmark("study/diffuse")
    resources:
        **cost(Costs.study),
    params:
        amplitude=setting("signal.amplitude"),
        analysis=setting("analysis", without=["featured_triads"]),
        settings=setting("extensions.diffuse", without=["enabled"]),
        site=site,
        seed=setting("seed"),
    shell:
        job("triadspec.pipeline.studies:diffuse")


rule fit:
    """The fit of the foregrounds, under diffuse emission."""
    input:
        instrument=stored(layout.instrument),
        foregrounds=stored(layout.foreground_chunk, span=lst_spans),
        signals=stored(layout.signal, model=lambda settings: list(settings.signal.models)),
        map_file=named_files("extensions.diffuse.map"),
    output:
        **layout.study_files("fit"),
    log:
        layout.log("study/fit"),
    benchmark:
        layout.benchmark("study/fit")
    resources:
        **cost(Costs.study),
    params:
        amplitude=setting("signal.amplitude"),
        analysis=setting("analysis", without=["featured_triads"]),
        settings=setting("extensions.diffuse", without=["enabled"]),
        site=site,
        seed=setting("seed"),
    shell:
        job("triadspec.pipeline.studies:fit")


rule fringe:
    """The fringe filters, against crosstalk and mutual coupling."""
    output:
        **layout.study_files("fringe"),
    log:
        layout.log("study/fringe"),
    benchmark:
        layout.benchmark("study/fringe")
    resources:
        **cost(Costs.study),
    params:
        settings=setting("extensions.fringe", without=["enabled"]),
        seed=setting("seed"),
    shell:
        job("triadspec.pipeline.studies:fringe")


rule recovery:
    """The precision and bias studies, on many small cubes for each LST."""
    input:
        instrument=stored(layout.instrument),
        foregrounds=stored(layout.foreground_chunk, span=lst_spans),
        signal=stored(layout.signal, project.precision, model=first_model),
    output:
        **layout.study_files("{study,precision|bias}"),
    log:
        layout.log("study/{study}"),
    benchmark:
        layout.benchmark("study/{study}")
    resources:
        **cost(Costs.recovery),
    params:
        amplitude=setting("signal.amplitude"),
        analysis=setting("analysis", without=["featured_triads"]),
        study="{study}",
    shell:
        job("triadspec.pipeline.studies:recovery")


rule coverage_regime:
    """Many estimates in one kind of observation, each against its truth."""
    output:
        output=layout.coverage_regime,
    log:
        layout.log("coverage_regime/{key}.{regime}"),
    benchmark:
        layout.benchmark("coverage_regime/{key}.{regime}")
    resources:
        **cost(Costs.coverage_regime),
    params:
        regime="{regime}",
        trials=setting("extensions.coverage.trials"),
        seed=setting("seed"),
    shell:
        job("triadspec.pipeline.studies:coverage_regime")


rule coverage:
    """How often upper limits and error bars hold the truth."""
    input:
        regimes=stored(layout.coverage_regime, regime=lambda _: project.regimes),
    output:
        **layout.study_files("coverage"),
    log:
        layout.log("study/coverage"),
    benchmark:
        layout.benchmark("study/coverage")
    localrule: True
    resources:
        **cost(Costs.output),
    params:
        trials=setting("extensions.coverage.trials"),
    shell:
        job("triadspec.pipeline.studies:coverage")
