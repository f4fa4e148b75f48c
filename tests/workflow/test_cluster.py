"""Whole runs on a cluster, with a mock for SLURM's commands. `make test-slurm` has a real one."""

import contextlib
import re
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import pytest
from project import HCWATCH, ROOT, Project
from slurm.mock import Mock
from slurm.studies import (
    ARRAYS,
    OF_XS,
    ON_SLURM,
    assert_same_numbers,
    counts_of,
    of_200_jobs,
    on_another_login_node,
    running,
    wait_for,
)

from hcwatch.study.jobs.running import run_job

pytestmark = pytest.mark.slow
QUICKLY = ("--slurm-init-seconds-before-status-checks", "1")
PLAIN_SNAKEMAKE = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile"]


class Cluster(Mock):
    def __init__(self, project):
        super().__init__(project.folder / "mock")
        self.project = project
        project.environment["PATH"] = self.install()

    def submit(self, *words, **options):
        return running(self.project, *ON_SLURM, *QUICKLY, *words, **options)

    def states(self):
        return Counter(job["state"] for job in self.jobs())

    def next_job(self, run):
        return wait_for(run, lambda: self.jobs(state="PENDING"))[0]

    def log_of(self, job):
        patterns = {"%%": "%", "%j": job["number"], "%s": "batch"}
        return Path(re.sub("|".join(patterns), lambda found: patterns[found.group()], job["log"]))

    def run_on_a_node(self, job, script):
        """The exit status of a script that is given the job's command."""
        with self.log_of(job).open("w") as log:
            environment = self.project.environment | {"SLURM_JOB_ID": job["number"]}
            command = ["sh", "-c", script, "node", job["wrap"]]
            return subprocess.call(command, stdout=log, stderr=log, env=environment, cwd=self.project.folder)

    def own_log_of(self, job):
        rule, name = re.search(r"--target-jobs (\w+):job=(\w+)", job["wrap"]).groups()
        (self.project.results / "logs" / rule).mkdir(parents=True, exist_ok=True)
        return self.project.results / "logs" / rule / f"{name}.log"

    def run_here(self, job):
        """Without the two Snakemakes that wrap a job, which take seconds to start."""
        log = self.own_log_of(job)
        with log.open("w", buffering=1) as file, contextlib.redirect_stdout(file):
            run_job(self.project.results, log.stem)
        self.change(job, state="COMPLETED", accounted="COMPLETED")


@pytest.fixture
def cluster(tmp_path):
    return Cluster(Project(tmp_path, **OF_XS))


def test_a_job_is_retried_with_its_cause_however_it_ends(cluster):
    stopped = "[2027-01-02T20:14:54.123] error: *** JOB 7 ON node2 CANCELLED AT 2027-01-02T20:14:54 DUE TO {} ***\n"
    ends = [
        ("CANCELLED", "CANCELLED", ""),
        (None, "CANCELLED", ""),
        ("TIMEOUT", "TIMEOUT", stopped.format("TIME LIMIT")),
        ("OUT_OF_MEMORY", "OUT_OF_MEMORY", "slurmstepd: error: Detected 1 oom_kill event in StepId=7.0.\n"),
        ("PREEMPTED", "PREEMPTED", stopped.format("PREEMPTION")),
        (None, "NODE_FAIL", ""),
        (None, "RUNNING", ""),
    ]
    with cluster.submit("--until", "calibrate", "--retries", str(len(ends)), "--latency-wait", "1") as run:
        for state, accounted, log in ends:
            job = cluster.next_job(run)
            cluster.log_of(job).write_text(log)
            cluster.change(job, state=state, accounted=accounted)
        cluster.run_here(cluster.next_job(run))
        assert run.wait(120) == 0
    causes = re.findall(r"Cause: (.*?)\n  Log", run.said(), re.DOTALL)
    words = ["CANCELLED.", "CANCELLED by 0", "TIME LIMIT", "oom_kill", "PREEMPTION", "NODE_FAIL", "has forgotten"]
    assert [word in cause for word, cause in zip(words, causes, strict=True)] == [True] * len(ends)
    assert int(cluster.jobs()[1]["memory"]) == pytest.approx(2 * int(cluster.jobs()[0]["memory"]), abs=1)
    assert "Warning" not in run.said()


def test_a_requeued_job_is_shown_as_queued_and_is_not_submitted_again(cluster):
    with cluster.submit("--until", "calibrate", "--retries", "0") as run:
        job = cluster.change(cluster.next_job(run), state="RUNNING")
        cluster.log_of(job).touch()
        wait_for(run, lambda: "to simulate" in run.said())
        time.sleep(0.5)  # for the bar to hear of the job before it begins
        cluster.own_log_of(job).write_text("100 null runs\n")
        wait_for(run, lambda: "0 queued, 1 running" in run.said())
        cluster.change(job, state="PENDING", accounted="NODE_FAIL")
        wait_for(run, lambda: re.search("back in the queue.*1 queued, 0 running", run.said(), re.DOTALL))
        cluster.run_here(job)
        assert run.wait(120) == 0
    assert cluster.states() == {"COMPLETED": 1}


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    project = of_200_jobs(tmp_path_factory.mktemp("local"))
    project.run()
    return project


@pytest.mark.parametrize("words", [(), ARRAYS])
def test_200_jobs_that_are_ready_at_once_give_a_local_runs_numbers(tmp_path, local, words):
    cluster = Cluster(of_200_jobs(tmp_path))
    with cluster.submit(*words, "--retries", "0", "--", "results/delays.parquet") as run:
        wait_for(run, lambda: len(cluster.jobs()) == 100)
        while run.poll() is None:
            for job in cluster.jobs(state="PENDING"):
                cluster.run_here(job)
            time.sleep(0.1)
    assert run.returncode == 0
    assert cluster.states() == {"COMPLETED": 204}
    assert ("not in arrays" in run.said()) == bool(words)
    assert max(counts_of("running", run.said())) <= 2  # one node, and a look at the logs takes a moment
    assert_same_numbers(cluster.project, local)


def test_sigterm_waits_for_the_queue_and_ctrl_c_empties_it_at_once(cluster):
    with running(cluster.project, *ON_SLURM) as run:
        wait_for(run, lambda: re.search(r" 0% after \d+ s: 1 queued, 0 running, 0 done\n", run.said()))
        run.terminate()
        wait_for(run, lambda: "Will exit after finishing currently running jobs" in run.said())
        time.sleep(1)  # Python misses a signal that comes just as the scheduler begins to wait
        run.send_signal(signal.SIGINT)
        assert run.wait(120) == 1
    assert cluster.states() == {"CANCELLED": 1}
    assert not {"slurm_run.txt", "running"} & {path.name for path in (cluster.project.results / "store").iterdir()}


@pytest.mark.parametrize(
    ("how", "words", "variables"),
    [
        (signal.SIGINT, ["--default-resources", "clusters=other"], {}),
        (signal.SIGHUP, [], {"SBATCH_CLUSTERS": "other"}),
    ],
)
def test_jobs_on_another_cluster_are_cancelled_and_those_of_their_number_here_are_not(cluster, how, words, variables):
    cluster.project.environment |= variables
    bystander = cluster.add("the user's other work")
    with cluster.submit(*words) as run:
        assert wait_for(run, lambda: cluster.jobs(cluster="other"))[0]["number"] == bystander["number"]
        run.send_signal(how)
        run.wait(120)
    assert cluster.jobs(state="PENDING") == [bystander]
    assert "Cancelled 1 SLURM job that this run left." in run.said()
    assert "RuntimeWarning" not in run.said()


def test_a_rerun_cancels_what_a_killed_run_left_and_a_hang_up_cancels_its_own(cluster):
    project = cluster.project
    with cluster.submit() as run:
        cluster.next_job(run)
    shutil.copytree(project.results, project.folder / "copy")
    project.hcwatch("run", "--until", "calibrate", "--config", "results_dir=copy")
    assert cluster.states() == {"PENDING": 1}
    with running(project, "--workflow-profile", "slurm", program=PLAIN_SNAKEMAKE) as run:
        wait_for(run, lambda: cluster.states() == {"CANCELLED": 1, "PENDING": 1})
        run.send_signal(signal.SIGHUP)
        assert run.wait(120) == -signal.SIGHUP
    assert "Cancelled 1 SLURM job that an earlier run left." in run.said()
    assert "Cancelled 1 SLURM job that this run left." in run.said()
    assert cluster.states() == {"CANCELLED": 2}


def test_a_second_login_node_leaves_a_live_run_alone_and_takes_over_from_a_silent_one(cluster):
    with cluster.submit() as first:
        cluster.next_job(first)
        on_another_login_node(cluster.project)
        assert "another run is using" in cluster.project.hcwatch(*ON_SLURM, succeeds=False)
        assert cluster.states() == {"PENDING": 1}
        first.send_signal(signal.SIGSTOP)
        with cluster.submit() as second:
            wait_for(second, lambda: cluster.states() == {"CANCELLED": 1, "PENDING": 1})
            first.send_signal(signal.SIGCONT)
            assert first.wait(120) == 1
            [job] = cluster.jobs(state="PENDING")
            assert (cluster.project.results / "store" / "slurm_run.txt").read_text().startswith(job["name"])
    assert "Waiting 30 s for a sign of life" in second.said()
    assert "Another run took over" in first.said()


def test_a_job_needs_no_home_folder_no_plain_path_and_no_record_in_slurm(tmp_path):
    cluster = Cluster(Project(tmp_path / """O'Brien's "5%study" in $HOME `touch obeyed`""", **OF_XS))
    (environment := cluster.project.folder / "env").symlink_to(sys.prefix)
    program = [environment / Path(sys.executable).relative_to(sys.prefix), *HCWATCH[1:]]
    (cluster.folder / "no accounting").touch()
    unreachable = 'case $1 in *"$XDG_CACHE_HOME/snakemake"*) exit 1 ;; esac; unset XDG_CACHE_HOME MPLCONFIGDIR'
    with cluster.submit("--until", "calibrate", "--retries", "0", "--latency-wait", "600", program=program) as run:
        job = cluster.change(cluster.next_job(run), state=None)
        assert cluster.run_on_a_node(job, f'{unreachable}; HOME=/dev/null/home exec sh -c "$1"') == 0
        assert run.wait(120) == 0
    assert "1 simulate_null, 1 calibrate" in run.said()
    assert not list(tmp_path.rglob("obeyed"))
    assert not (cluster.project.results / "store" / "slurm_run.txt").exists()


@pytest.mark.parametrize("words", [[], ["--groups", "simulate_null=nulls"]])
def test_a_job_that_dies_before_our_command_shows_its_cause_and_its_log(cluster, words):
    with cluster.submit(*words, "--retries", "0") as run:
        job = cluster.next_job(run)
        cluster.run_on_a_node(job, f'exec "{sys.executable}" -c "import os; os.makedirs(\'/dev/null/cache\')"')
        cluster.change(job, state="FAILED", accounted="FAILED")
        assert run.wait(120) == 1
    assert "Failed: simulate_null: 100 null runs" in run.said()
    assert "Cause: NotADirectoryError: [Errno 20] Not a directory: '/dev/null/cache'" in run.said()
    assert "Traceback" in (cluster.project.folder / re.search(r"  Log: (.*)", run.said()).group(1)).read_text()
    assert "Traceback" not in run.said()
