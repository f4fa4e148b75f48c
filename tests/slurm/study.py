"""A study through sbatch, in arrays and in groups, against a local run. run.sh starts this.

On the way a node's jobs are killed, the config is broken, and a run is hung up.
"""

import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from polars.testing import assert_frame_equal
from project import Project

QUICK_POLLING = "--slurm-init-seconds-before-status-checks 2 --seconds-between-status-checks 2 --latency-wait 3"
WITHOUT_ACCOUNTING = "--slurm-status-command squeue --slurm-no-account"
ON_SLURM = f"run --configfile config.yaml --workflow-profile slurm {QUICK_POLLING} {WITHOUT_ACCOUNTING}".split()
ARRAYS = ["--slurm-array-jobs", "all", "--jobs", "4"]
GROUPS = ["--groups", "simulate_null=nulls", "validate=checks", "--cores", "1"]
GROUPS += ["--group-components", "nulls=2", "checks=2"]
KILLED_NODE = "node1"  # it gets the first task of an array, whose output no other task may need


class Job(NamedTuple):
    id: str
    comment: str  # its rule or group, and wildcards
    memory: str
    node: str
    state: str

    @property
    def megabytes(self):
        return float(self.memory[:-1]) * {"M": 1, "G": 1024}[self.memory[-1]]


def jobs(states="all"):
    command = ["squeue", "--noheader", "--array", "--states", states, "--format", "%i|%k|%m|%N|%T"]
    return [Job(*line.split("|")) for line in subprocess.check_output(command, text=True).splitlines()]


def wait_for_a_job(run, is_wanted):
    while run.poll() is None:
        if found := list(filter(is_wanted, jobs("running"))):
            time.sleep(1)
            return found
        time.sleep(0.2)
    raise AssertionError(f"no such job ran:\n{run.stdout.read()}")


def study(scratch, name):
    """The precision needs a second round."""
    project = Project(scratch / name, procedures=["hc", "xs", "mine.py"], precision=0.08, max_trials=50)
    project.experiment["max_null_trials"] = 100
    project.config |= {"results_dir": "my results", "job_seconds": 0.3}
    project.environment |= {"HOME": str(scratch / "home"), "HCWATCH_CACHE": str(scratch / "cache")}
    project.environment.pop("XDG_CACHE_HOME", None)
    (project.folder / "mine.py").write_text("def statistic(pvalues):\n    return -pvalues.mean()\n")
    return project


def hang_up(project, options):
    with project.start(*ON_SLURM, *options, preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)) as run:
        wait_for_a_job(run, bool)
        run.send_signal(signal.SIGHUP)
        said = run.communicate(timeout=60)[0]
    assert "that this run left" in said, said
    assert not jobs("pending,running")


def run_with_faults(project, options):
    """It returns the jobs that were submitted, and those of them that were killed."""
    earlier = {job.id for job in jobs()}
    with project.start(*ON_SLURM, *options) as run:
        try:
            killed = wait_for_a_job(run, lambda job: job.node == KILLED_NODE)
            subprocess.run(["scancel", "--signal", "KILL", "--full", "--nodelist", KILLED_NODE], check=True)
            (project.folder / "config.yaml").write_text("experiments: [half edited")
            said = run.communicate()[0]
        finally:
            run.kill()
    print(said, flush=True)
    assert run.returncode == 0
    assert "Failed: " in said
    assert "For the precision" in said
    return [job for job in jobs() if job.id not in earlier], killed


def check(scratch, name, options, local):
    project = study(scratch, name)
    hang_up(project, options)
    submitted, killed = run_with_faults(project, options)
    print(*map(" ".join, submitted), sep="\n", flush=True)
    completed = [job for job in submitted if job.state == "COMPLETED"]
    assert {job.id for job in submitted} - {job.id for job in completed} == {job.id for job in killed}
    assert {job.node for job in completed} == {"node1", "node2", "node3"}
    assert max(job.megabytes for job in completed) > 1.5 * killed[0].megabytes  # the retry
    # Kinds of CPU round differently.
    for frame in ("thresholds", "delays"):
        assert_frame_equal(project.frame(frame), local.frame(frame), rel_tol=1e-3, abs_tol=1e-4)
    assert_frame_equal(project.frame("trials"), local.frame("trials"), check_exact=True)
    print(f"{name}: {len(submitted)} jobs, of which {len(killed)} killed and retried; the numbers are a local run's.")
    return submitted


def main(scratch):
    local = study(scratch, "local")
    local.hcwatch("run")
    assert any("_" in job.id for job in check(scratch, "arrays", ARRAYS, local))
    assert any(job.comment.startswith("rule_nulls") for job in check(scratch, "groups", GROUPS, local))
    kinds = {path.name.partition("-")[0] for path in (scratch / "cache").rglob("*") if path.is_dir()}
    assert {"x8664", "nehalem"} <= kinds, kinds


if __name__ == "__main__":
    main(Path(sys.argv[1]))
