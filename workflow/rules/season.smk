# A season of observations. docs/season.md explains the stages, and docs/rules.md explains job.

import re
from pathlib import Path

from triadspec.workflows import hooks
from triadspec.workflows.costs import resources_of
from triadspec.workflows.hooks import job

settings = project.settings
costs = project.costs
dumped = settings.model_dump(mode="json")
hooks.connect(workflow.configfiles, settings, state=project.state)


envvars:
    hooks.SUBMITTED,


onerror:
    hooks.explain(Path(layout.root))


wildcard_constraints:
    band="|".join(map(re.escape, settings.bands)),
    field="|".join(map(re.escape, settings.fields)),
    selection="|".join(map(re.escape, project.selections)),
    made_from="[0-9a-f]+",
    number=r"\d+",
    n_shares=r"\d+",
    role="data|cross|diff|model",
    # A file that is already in the store has no rule, so nothing can make it again.
    batch="|".join(map(re.escape, project.pending)) or "none",


of_a_field = {
    "label": "Band {band}, field {field}",
    "hours": lambda wildcards: dumped["fields"][wildcards.field],
    "shelves": lambda wildcards: project.shelves(wildcards.band),
    "stamps": lambda _: project.inventory.stamps,
}

if settings.simulation is not None:

    rule simulate_season:
        """Raw nights with faults and a known signal, and their true foregrounds."""
        output:
            nights=layout.simulated_nights,
            model=layout.simulated_model,
        log:
            layout.log("simulate_season"),
        benchmark:
            layout.benchmark("simulate_season")
        resources:
            **resources_of(workflow, lambda _: costs.simulate()),
        params:
            simulation=dumped["simulation"],
        shell:
            job("triadspec.season.simulation:simulate_season")


rule extract:
    """The wanted baselines of some files in one band. No later rule reads a visibility file."""
    input:
        simulated=lambda wildcards: (
            list(project.batch(wildcards).files) if settings.simulation else []
        ),
    output:
        output=layout.store,
    log:
        layout.log("extract/{selection}.{role}.{batch}"),
    benchmark:
        layout.benchmark("extract/{selection}.{role}.{batch}")
    resources:
        **resources_of(workflow, project.extraction_cost),
    params:
        files=lambda wildcards: project.batch(wildcards).files,
        flags=lambda wildcards: project.batch(wildcards).flags,
        role="{role}",
        band=lambda wildcards: list(project.band_of(wildcards)),
        shapes=dumped["shapes"] or [],
        triads=dumped["triads"] or [],
        max_baseline=lambda _: settings.max_baseline,
        reading=project.declared,
    shell:
        job("triadspec.season.jobs:extract")


rule clean:
    """The bad nights, antennas, triads and channels of one field."""
    input:
        store=lambda wildcards: project.stored(wildcards.band),
    output:
        cuts=layout.cuts,
        waterfall=layout.waterfall,
    log:
        layout.log("clean/{band}/{field}"),
    benchmark:
        layout.benchmark("clean/{band}/{field}")
    threads: lambda wildcards: costs.clean(*project.ranges(wildcards)).threads
    resources:
        **resources_of(workflow, lambda wildcards: costs.clean(*project.ranges(wildcards))),
    params:
        **of_a_field,
        settings=lambda _: settings.for_cuts(),
    shell:
        job("triadspec.season.jobs:clean")


rule filter_nights:
    """The fringe filter's pass over a large field, which all of its shares need."""
    input:
        store=lambda wildcards: project.stored(wildcards.band),
        cuts=layout.cuts,
    output:
        filtered=temp(layout.filtered),
    log:
        layout.log("filter_nights/{band}/{field}.{made_from}"),
    benchmark:
        layout.benchmark("filter_nights/{band}/{field}.{made_from}")
    threads: lambda wildcards: costs.filter(*project.ranges(wildcards)).threads
    resources:
        **resources_of(workflow, lambda wildcards: costs.filter(*project.ranges(wildcards))),
    params:
        **of_a_field,
        settings=lambda _: settings.for_fields(),
    shell:
        job("triadspec.season.jobs:filter_nights")


rule measure:
    """The sums of one share of a large field."""
    input:
        store=lambda wildcards: project.stored(wildcards.band),
        cuts=layout.cuts,
        filtered=lambda wildcards: project.filtered(wildcards.band, wildcards.field),
    output:
        share=temp(layout.share),
    log:
        layout.log("measure/{band}/{field}.{made_from}.{number}-of-{n_shares}"),
    benchmark:
        layout.benchmark("measure/{band}/{field}.{made_from}.{number}-of-{n_shares}")
    resources:
        **resources_of(workflow, lambda wildcards: costs.measure(*project.ranges(wildcards))),
    params:
        **of_a_field,
        settings=lambda _: settings.for_fields(),
        number="{number}",
        n_shares="{n_shares}",
    shell:
        job("triadspec.season.jobs:measure")


rule estimate:
    """The limits of one field, with its null tests and its loss of signal."""
    input:
        store=lambda wildcards: project.stored(wildcards.band),
        cuts=layout.cuts,
        filtered=lambda wildcards: project.filtered(wildcards.band, wildcards.field),
        shares=lambda wildcards: project.shares(wildcards.band, wildcards.field),
    output:
        tables=layout.estimate,
        null_tests=layout.null_tests,
        dropped=layout.dropped,
        plots=layout.spectrum,
    log:
        layout.log("estimate/{band}/{field}"),
    benchmark:
        layout.benchmark("estimate/{band}/{field}")
    resources:
        **resources_of(workflow, lambda wildcards: costs.estimate(*project.ranges(wildcards))),
    params:
        **of_a_field,
        settings=lambda _: settings.for_fields(),
        band=lambda wildcards: dumped["bands"][wildcards.band],
        simulated=settings.simulation is not None,
        made_from=lambda wildcards: project.made_from(wildcards.band, wildcards.field),
        overview=lambda _: layout.overview,
    shell:
        job("triadspec.season.jobs:estimate")


rule season_report:
    """The table of limits, and the page that shows every field."""
    input:
        template=str(WORKFLOW / "season/report.html.jinja"),
        summaries=project.each(layout.estimate[-1]),
        null_tests=project.each(layout.null_tests),
        dropped=project.each(layout.dropped),
        waterfalls=project.each(layout.waterfall),
        tables=[path for table in layout.estimate[:-1] for path in project.each(table)],
    output:
        report=layout.report,
        limits=layout.limits,
        latex=layout.latex,
        digest=layout.digest,
    log:
        layout.log("report"),
    benchmark:
        layout.benchmark("report")
    localrule: True
    resources:
        **resources_of(workflow, lambda _: costs.report()),
    params:
        settings=lambda _: settings.model_dump(mode="json", exclude_unset=True),
        notes=lambda _: project.notes,
        made_from=lambda _: [project.made_from(*pair) for pair in project.pairs],
    shell:
        job("triadspec.season.report:write_report")
