"""What `hcwatch run` takes and shows."""

import json
import os
import pty
import re
from contextlib import suppress

import pytest
from project import ROOT, TINY, Project
from snakemake.cli import parse_args

from hcwatch.cli.progress.queue import QueuedLogs
from hcwatch.workflow.agenda import QueueEntry, Step
from hcwatch.workflow.failures import cause_of_failure
from hcwatch.workflow.tally import JobState, Tally


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("finished"), procedures=["hc", "hc_2008"], horizon=20)
    project.config["job_seconds"] = 0.05
    project.output = project.hcwatch("run")
    return project


@pytest.fixture
def project(finished, tmp_path):
    return finished.copy(tmp_path / "copy")


@pytest.mark.slow
def test_off_a_terminal_a_run_gives_a_few_lines_and_a_summary(finished):
    output = finished.output
    assert len(output.splitlines()) <= 20
    assert "\x1b" not in output
    assert re.search(r"\d+% after \d+ s, about \d+ s left", output)
    assert f"Simulated {len(finished.stored())} jobs" in output
    assert "Warning: in small, trials of" in output
    assert "Report: results/report.html" in output
    log = finished.folder / re.search(r"Snakemake's log: (.*)", output).group(1)
    assert log.read_text().count("Finished jobid") == len(finished.stored()) + 3


@pytest.mark.slow
def test_a_run_with_nothing_to_do_still_gives_the_summary(project):
    output = project.hcwatch("run")
    assert f"Simulated nothing.\nReused {len(project.stored())} stored jobs.\nWarning: in small" in output
    assert "Report: results/report.html" in output


@pytest.mark.slow
def test_a_terminal_gets_a_bar(project):
    project.experiment["trials"] = 21
    project.environment |= {"TERM": "xterm", "COLUMNS": "100"}
    screen, terminal = pty.openpty()
    process = project.start("run", stdout=terminal)
    os.close(terminal)
    shown = b""
    with suppress(OSError):  # which is how a terminal says that its program has ended
        while chunk := os.read(screen, 4096):
            shown += chunk
    os.close(screen)
    assert process.wait() == 0
    assert re.search(r"━.*% after \d+ s, about \d+ s left", shown.decode())
    assert "simulate_alternative: 4 trials with a change for hc" in shown.decode()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "cores"),
    [
        (["--full-log", "--", "results/delays.parquet"], len(os.sched_getaffinity(0))),
        (["-pc1", "results/delays.parquet"], 1),
        (["results/delays.parquet", "--full-log", "--jobs=3"], 3),
    ],
)
def test_snakemakes_arguments_pass_whole(project, words, cores):
    project.experiment["trials"] = 10
    output = project.hcwatch("run", *words)
    assert f"Provided cores: {cores}" in output
    assert project.frame("delays")["trials"][0] == 10
    assert "Report:" not in output  # it is another config's


@pytest.mark.slow
def test_an_unknown_target_is_named(project):
    output = project.hcwatch("run", "--", "results/absent.txt", succeeds=False)
    assert "No rule to produce results/absent.txt" in output
    assert "Traceback" not in output


@pytest.mark.slow
def test_an_unknown_option_gets_one_line(project):
    output = project.hcwatch("run", "--bogus", succeeds=False)
    assert output.splitlines() == ["hcwatch run: error: unrecognized arguments: --bogus"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        ["-n", "my study.YML"],
        ["my study.YML", "-n", "--", "results/delays.parquet"],
        ["-n", "--config", "seed=2", "my study.YML"],
    ],
)
def test_a_config_file_may_stand_among_the_words(tmp_path, words):
    project = Project(tmp_path, **TINY)
    (tmp_path / "my study.YML").write_text(json.dumps({"experiments": {"mine": TINY | {"n_streams": 23}}}))
    assert "null runs for hc at N = 23" in project.hcwatch("run", *words)


@pytest.mark.parametrize("words", [["mine.json"], ["--config", "seed=2", "mine.json"]])
def test_plan_takes_one_too(tmp_path, words):
    (tmp_path / "mine.json").write_text(json.dumps({"experiments": {"mine": TINY}}))
    assert "\nmine " in Project(tmp_path).call("plan", *words)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["absent.yaml"], "cannot read absent.yaml"),
        (["--configfile", "broken.yaml"], "line 2"),
        (["--config", "seed"], "name=value"),
    ],
)
def test_a_config_that_cannot_be_read_is_named(tmp_path, words, cause):
    (tmp_path / "broken.yaml").write_text("seed: [1\n")
    output = Project(tmp_path).hcwatch("run", *words, succeeds=False)
    assert cause in output
    assert "Traceback" not in output


def test_a_failure_names_the_job_the_cause_and_the_log(tmp_path):
    project = Project(tmp_path, **TINY | {"procedures": ["[red]mine.py"]})
    (tmp_path / "[red]mine.py").write_text("def statistic(pvalues):\n    return 1 / 0\n")
    output = project.hcwatch("run", succeeds=False)
    assert "Failed: simulate_null: 100 null runs for [red]mine.py at N = 20" in output
    assert "Cause: [red]mine.py, line 2: ZeroDivisionError" in output
    assert "ZeroDivisionError" in (tmp_path / re.search(r"  Log: (.*)", output).group(1)).read_text()
    assert len(output.splitlines()) <= 15
    assert "Report:" not in output


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        ("10 s: batch 1 of 1\nExit status 137.\n", "killed, perhaps for lack of memory"),
        ("Exit status 139.\n", "Segmentation fault"),
        ("Traceback:\n  File x\nMemoryError: too big\nExit status 1.\n", "MemoryError: too big"),
        ("10 s: batch 1 of 1\n", "status is TIMEOUT"),
    ],
)
def test_causes(tmp_path, log, cause):
    (tmp_path / "log").write_text(log)
    assert cause in cause_of_failure(tmp_path / "log", "status is TIMEOUT")


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        ("Traceback:\nPermissionError: denied: '/home'\nsrun: error: task 0\nWorkflowError:\nA job failed", "'/home'"),
        ("Job 0\nslurmstepd-n1: error: *** JOB 7 CANCELLED DUE TO TIME LIMIT ***\n", "DUE TO TIME LIMIT"),
        ("error: *** JOB 7 ON n1 CANCELLED AT 2027-01-02T20:15:09 DUE TO PREEMPTION ***\nA\nB\nC\nD", "PREEMPTION"),
        ("[2027-01-02T20:15:09.001] error: *** JOB 7 ON n1 CANCELLED AT 20:15 ***\nValueError: x", "JOB 7 ON n1"),
        ("[2027-01-02T20:15:09.001] error: Detected 1 oom_kill event in StepId=7.0.\nValueError: x", "oom_kill"),
        ("slurmstepd: error: Exceeded job memory limit\nslurmstepd: error: *** JOB 7 CANCELLED ***", "memory limit"),
        ("error: couldn't chdir to `/study': No such file or directory: going to /tmp instead\nA\nB\nC\nD", "chdir"),
        ("/var/spool/job: 4: /env/bin/python: not found\n", "python: not found"),
        ("", "SLURM job 7: FAILED."),
    ],
)
def test_causes_in_a_clusters_log(tmp_path, log, cause):
    (tmp_path / "log").write_text(log)
    said = cause_of_failure(None, "SLURM job 7: FAILED. For further error details", [tmp_path / "log"])
    assert cause in said.splitlines()[0]
    assert "further" not in said


def test_slurms_reason_for_a_kill_comes_before_the_signal(tmp_path):
    (tmp_path / "own").write_text("Exit status 137.\n")
    (tmp_path / "slurms").write_text("error: *** JOB 7 ON n1 CANCELLED AT 20:15 DUE TO TIME LIMIT ***\n")
    assert "TIME LIMIT" in cause_of_failure(tmp_path / "own", None, [tmp_path / "slurms"])


@pytest.mark.parametrize(
    ("last_line", "state"), [("done: 2.0 core-seconds, 300 MB", JobState.DONE), ("Exit status 1.", JobState.FAILED)]
)
def test_a_jobs_state_is_read_from_its_new_log(tmp_path, last_line, state):
    log, logs = tmp_path / "log", QueuedLogs()
    log.write_text("of an earlier attempt\nExit status 1.\n")
    os.utime(log, (0, 0))
    logs.add(1, log)
    states = [logs.state(1)]
    for text in ("", "its first line\n", "é printed by a user's code\n" * 100 + f"{last_line}\n"):
        log.write_text(text, encoding="utf-8")
        states.append(logs.state(1))
    assert states == [JobState.QUEUED, JobState.QUEUED, JobState.RUNNING, state]


def test_a_job_that_slurm_stops_is_not_running_until_it_begins_again(tmp_path):
    own, slurms, logs, states = tmp_path / "own", tmp_path / "slurms", QueuedLogs(), []
    logs.add(1, own)
    logs.enter(QueueEntry([1], slurms, is_requeued=False))

    def write(log, text):
        log.write_text(text)
        os.utime(log, (len(states) + 1,) * 2)
        states.append(logs.state(1))

    write(own, "its first line\n")
    write(slurms, "a site's remark\n")
    write(slurms, "error: *** JOB 7 ON n1 CANCELLED AT 20:15 DUE TO PREEMPTION ***\nsrun: got SIGCONT\n")
    logs.enter(QueueEntry([1], slurms, is_requeued=True))
    states.append(logs.state(1))
    write(own, "its first line\n")
    assert states == [JobState.RUNNING, JobState.RUNNING, JobState.FAILED, JobState.QUEUED, JobState.RUNNING]


def test_a_queued_job_earns_nothing_and_one_that_has_ended_is_not_running():
    tally = Tally({"a": Step("validate", 10), "b": Step("validate", 10)}, {"validate": 2}, now=0)
    tally.start(1, "validate", "a", "", 0, JobState.QUEUED)
    tally.start(2, "validate", "b", "", 0, JobState.QUEUED)
    assert tally.in_words(30) == "  0% after 30 s: 2 queued, 0 running, 0 done"
    tally.move(1, JobState.RUNNING, now=30)
    tally.move(1, JobState.RUNNING, now=31)
    assert tally.share_done(35) == pytest.approx(0.25)
    assert tally.in_words(35).endswith("left: 1 queued, 1 running, 0 done")
    tally.move(1, JobState.DONE, now=40)
    before_snakemake_knows = tally.in_words(40)
    tally.finish(1)
    assert before_snakemake_knows == tally.in_words(40) == " 50% after 40 s: 1 queued, 0 running, 1 done"
    tally.move(2, JobState.FAILED, now=40)
    tally.start(3, "calibrate", "c", "", now=40)
    assert tally.in_words(40).endswith("0 queued, 0 running, 1 done; 1 on this machine")


def test_progress_is_weighted_by_estimated_cost():
    steps = {"a": Step("calibrate", 10), "b": Step("validate", 90), "render": Step("render", 50)}
    tally = Tally(steps, {"calibrate": 1, "validate": 1, "total": 2}, now=0)
    assert tally.seconds_left(0) is None
    tally.start(1, "calibrate", "a", "", now=0)
    tally.finish(1)
    assert (tally.share_done(20), tally.seconds_left(20)) == pytest.approx((0.1, 180))
    tally.start(2, "validate", "b", "", now=20)
    assert tally.share_done(50) == pytest.approx(0.4)
    assert 0.9 < tally.share_done(1000) < 1


@pytest.mark.parametrize(
    ("words", "jobs"),
    [([], 7), (["--workflow-profile", "slurm"], 100), (["--workflow-profile", "slurm", "--jobs", "3"], 3)],
)
def test_profiles_take_precedence_as_documented(tmp_path, words, jobs):
    (tmp_path / "config.yaml").write_text("executor: slurm\njobs: 7\n")
    _, arguments = parse_args(["--snakefile", str(ROOT / "Snakefile"), "--profile", str(tmp_path), *words])
    assert (arguments.executor, arguments.jobs) == ("slurm", jobs)
