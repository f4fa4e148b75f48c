rule pvalue_table:
    """The null law of a per-stream statistic: exact, from simulated streams, or asymptotic."""
    output:
        stored=study.output("pvalue_table"),
    log:
        study.path("logs", "pvalue_table", "{job}.log"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=study.mem_mb("pvalue_table"),
        runtime=study.runtime("pvalue_table"),
    params:
        **study.params,
    shell:
        study.command("study.job", "{wildcards.job}")


rule simulate_null:
    """Runs with no change. Their record highs serve every target ARL."""
    input:
        stored=study.inputs("simulate_null"),
    output:
        stored=study.output("simulate_null"),
    log:
        study.path("logs", "simulate_null", "{job}.log"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=study.mem_mb("simulate_null"),
        runtime=study.runtime("simulate_null"),
    params:
        **study.params,
    shell:
        study.command("study.job", "{wildcards.job}")
