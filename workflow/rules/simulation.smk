# The rules pvalue_table, simulate_null, calibrate, validate, simulate_alternative, evaluate_baselines and
# watch_recording. They differ only in the jobs that the plan gives them.
for hcwatch_rule in hcwatch_study.simulating_rules:

    rule:
        name:
            hcwatch_rule
        input:
            stored=hcwatch_study.inputs(hcwatch_rule),
        output:
            stored=hcwatch_study.output(hcwatch_rule),
        log:
            hcwatch_study.log(hcwatch_rule),
        localrule: hcwatch_study.is_local(hcwatch_rule)
        conda:
            "../../envs/hcwatch.yaml"
        threads: 1
        resources:
            mem_mb=hcwatch_study.mem_mb(hcwatch_rule),
            runtime=hcwatch_study.runtime(hcwatch_rule),
        params:
            **hcwatch_study.params(hcwatch_rule),
        message:
            "{rule}: {params.words}"
        shell:
            hcwatch_study.shell
