"""Studies on a real SLURM, with our profile's own options, against local runs. run.sh starts these."""

import os
import re
import signal
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

import pytest
from project import TINY, Project
from slurm.mock import Mock
from slurm.studies import (
    ARRAYS,
    ON_SLURM,
    assert_same_numbers,
    counts_of,
    of_200_jobs,
    on_another_login_node,
    running,
    wait_for,
)

SCRATCH = Path(os.environ["SLURM_TEST_FOLDER"])
HAS_ACCOUNTING = os.environ["SLURM_TEST_ACCOUNTING"] == "yes"
with_accounting = pytest.mark.skipif(not HAS_ACCOUNTING, reason="in the pass with accounting")
GROUPS = ["--groups", "simulate_null=nulls", "validate=checks", "--cores", "1"]
GROUPS += ["--group-components", "nulls=2", "checks=2"]
# On a node it says that it has begun, and then waits until the gate opens. It swells if it is told to.
GATED = """
import os, time

def statistic(pvalues):
    job, held = os.environ.get("SLURM_JOB_ID"), []
    while job and not os.path.exists("gate is open"):
        open(f"began-{job}", "w").close()
        if os.path.exists(f"swell-{job}") and not held:
            held.append(b"x" * 2 * 10**9)
        time.sleep(0.2)
    return -pvalues.mean()
"""


class Job(NamedTuple):
    id: str
    comment: str  # its rule or group, and wildcards
    node: str


def ask(command, **options):
    return subprocess.check_output(command.split(), text=True, **options)


def jobs(options="--states pending,running"):
    lines = ask(f"squeue --noheader --format %i|%k|%N {options}").splitlines()
    return [Job(*line.split("|")) for line in lines if "|" in line]


def on_the_nodes(project):
    project.environment |= {"HOME": str(SCRATCH / "nobody"), "HCWATCH_CACHE": str(SCRATCH / "cache")}
    project.environment.pop("XDG_CACHE_HOME", None)
    return project


def gated(folder, **experiment):
    project = Project(folder, **TINY | {"procedures": ["mine.py"], "validation_trials": 0} | experiment)
    (folder / "mine.py").write_text(GATED)
    return project


def snakemakes_log(project, run):
    return (project.folder / re.search(r"Snakemake's log: (.*)", run.said()).group(1)).read_text()


@with_accounting
def test_the_mock_answers_as_slurm_does(tmp_path):
    environment, answers = os.environ | {"PATH": Mock(tmp_path / "mock").install()}, []
    for each in (os.environ, environment):
        submit = "sbatch --parsable --hold --job-name twin --output /dev/null --clusters other --mem 10 --wrap true"
        reply = ask(submit, env=each)
        number, said = reply.partition(";")[0], [reply]
        for command in ["true", "scancel --name twin --clusters other"]:
            ask(command, env=each)
            time.sleep(10)  # for accounting
            said.append(ask("squeue --name twin --clusters other --me --all --noheader --format=%i|%T", env=each))
            said.append(ask("squeue --name twin --clusters other --states=all --noheader --format=%i|%T", env=each))
            sacct = "sacct --name twin --clusters other -X --parsable2 --noheader --format=JobIdRaw,State --jobs"
            said.append(ask(f"{sacct} {number}", env=each))
        answers.append([re.sub(r"^\d+", "N", answer) for answer in said])
    assert answers[0] == answers[1]
    assert answers[0][-1] == "N|CANCELLED by 0\n"


def test_every_way_that_a_job_ends(tmp_path):
    def twelve_jobs(name):
        project = gated(tmp_path / name, trials=12, change_time=1)
        project.hcwatch("run", "--until", "calibrate")
        project.config["job_seconds"] = 1e-6
        return project

    local, project = twelve_jobs("local"), on_the_nodes(twelve_jobs("cluster"))
    local.run()
    once = "scontrol update job={id} Requeue=0"
    preempt = "sbatch --partition urgent --nodelist {node} --mem 10 --output /dev/null --wait --wrap true"
    down = "scontrol update node={node} state=down reason=test", "scontrol update node={node} state=resume"
    failures = [
        ("CANCELLED", ["scancel {id}"]),
        ("TIMEOUT", ["scontrol update job={id} EndTime=now+2"]),
        ("FAILED|CANCELLED", ["scancel --signal KILL --full {id}"]),
        ("FAILED|OUT_OF_MEMORY", ["touch swell-{id}"]),
        ("PREEMPTED", [once, preempt]),
        ("NODE_FAIL", [once, *down]),
    ]
    requeues = [["scontrol requeue {id}"], [preempt], down]
    victims = []

    def untouched():
        touched = {victim.comment for victim in victims}
        begun = [job for job in jobs("--states running") if (project.folder / f"began-{job.id}").exists()]
        return [job for job in begun if job.comment not in touched]

    with running(project, *ON_SLURM) as run:
        wait_for(run, lambda: "9 queued, 3 running" in run.said())
        for commands in [*(commands for _, commands in failures), *requeues]:
            victims.append(victim := wait_for(run, untouched)[0])
            for command in commands:
                ask(command.format(**victim._asdict()), cwd=project.folder)
            wait_for(run, lambda: victims[-1] not in jobs("--states running"))
        (project.folder / "gate is open").touch()
        assert run.wait(900) == 0
    log = snakemakes_log(project, run)
    verdicts = dict(re.findall(r"SLURM job (\d+): (\w+)", log))
    assert set(verdicts) == {victim.id for victim in victims[: len(failures)]}
    assert log.count("has been submitted") == 12 + len(failures)
    assert set(re.findall(r"job (\d+) is back", log)) == {victim.id for victim in victims[len(failures) :]}
    if HAS_ACCOUNTING:
        for (state, _), victim in zip(failures, victims, strict=False):
            assert re.fullmatch(state, verdicts[victim.id])
    assert max(counts_of("running", run.said())) == 3
    assert re.search(r"Cause: JOB \d+ ON node\d CANCELLED AT", run.said())
    assert_same_numbers(project, local)


def test_groups_rounds_kinds_of_cpu_a_hang_up_and_a_broken_config(tmp_path):
    def study(name):
        project = gated(tmp_path / name, procedures=["hc", "xs", "mine.py"], validation_trials=20, precision=0.08)
        project.experiment.update(n_affected=[1, 4], max_trials=50, max_null_trials=100)
        project.config |= {"results_dir": "my results", "job_seconds": 0.3}
        (project.folder / "gate is open").touch()
        return project

    local, project = study("local"), on_the_nodes(study("O'Brien's 5%study on a $cluster"))
    local.run()
    with running(project, *ON_SLURM, *GROUPS) as run:
        wait_for(run, lambda: jobs("--states running"))
        run.send_signal(signal.SIGHUP)
        run.wait(60)
    assert "that this run left" in run.said()
    assert not jobs()
    with running(project, *ON_SLURM, *GROUPS) as run:
        assert any(job.comment.startswith("rule_nulls") for job in wait_for(run, jobs))
        (project.folder / "config.yaml").write_text("experiments: [half edited")
        assert run.wait(1200) == 0
    assert "For the precision" in run.said()
    assert "Failed" not in run.said()
    assert_same_numbers(project, local)
    assert {"x8664", "nehalem"} <= {path.name.partition("-")[0] for path in (SCRATCH / "cache").rglob("*")}


@with_accounting
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGHUP, signal.SIGKILL])
def test_only_our_own_jobs_are_cancelled(tmp_path, how):
    """They go to the other cluster, and the user has jobs of the same numbers here."""

    def hold(cluster):
        return int(ask(f"sbatch --parsable --hold --clusters {cluster} --mem 10 --wrap true").partition(";")[0])

    here, there = hold("home"), hold("other")
    while here != there + 1:
        here, there = (hold("home"), there) if here <= there else (here, hold("other"))
    ask("scancel --me --clusters other")
    bystanders, project = jobs(), on_the_nodes(gated(tmp_path / "study"))
    words = [*ON_SLURM, "--default-resources", "clusters=other", "slurm_account=statistics"]
    with running(project, *words) as run:
        [ours] = wait_for(run, lambda: jobs("--clusters other --states running"))
        assert ours.id in {job.id for job in bystanders}
        on_another_login_node(project)
        assert "another run is using" in project.hcwatch(*words, succeeds=False)
        assert jobs("--clusters other") == [ours]
        run.send_signal(how)
        run.wait(60)
    if how == signal.SIGKILL:
        (project.folder / "gate is open").touch()
        ask(f"scontrol --clusters other suspend {ours.id}")
        assert "Cancelled 1 SLURM job that an earlier run left" in project.hcwatch(*words)
    assert not jobs("--clusters other --states pending,running,suspended")
    assert jobs() == bystanders
    ask("scancel --me")


@with_accounting
@pytest.mark.parametrize("words", [(), ARRAYS])
def test_200_jobs_that_are_ready_at_once(tmp_path, words):
    local, project = of_200_jobs(tmp_path / "local"), on_the_nodes(of_200_jobs(tmp_path / "cluster"))
    local.run()
    with running(project, *ON_SLURM, *words) as run:
        assert run.wait(2400) == 0
    assert snakemakes_log(project, run).count("has been submitted") == 204
    assert 0 < max(counts_of("running", run.said())) <= 3 < max(counts_of("queued", run.said()))
    assert_same_numbers(project, local)
