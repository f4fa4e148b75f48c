rule pvalue_table:
    """The null law of a per-stream statistic: exact, from simulated streams, or asymptotic."""
    input:
        stored=hcwatch_study.inputs("pvalue_table"),
    output:
        stored=hcwatch_study.output("pvalue_table"),
    log:
        hcwatch_study.log("pvalue_table"),
    localrule: True
    conda:
        "../../envs/hcwatch.yaml"
    threads: 1
    resources:
        mem_mb=hcwatch_study.mem_mb("pvalue_table"),
        runtime=hcwatch_study.runtime("pvalue_table"),
    params:
        **hcwatch_study.params("pvalue_table"),
    message:
        "{rule}: {params.words}"
    shell:
        hcwatch_study.shell


rule simulate_null:
    """Runs with no change. Their record highs serve every target ARL."""
    input:
        stored=hcwatch_study.inputs("simulate_null"),
    output:
        stored=hcwatch_study.output("simulate_null"),
    log:
        hcwatch_study.log("simulate_null"),
    conda:
        "../../envs/hcwatch.yaml"
    threads: 1
    resources:
        mem_mb=hcwatch_study.mem_mb("simulate_null"),
        runtime=hcwatch_study.runtime("simulate_null"),
    params:
        **hcwatch_study.params("simulate_null"),
    message:
        "{rule}: {params.words}"
    shell:
        hcwatch_study.shell
