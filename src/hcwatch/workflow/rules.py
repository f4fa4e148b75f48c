"""What the Snakefile and its rules ask of the library."""

import math
import os
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any

from snakemake.io import ancient

from hcwatch.errors import plain_errors
from hcwatch.workflow.command import python_arguments, thread_limits

with plain_errors():  # the kernels refuse some settings of numba as they are imported
    from hcwatch.errors import counted
    from hcwatch.study.jobs.spec import JobSpec
    from hcwatch.study.jobs.words import describe
    from hcwatch.study.store.footers import Usage
    from hcwatch.study.store.layout import REPORT, RULES, job_path, paths_in, spec_path
    from hcwatch.workflow.host import Host
    from hcwatch.workflow.outline import Outline
    from hcwatch.workflow.patches import kept_between_parses

# Inside a SLURM allocation, one Snakemake starts a second through srun, and that one starts our command.
_WRAPPER_MEGABYTES = 2 * 280
_RULES_ON_THE_CLUSTER = ("simulate_null", "validate", "simulate_alternative", "evaluate_baselines", "watch_recording")
InputFunction = Callable[[Any], list[str]]


class Study:
    """A `rule` here is one of our own names, whatever a module's user renames it to."""

    # It never varies, and the params are derived ones, so that Snakemake's own triggers find no change to rerun for.
    shell = (
        '{params.command} > {log:q} 2>&1 || {{ echo "Exit status $?." >> {log:q}; '
        "tail -n ${{HCWATCH_ERROR_LINES:-20}} {log:q} >&2; exit 1; }}"
    )

    simulating_rules = RULES

    def __init__(self, host: Host) -> None:
        self._host, self.is_standalone = host, host.is_our_own
        self._outline_variable = f"HCWATCH_OUTLINE_{host.place}"
        left_for_jobs = os.environ.get(self._outline_variable)
        self._main = None
        if left_for_jobs and not host.workflow.is_main_process:
            self._outline = Outline.read(Path(left_for_jobs))
        else:
            from hcwatch.workflow.main_process import MainProcess

            main = MainProcess(host)
            self._outline = main.outline
            if host.workflow.is_main_process:
                self._main = main
        self._results = host.located(Path(self.path("store"))).parent
        self.target, self.has_rounds = host.name_the_target(), self._outline.has_rounds
        self._has_begun = False

    @classmethod
    def of(cls, workflow: Any) -> "Study":
        """All parses of one module get one study."""
        host, studies = Host(workflow), kept_between_parses(workflow)
        if host.place not in studies:
            with plain_errors():
                studies[host.place] = cls(host)
        return studies[host.place]

    def path(self, *parts: str) -> str:
        return str(Path(self._outline.results_dir, *parts))

    @property
    def report(self) -> str:
        return self.path(REPORT)

    @property
    def frames(self) -> dict[str, str]:
        return {Path(path).stem: self.path(path) for path in self._outline.frames}

    def figures(self, *suffixes: str) -> list[str]:
        return [self.path(path) for path in self._outline.artifacts.figures if path.endswith(suffixes)]

    def tables(self, *suffixes: str) -> list[str]:
        return [self.path(path) for path in self._outline.artifacts.tables if path.endswith(suffixes)]

    def output(self, rule: str) -> str:
        return self.path(job_path(rule, "{job,[0-9a-f]+}"))

    def is_local(self, rule: str) -> bool:
        return rule not in _RULES_ON_THE_CLUSTER

    def log(self, rule: str) -> str:
        return self.path("logs", rule, "{job}.log") if rule in RULES else self.path("logs", f"{rule}.log")

    @property
    def end_of_a_round(self) -> str:
        return str(spec_path(Path(self._outline.results_dir), "round-{round,[0-9a-f]+}"))

    def _begin(self) -> None:
        """The first call of an input function begins the run, since `onstart` can be off, or another workflow's."""
        if self._main and not self._has_begun:
            self._has_begun = True
            with plain_errors():
                self._main.begin(self._outline_variable)

    def _spec(self, rule: str, job: str) -> JobSpec:
        if self._main and job_path(rule, job) in self._main.plan.jobs:
            return self._main.plan.jobs[job_path(rule, job)]
        with plain_errors():
            return JobSpec.read(spec_path(self._results, job))

    def _inputs_of(self, rule: str, wildcards: Any) -> list[str]:
        self._begin()
        if rule == "render":
            return list(self.frames.values())
        if rule not in RULES:
            return [self.path(path) for path in self._outline.stored]
        job = job_path(rule, wildcards.job)
        if self._main and job in self._main.plan.stored and job not in self._main.to_run:
            # The plan knows when it is stale, so neither a touched nor a deleted input is to make it run again.
            read = self._main.plan.stored[job].inputs
            return [ancient(self.path(path)) for path in read if (self._results / path).exists()]
        return [self.path(path) for path in paths_in(self._spec(rule, wildcards.job).sources)]

    def inputs(self, rule: str) -> InputFunction:
        return lambda wildcards: self._inputs_of(rule, wildcards)

    def inputs_after_all_rounds(self, checkpoints: Any) -> InputFunction:
        """Until a round's jobs are done its checkpoint raises, and Snakemake asks again when they are."""

        def stored(wildcards: Any) -> list[str]:
            self._begin()
            while self._main and self._main.awaits_a_round:
                checkpoints.review_precision.get(round=self._outline.manifest_id)
                with plain_errors():
                    self._main.begin_the_next_round()
                self._outline = self._main.outline
            return self._inputs_of("aggregate", wildcards)

        return stored

    def _estimate(self, rule: str, wildcards: Any) -> Usage:
        return self._spec(rule, wildcards.job).estimate if rule in RULES else self._outline.estimates[rule]

    def mem_mb(self, rule: str) -> Callable[..., int]:
        """A quarter more than the estimate, and room for what wraps a cluster job. Each retry doubles it."""
        wrappers = _WRAPPER_MEGABYTES if rule in _RULES_ON_THE_CLUSTER else 0

        def request(wildcards: Any, attempt: int) -> int:
            return math.ceil((1.25 * self._estimate(rule, wildcards).megabytes + wrappers) * 2 ** (attempt - 1))

        return request

    def runtime(self, rule: str) -> Callable[..., int]:
        """Minutes: four times the estimate, and five for a slow start and a first compilation. A retry doubles it."""

        def request(wildcards: Any, attempt: int) -> int:
            return math.ceil((5 + 4 * self._estimate(rule, wildcards).seconds / 60) * 2 ** (attempt - 1))

        return request

    def _command(self, rule: str, wildcards: Any, threads: int) -> str:
        if rule in RULES:
            stage, argument = "simulate", wildcards.job
        else:
            stage, argument = rule, str(threads) if rule == "render" else self._outline.manifest_id
        limits = [f"{name}={limit}" for name, limit in thread_limits(threads).items()]
        arguments = python_arguments(stage, self._results, argument)
        return f"{' '.join(limits)} {self._host.python()} {shlex.join(arguments)}"

    def _words(self, rule: str, wildcards: Any) -> str:
        if rule in RULES:
            return describe(self._spec(rule, wildcards.job))
        if rule == "render":
            return "the figures, the tables and the report"
        return f"Parquet files from {counted(len(self._outline.stored), 'stored job')}"

    def params(self, rule: str) -> dict[str, Callable[..., str]]:
        """The command holds every library to the job's threads."""
        return {
            "command": lambda wildcards, threads: self._command(rule, wildcards, threads),
            "words": lambda wildcards, output: self._words(rule, wildcards),
        }
