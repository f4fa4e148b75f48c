from snakemake.utils import min_version

from hcwatch.workflow.rules import Study

min_version("9.27")

# There is no `configfile:` directive, since --configfile would merge with it and inherit its experiments.
hcwatch_study = Study.of(workflow)


if hcwatch_study.is_standalone:

    report: "workflow/report/workflow.rst"


rule all:
    name:
        hcwatch_study.target
    input:
        report=hcwatch_study.report,
        stored=hcwatch_study.inputs("all"),
        frames=hcwatch_study.frames.values(),
        figures=hcwatch_study.figures("png", "pdf", "svg", "csv"),
        tables=hcwatch_study.tables("tex", "md", "csv"),
    localrule: True
    message:
        "{rule}: the study is complete"


include: "workflow/rules/simulation.smk"
include: "workflow/rules/summary.smk"
