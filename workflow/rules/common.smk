# What the rules share. docs/rules.md explains job, setting, stored and cost.

from pathlib import Path

from triadspec.config import sizes
from triadspec.config.costs import Costs
from triadspec.config.telescope import simulated_array
from triadspec.pipeline.paths import spans
from triadspec.pipeline.stages import Stages
from triadspec.pipeline.template import captions
from triadspec.simulate.foreground_jobs import gleam_copy
from triadspec.workflows import hooks, sharing
from triadspec.workflows.code import package_version
from triadspec.workflows.costs import resources_of
from triadspec.workflows.hooks import job


wildcard_constraints:
    key=f"(?:{sharing.OWN})?[0-9a-f]+",
    span=r"\d+-\d+",
    model="(?!foregrounds\\b|diagnostics\\b)[a-z0-9_]+",
    figure=r"\w+",


hooks.connect(workflow.configfiles, project.given)
sharing.share_from(layout.work)
stages = Stages(
    lambda: [getattr(rules, each.name) for each in workflow.rules], project.variants, layout.work
)
settings_of = stages.settings
setting = stages.setting
stored = stages.stored
named_files = stages.named_files


envvars:
    hooks.SUBMITTED,


onerror:
    hooks.explain(Path(layout.root))


def cost(stage, per_input_byte=0):
    """The resources of a rule, from a method of Costs and the settings of each job."""
    return resources_of(
        workflow, lambda wildcards: stage(Costs(settings_of(wildcards))), per_input_byte
    )


def lst_spans(settings):
    return spans(settings.observation.n_lsts, settings.foregrounds.lsts_per_job)


def realisation_spans(settings):
    return spans(settings.observation.n_lsts, settings.signal.grf.realisations_per_job)


def box_spans(settings):
    return [f"{span.start}-{span.stop}" for span in sizes.box_spans(settings)]


def first_model(settings):
    return settings.signal.models[0]


def pixels(wildcards):
    return sizes.pixels_of(settings_of(wildcards))


def pixel_size(wildcards):
    return settings_of(wildcards).signal.field_size / pixels(wildcards)


def antennas_of(wildcards):
    return simulated_array(settings_of(wildcards).telescope)


def site(wildcards):
    return antennas_of(wildcards).site


def tracking(wildcards):
    """A drift scan's instrument is the same at any site and LSTs, so sweeps of those share it."""
    scan = settings_of(wildcards).observation
    return None if scan.field is None else [site(wildcards), scan.model_dump(mode="json")]


def figure_origin(wildcards):
    """What a figure's footer says of the run. The paper's own array needs no mention."""
    is_the_papers = project.config.telescope.antennas is None
    return {
        "name": project.config.name,
        "n_lsts": project.config.observation.n_lsts,
        "layout": "" if is_the_papers else antennas_of(wildcards).description,
    }


def catalogue_seed(wildcards):
    """Only a synthetic sky depends on the seed, so a sweep of seeds shares any other."""
    settings = settings_of(wildcards)
    return settings.seed if settings.foregrounds.catalogue.lower() == "synthetic" else None


def cached_gleam(wildcards):
    """GLEAM's table lies in a cache, where a user may replace it by hand."""
    is_gleam = settings_of(wildcards).foregrounds.catalogue.lower() == "gleam"
    return gleam_copy() if is_gleam else None


def engine_checks(variants):
    """The comparisons with matvis that these settings need."""
    needed = [variant for variant in variants if variant.foregrounds.needs_check]
    return lambda wildcards: sorted({stored(layout.engine_check, v)(wildcards) for v in needed})


def sweep_points(wildcards):
    return [
        stored(layout.sweep_point, point.config, model=lambda _: point.model)(wildcards)
        for point in project.sweep
    ]


def figure_tables(wildcards):
    return layout.tables_of(wildcards.figure, project.models)


def every_result():
    """All that users read, so that deleting any of it makes it again."""
    return [
        layout.foregrounds,
        *layout.diagnostics.values(),
        *expand([layout.total, *layout.model_tables.values()], model=project.models),
        *expand([layout.png, layout.pdf], figure=project.figures),
        *expand(layout.study_table, study=project.studies),
        layout.triad_kinds,
        *sweep_table,
        *([layout.sweep_spectra] if project.sweep else []),
    ]


sweep_table = [layout.sweep] if project.sweep else []
# A reader takes any file of HERA's for a drift scan.
is_hera = project.config.telescope.beam.lower() == "hera" and not project.config.observation.field
telescope_name = "HERA" if is_hera else "simulated"
PACKAGES = (
    *("numpy", "scipy", "numba", "ducc0", "astropy", "matvis", "hera_sim", "pyuvdata"),
    *("pyradiosky", "fftvis", "21cmFAST", "healpy", "snakemake"),
)
