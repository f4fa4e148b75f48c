rule stamp:
    """Marks the current version of a stage, and forgets the others so that going back reruns it too."""
    output:
        stamp=study.path("store", "stamps", "{stage,[a-z]+}-{job}"),
    log:
        study.path("logs", "stamp", "{stage}-{job}.log"),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        folder=subpath(output.stamp, parent=True),
    shell:
        "(rm -f {params.folder:q}/{wildcards.stage}-*; touch {output.stamp:q}) 2> {log:q}"


rule aggregate:
    input:
        stored=study.files,
        stamp=study.stamp("aggregate"),
    output:
        **study.frames,
    log:
        study.path("logs", "aggregate.log"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=study.mem_mb(),
        runtime=study.runtime(),
    params:
        **study.params,
    shell:
        study.command("study.aggregate", "{params.study}")


rule render:
    input:
        **study.frames,
        stamp=study.stamp("render"),
    output:
        page=report(study.path("report.html"), caption="../report/page.rst", category="Report"),
        figures=[
            report(path, caption="../report/artifact.rst", category="Figures")
            for path in study.artifacts("figures", "png")
        ],
        data=[
            report(path, caption="../report/artifact.rst", category="Tables")
            for path in study.artifacts("tables", "csv")
        ],
        for_print=study.artifacts("figures", "pdf") + study.artifacts("tables", "tex", "md"),
    log:
        study.path("logs", "render.log"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=study.mem_mb(),
        runtime=study.runtime(),
    params:
        **study.params,
    shell:
        study.command("render.build", "{threads}")
