rule simulate_alternative:
    """Higher criticism on runs with a change."""
    input:
        stored=hcwatch_study.inputs("simulate_alternative"),
    output:
        stored=hcwatch_study.output("simulate_alternative"),
    log:
        hcwatch_study.log("simulate_alternative"),
    conda:
        "../../envs/hcwatch.yaml"
    threads: 1
    resources:
        mem_mb=hcwatch_study.mem_mb("simulate_alternative"),
        runtime=hcwatch_study.runtime("simulate_alternative"),
    params:
        **hcwatch_study.params("simulate_alternative"),
    message:
        "{rule}: {params.words}"
    shell:
        hcwatch_study.shell


rule evaluate_baselines:
    """The other procedures on the same draws."""
    input:
        stored=hcwatch_study.inputs("evaluate_baselines"),
    output:
        stored=hcwatch_study.output("evaluate_baselines"),
    log:
        hcwatch_study.log("evaluate_baselines"),
    conda:
        "../../envs/hcwatch.yaml"
    threads: 1
    resources:
        mem_mb=hcwatch_study.mem_mb("evaluate_baselines"),
        runtime=hcwatch_study.runtime("evaluate_baselines"),
    params:
        **hcwatch_study.params("evaluate_baselines"),
    message:
        "{rule}: {params.words}"
    shell:
        hcwatch_study.shell
