# A signal model is the rule that writes layout.signal_of(its name): see docs/rules.md.


rule grf_chunk:
    """Realisations of Model 1: their visibilities and their 3D-FFT spectrum."""
    input:
        instrument=stored(layout.instrument),
    output:
        output=layout.grf_chunk,
    log:
        layout.log("grf_chunk/{key}.{span}"),
    benchmark:
        layout.benchmark("grf_chunk/{key}.{span}")
    threads: setting("signal.grf.threads")
    resources:
        **cost(Costs.grf_chunk),
    params:
        model=setting("signal.grf", without=["realisations_per_job", "threads"]),
        field_size=setting("signal.field_size"),
        pixels=pixels,
        seed=setting("seed"),
        span="{span}",
    shell:
        job("triadspec.simulate.signal_jobs:grf_chunk")


rule grf_signal:
    """Model 1: a realisation for each LST, and the exact spectrum."""
    input:
        chunks=stored(layout.grf_chunk, span=realisation_spans),
    output:
        output=layout.signal_of("grf"),
    log:
        layout.log("grf_signal/{key}"),
    benchmark:
        layout.benchmark("grf_signal/{key}")
    resources:
        **cost(Costs.grf_signal),
    params:
        model=setting("signal.grf", without=["realisations_per_job", "threads"]),
        band=setting("band"),
        field_size=setting("signal.field_size"),
        pixels=pixels,
    shell:
        job("triadspec.simulate.signal_jobs:grf_signal")


rule box:
    """Some 21cmFAST boxes: their 3D-FFT spectra and downsampled copies."""
    input:
        template_file=named_files("signal.21cmfast.template", unless=["const-zeta"]),
    output:
        output=layout.box,
    log:
        layout.log("box/{key}.{span}"),
    benchmark:
        layout.benchmark("box/{key}.{span}")
    threads: setting("signal.21cmfast.threads")
    resources:
        **cost(Costs.box),
    params:
        model=setting("signal.21cmfast", without=["n_boxes"]),
        band=setting("band"),
        pixel_size=pixel_size,
        seed=setting("seed"),
        span="{span}",
    shell:
        job("triadspec.simulate.signal_jobs:boxes")


rule reionisation_signal:
    """Model 2: the boxes, tiled over the beam anew at each LST."""
    input:
        instrument=stored(layout.instrument),
        boxes=stored(layout.box, span=box_spans),
    output:
        output=layout.signal_of("21cmfast"),
    log:
        layout.log("reionisation_signal/{key}"),
    benchmark:
        layout.benchmark("reionisation_signal/{key}")
    resources:
        **cost(Costs.tiled_signal),
    params:
        field_size=setting("signal.field_size"),
        n_lsts=setting("observation.n_lsts"),
        seed=setting("seed"),
    shell:
        job("triadspec.simulate.signal_jobs:reionisation_signal")


rule cubes_signal:
    """A user's own cubes, tiled over the beam anew at each LST."""
    input:
        instrument=stored(layout.instrument),
        files=named_files("signal.cubes.files"),
    output:
        output=layout.signal_of("cubes"),
    log:
        layout.log("cubes_signal/{key}"),
    benchmark:
        layout.benchmark("cubes_signal/{key}")
    # A file that cannot be used should stop the run before the long simulations.
    priority: 1
    resources:
        **cost(Costs.tiled_signal, per_input_byte=3),
    params:
        cell_size=setting("signal.cubes.cell_size"),
        periodic=setting("signal.cubes.periodic"),
        field_size=setting("signal.field_size"),
        pixels=pixels,
        n_lsts=setting("observation.n_lsts"),
        seed=setting("seed"),
    shell:
        job("triadspec.simulate.cube_files:cubes_signal")
