"""What a run shows and cancels on a cluster, with a mock for SLURM's commands. `make test-slurm` has a real one."""

import os
import re
import shutil
import signal
import sys
import time
from collections import Counter

import pytest
from project import ROOT, TINY, Project

pytestmark = pytest.mark.slow
COMMANDS = ("sbatch", "squeue", "scancel", "srun", "sinfo", "scontrol", "sacct")
OPTIONS = ["--slurm-status-command", "squeue", "--slurm-init-seconds-before-status-checks", "1", "--retries", "0"]
OPTIONS += ["--seconds-between-status-checks", "1", "--configfile", "config.yaml"]


class Cluster(Project):
    def __init__(self, folder):
        super().__init__(folder, **TINY | {"validation_trials": 0, "procedures": [{"name": "xs", "window": 16}]})
        self.slurm = folder / "mock"
        (self.slurm / "jobs").mkdir(parents=True)
        for command in COMMANDS:
            script = f'#!/bin/sh\nexec "{sys.executable}" "{ROOT}/tests/slurm/mock.py" "{self.slurm}" {command} "$@"\n'
            (self.slurm / command).write_text(script)
            (self.slurm / command).chmod(0o755)
        self.environment["PATH"] = f"{self.slurm}{os.pathsep}{self.environment['PATH']}"

    def submit(self, *words, **options):
        return self.start("run", "--workflow-profile", "slurm", *OPTIONS, *words, **options)

    def states(self):
        return Counter(path.read_text().split()[1] for path in (self.slurm / "jobs").iterdir())

    def wait_for(self, **states):
        deadline = time.monotonic() + 120
        while self.states() != states:
            assert time.monotonic() < deadline, self.states()
            time.sleep(0.1)


@pytest.fixture
def cluster(tmp_path):
    return Cluster(tmp_path)


def read_until(process, words):
    said = ""
    while words not in said:
        line = process.stdout.readline()
        assert line, said
        said += line
    return said


def test_a_queue_and_snakemakes_notes_are_shown_as_they_are(cluster):
    with cluster.submit(preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as run:
        try:
            said = read_until(run, "queued")
            run.terminate()
            read_until(run, "Will exit after finishing currently running jobs")
            time.sleep(2)  # Python misses a signal that comes just as the scheduler begins to wait
            run.send_signal(signal.SIGINT)
            run.communicate(timeout=120)
        finally:
            run.kill()
    assert "Warning: No SLURM account given" in said
    assert re.search(r" 0% after \d+ s: 1 queued, 0 running, 0 done\n", said)
    assert cluster.states() == {"CANCELLED": 1}


def test_a_rerun_cancels_what_a_killed_run_left_and_a_hang_up_cancels_its_own(cluster):
    with cluster.submit() as run:
        try:
            cluster.wait_for(PENDING=1)
        finally:
            run.kill()
    shutil.copytree(cluster.results, cluster.folder / "copy")
    cluster.hcwatch("run", "--until", "calibrate", "--config", "results_dir=copy")
    assert cluster.states() == {"PENDING": 1}
    plain = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile", "--workflow-profile", "slurm"]
    with cluster.start(*OPTIONS, program=plain, preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)) as run:
        try:
            cluster.wait_for(CANCELLED=1, PENDING=1)
            run.send_signal(signal.SIGHUP)
            said = run.communicate(timeout=60)[0]
        finally:
            run.kill()
    assert "Cancelled 1 SLURM job that an earlier run left." in said
    assert "Cancelled 1 SLURM job that this run left." in said
    assert (run.returncode, cluster.states()) == (-signal.SIGHUP, {"CANCELLED": 2})


def test_nodes_need_no_home_folder(cluster):
    unreachable = 'case $1 in *"$XDG_CACHE_HOME/snakemake"*) exit 1 ;; esac; unset XDG_CACHE_HOME MPLCONFIGDIR'
    (cluster.slurm / "node").write_text(f'{unreachable}; HOME=/dev/null/home exec sh -c "$1"')
    said = cluster.submit("--until", "calibrate").communicate(timeout=300)[0]
    assert cluster.states() == {"COMPLETED": 1}, said
    assert "1 simulate_null, 1 calibrate" in said
    assert not (cluster.results / "store" / "slurm_run.txt").exists()


@pytest.mark.parametrize("words", [[], ["--groups", "simulate_null=nulls"]])
def test_a_job_that_dies_before_our_command_shows_its_cause_and_its_log(cluster, words):
    (cluster.slurm / "node").write_text(f'exec "{sys.executable}" -c "import os; os.makedirs(\'/dev/null/cache\')"')
    said = cluster.submit(*words).communicate(timeout=300)[0]
    assert "Failed: simulate_null: 100 null runs" in said
    assert "Cause: NotADirectoryError: [Errno 20] Not a directory: '/dev/null/cache'" in said
    assert "Traceback" in (cluster.folder / re.search(r"  Log: (.*)", said).group(1)).read_text()
    assert "Traceback" not in said
