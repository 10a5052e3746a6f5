# Each output here is stored under a key: a hash of its rule's input, params and code.


rule instrument:
    """The antennas, their beam over the band, and where it points."""
    input:
        beam_file=named_files("telescope.beam", unless=["hera", "mwa", "ska_low", "ska-low"]),
    output:
        output=layout.instrument,
    log:
        layout.log("instrument/{key}"),
    benchmark:
        layout.benchmark("instrument/{key}")
    resources:
        **cost(Costs.instrument),
    params:
        antennas=lambda wildcards: antennas_of(wildcards).rows,
        max_baseline=lambda wildcards: antennas_of(wildcards).max_baseline,
        layout=lambda wildcards: antennas_of(wildcards).description,
        beam=setting("telescope.beam"),
        band=setting("band"),
        tracking=tracking,
    shell:
        job("triadspec.simulate.foreground_jobs:instrument")


rule catalogue:
    """Draw, download or read the foreground sources."""
    input:
        file=named_files("foregrounds.catalogue", unless=["synthetic", "gleam"]),
    output:
        output=layout.catalogue,
    log:
        layout.log("catalogue/{key}"),
    benchmark:
        layout.benchmark("catalogue/{key}")
    localrule: True
    resources:
        **cost(Costs.catalogue),
    params:
        source=setting("foregrounds.catalogue"),
        min_flux=setting("foregrounds.min_flux"),
        peeled=setting("foregrounds.peeled"),
        seed=catalogue_seed,
        cached_copy=cached_gleam,
    shell:
        job("triadspec.simulate.foreground_jobs:catalogue")


rule foreground_chunk:
    """Foreground visibilities at a span of LSTs."""
    input:
        instrument=stored(layout.instrument),
        catalogue=stored(layout.catalogue),
    output:
        output=layout.foreground_chunk,
    log:
        layout.log("foreground_chunk/{key}.{span}"),
    benchmark:
        layout.benchmark("foreground_chunk/{key}.{span}")
    resources:
        **cost(Costs.foreground_chunk),
    params:
        site=site,
        scan=setting("observation"),
        span="{span}",
        engine=setting("foregrounds.engine"),
        direct_below=lambda wildcards: settings_of(wildcards).foregrounds.handed_over_below,
        tolerance=setting("foregrounds.tolerance"),
        gpu=setting("foregrounds.gpu"),
    shell:
        job("triadspec.simulate.foreground_jobs:foreground_chunk")


rule engine_check:
    """Compare a sample of the foregrounds with matvis alone."""
    input:
        instrument=stored(layout.instrument),
        catalogue=stored(layout.catalogue),
        foregrounds=stored(layout.foreground_chunk, span=lst_spans),
    output:
        output=layout.engine_check,
    log:
        layout.log("engine_check/{key}"),
    benchmark:
        layout.benchmark("engine_check/{key}")
    resources:
        **cost(Costs.engine_check),
    params:
        site=site,
        tolerance=setting("foregrounds.tolerance"),
    shell:
        job("triadspec.simulate.foreground_jobs:engine_check")


include: "signals.smk"
