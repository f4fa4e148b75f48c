rule simulate_alternative:
    """Higher criticism on runs with a change."""
    input:
        stored=study.inputs("simulate_alternative"),
    output:
        stored=study.output("simulate_alternative"),
    log:
        study.path("logs", "simulate_alternative", "{job}.log"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=study.mem_mb("simulate_alternative"),
        runtime=study.runtime("simulate_alternative"),
    params:
        **study.params,
    shell:
        study.command("study.job", "{wildcards.job}")


rule evaluate_baselines:
    """The other procedures on the same draws."""
    input:
        stored=study.inputs("evaluate_baselines"),
    output:
        stored=study.output("evaluate_baselines"),
    log:
        study.path("logs", "evaluate_baselines", "{job}.log"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=study.mem_mb("evaluate_baselines"),
        runtime=study.runtime("evaluate_baselines"),
    params:
        **study.params,
    shell:
        study.command("study.job", "{wildcards.job}")
