from triadspec.pipeline.hooks import finish, open_project, start
from triadspec.pipeline.template import project_template


configfile: "config.yaml"


project = open_project(config, workflow.configfiles)
layout = project.layout
WORKFLOW = project_template() / "workflow"


include: WORKFLOW / "rules/common.smk"
include: WORKFLOW / "rules/simulate.smk"
include: WORKFLOW / "rules/analyse.smk"
include: WORKFLOW / "rules/present.smk"


report: WORKFLOW / "report/workflow.rst"


rule all:
    default_target: True
    input:
        layout.verdict,
        layout.report,
        layout.summary,
        every_result(),


onstart:
    start(project, local=workflow.local_exec)


onsuccess:
    finish(project)
