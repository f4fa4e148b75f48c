rule calibrate:
    """Thresholds for a target ARL."""
    input:
        stored=hcwatch_study.inputs("calibrate"),
    output:
        stored=hcwatch_study.output("calibrate"),
    log:
        hcwatch_study.log("calibrate"),
    localrule: True
    conda:
        "../../envs/hcwatch.yaml"
    threads: 1
    resources:
        mem_mb=hcwatch_study.mem_mb("calibrate"),
        runtime=hcwatch_study.runtime("calibrate"),
    params:
        **hcwatch_study.params("calibrate"),
    message:
        "{rule}: {params.words}"
    shell:
        hcwatch_study.shell


rule validate:
    """Fresh null runs to the first alarm."""
    input:
        stored=hcwatch_study.inputs("validate"),
    output:
        stored=hcwatch_study.output("validate"),
    log:
        hcwatch_study.log("validate"),
    conda:
        "../../envs/hcwatch.yaml"
    threads: 1
    resources:
        mem_mb=hcwatch_study.mem_mb("validate"),
        runtime=hcwatch_study.runtime("validate"),
    params:
        **hcwatch_study.params("validate"),
    message:
        "{rule}: {params.words}"
    shell:
        hcwatch_study.shell
