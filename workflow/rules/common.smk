from triadspec.pipeline.jobs import shell_command as job
from triadspec.pipeline.paths import PACKAGES, package_version
from triadspec.pipeline.plan import job_cost
from triadspec.pipeline.provenance import footer
from triadspec.pipeline.template import captions


wildcard_constraints:
    key="[0-9a-f]+",
    span=r"\d+-\d+",
    box=r"\d+",
    model="|".join(project.models),
    figure=r"\w+",
    study=r"\w+",


def files_of(wildcards):
    """The run, of those in the project, that a simulation job belongs to."""
    return project.files_of(wildcards.key)


def cost(rule, quantity):
    """A job's threads, mem_mb or runtime, from the settings of the run that it belongs to."""

    def of_job(wildcards):
        run = project.run
        if "key" in wildcards.keys():
            owner = (
                project.point(wildcards.key).files if rule == "analysis" else files_of(wildcards)
            )
            run = owner.run
        return getattr(job_cost(rule, run), quantity)

    return of_job


def sweep_point_inputs(wildcards):
    point = project.point(wildcards.key)
    return point.files.sky(point.model) + point.files.engine_check


def every_result():
    """All that users read, so that deleting any of it makes it again."""
    return [
        layout.foregrounds,
        *layout.diagnostics.values(),
        *expand([layout.total, *layout.model_tables.values()], model=project.models),
        *expand([layout.png, layout.pdf], figure=project.figures),
        *expand(layout.study_table, study=project.studies),
        *[layout.sweep] * bool(project.sweep),
    ]
