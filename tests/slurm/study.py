"""A study through sbatch, with a job killed and the config broken, against a local run. run.sh starts this."""

import subprocess
import sys
import time
from pathlib import Path

from polars.testing import assert_frame_equal
from project import Project

QUICK_POLLING = "--slurm-init-seconds-before-status-checks 2 --seconds-between-status-checks 2"
WITHOUT_ACCOUNTING = "--slurm-status-command squeue --slurm-no-account"


def jobs(states):
    """The id, rule and wildcards, memory, minutes and cores of each."""
    command = ["squeue", "--noheader", "--states", states, "--sort", "i", "--format", "%i %k %m %l %C"]
    return [line.split() for line in subprocess.check_output(command, text=True).splitlines()]


def kill_one_job(workflow):
    while workflow.poll() is None:
        for job in jobs("running"):
            if "simulate_null" in job[1]:
                time.sleep(1)
                subprocess.run(["scancel", "--signal", "KILL", "--full", job[0]], check=True)
                return job
        time.sleep(0.2)
    raise AssertionError(f"no job ran:\n{workflow.stdout.read()}")


def main(scratch):
    local, cluster = (Project(scratch / name, procedures=["hc", "xs", "mine.py"]) for name in ("local", "cluster"))
    for project in (local, cluster):
        project.config["results_dir"] = "my results"
        (project.folder / "mine.py").write_text("def statistic(pvalues):\n    return -pvalues.mean()\n")
    local.hcwatch("run")
    options = f"--configfile config.yaml --workflow-profile slurm {QUICK_POLLING} {WITHOUT_ACCOUNTING}"
    workflow = cluster.start("run", *options.split())
    try:
        killed = kill_one_job(workflow)
        (cluster.folder / "config.yaml").write_text("experiments: [half edited")
        output = workflow.communicate()[0]
    finally:
        workflow.kill()
    assert workflow.returncode == 0, output
    print(output)
    print(*map(" ".join, jobs("all")), sep="\n")
    (retry,) = (job for job in jobs("completed") if job[1] == killed[1])
    assert int(retry[2].rstrip("M")) > int(killed[2].rstrip("M"))
    assert len(jobs("all")) == len(jobs("completed")) + 1
    for name in ("thresholds", "delays", "trials"):
        assert_frame_equal(cluster.frame(name), local.frame(name), check_exact=True)
    print(f"{len(jobs('all'))} jobs through sbatch; job {killed[0]} was killed and retried; the numbers are equal.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
