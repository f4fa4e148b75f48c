if hcwatch_study.has_rounds:

    checkpoint review_precision:
        """Once a round of jobs is stored, the plan is made again, with any more runs that a precision needs."""
        input:
            stored=hcwatch_study.inputs("review_precision"),
        output:
            touch(hcwatch_study.end_of_a_round),
        localrule: True
        message:
            "{rule}: whether more runs are needed"


rule aggregate:
    """The stored jobs as Parquet files of thresholds, delays and curves."""
    input:
        stored=hcwatch_study.inputs_after_all_rounds(checkpoints),
    output:
        **hcwatch_study.frames,
    log:
        hcwatch_study.log("aggregate"),
    localrule: True
    conda:
        "../../envs/hcwatch.yaml"
    threads: 1
    resources:
        mem_mb=hcwatch_study.mem_mb("aggregate"),
        runtime=hcwatch_study.runtime("aggregate"),
    params:
        **hcwatch_study.params("aggregate"),
    message:
        "{rule}: {params.words}"
    shell:
        hcwatch_study.shell


rule render:
    """Figures, tables and the report."""
    input:
        frames=hcwatch_study.inputs("render"),
    output:
        page=report(hcwatch_study.report, caption="../report/page.rst", category="Report"),
        figures=[
            report(path, caption="../report/artifact.rst", category="Figures") for path in hcwatch_study.figures("png")
        ],
        data=[report(path, caption="../report/artifact.rst", category="Tables") for path in hcwatch_study.tables("csv")],
        for_print=hcwatch_study.figures("pdf", "svg", "csv") + hcwatch_study.tables("tex", "md"),
    log:
        hcwatch_study.log("render"),
    localrule: True
    conda:
        "../../envs/hcwatch.yaml"
    threads: 2
    resources:
        mem_mb=hcwatch_study.mem_mb("render"),
        runtime=hcwatch_study.runtime("render"),
    params:
        **hcwatch_study.params("render"),
    message:
        "{rule}: {params.words}"
    shell:
        hcwatch_study.shell
