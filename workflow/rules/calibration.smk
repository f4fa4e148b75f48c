rule calibrate:
    """Thresholds for a target ARL."""
    input:
        stored=study.inputs("calibrate"),
    output:
        stored=study.output("calibrate"),
    log:
        study.path("logs", "calibrate", "{job}.log"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=study.mem_mb("calibrate"),
        runtime=study.runtime("calibrate"),
    params:
        **study.params,
    shell:
        study.command("study.job", "{wildcards.job}")


rule validate:
    """Fresh null runs to the first alarm."""
    input:
        stored=study.inputs("validate"),
    output:
        stored=study.output("validate"),
    log:
        study.path("logs", "validate", "{job}.log"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=study.mem_mb("validate"),
        runtime=study.runtime("validate"),
    params:
        **study.params,
    shell:
        study.command("study.job", "{wildcards.job}")
