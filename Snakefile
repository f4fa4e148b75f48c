from snakemake.utils import min_version

from hcwatch.study.workflow import Study

min_version("9.27")

# There is no `configfile:` directive, since --configfile would merge with it and inherit its experiments.
study = Study(workflow)
ENVIRONMENT = str(Path(workflow.basedir) / "envs" / "hcwatch.yaml")


report: "workflow/report/workflow.rst"


wildcard_constraints:
    job="[0-9a-f]+",


onstart:
    study.start()


rule all:
    input:
        report=study.path("report.html"),
        stored=study.files,
        frames=study.frames.values(),
        figures=study.artifacts("figures", "png", "pdf"),
        tables=study.artifacts("tables", "tex", "md", "csv"),
    localrule: True


include: "workflow/rules/null.smk"
include: "workflow/rules/calibration.smk"
include: "workflow/rules/alternatives.smk"
include: "workflow/rules/summary.smk"
