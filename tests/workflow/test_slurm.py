"""What is made of the answers of SLURM's commands. They come from a mock, which `make test-slurm` checks."""

import time

import pytest
from slurm.mock import Mock

from hcwatch.workflow import slurm

FAILURES = ["FAILED", "CANCELLED", "TIMEOUT", "OUT_OF_MEMORY", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL", "DEADLINE"]


class Watch:
    def __init__(self, mock, asks_accounting=True):
        self.mock, self.warnings, self.jobs = mock, [], []
        self.queue = slurm.Queue("ours", asks_accounting, latency=60, warn=self.warnings.append)

    def add(self, has_succeeded=False, **fields):
        job = self.mock.add("ours", **fields)
        receipt = self.mock.folder / f"receipt-{len(self.jobs)}"
        if has_succeeded:
            receipt.touch()
        self.jobs.append(slurm.SubmittedJob(job["number"], fields.get("cluster", ""), receipt))

    def ends(self):
        """For each job, its state if it has ended."""
        statuses = self.queue.look_at(self.jobs)
        return [statuses[job].state if job in statuses and statuses[job].has_ended else None for job in self.jobs]


@pytest.fixture
def mock(tmp_path, monkeypatch):
    mock = Mock(tmp_path / "mock")
    monkeypatch.setenv("PATH", mock.install())
    monkeypatch.setenv("SQUEUE_PARTITION", "the user's usual one")
    return mock


@pytest.fixture
def pass_seconds(monkeypatch):
    clock = time.monotonic
    return lambda seconds: monkeypatch.setattr(time, "monotonic", lambda: clock() + seconds)


@pytest.mark.parametrize("is_forgotten", [False, True])
def test_every_end_is_seen(mock, is_forgotten):
    watch = Watch(mock)
    for state in ["COMPLETED", *FAILURES]:
        watch.add(state=None if is_forgotten else state, accounted=state)
    assert [end.split()[0] for end in watch.ends()] == ["COMPLETED", *FAILURES]


def test_a_job_that_will_start_again_has_not_ended(mock, pass_seconds):
    watch = Watch(mock)
    for accounted in ("PREEMPTED", "NODE_FAIL", "REQUEUED", None):
        watch.add(state="PENDING", reason="BeginTime", accounted=accounted)
    watch.add(state="SUSPENDED", accounted="SUSPENDED")
    assert watch.ends() == [None] * 5
    pass_seconds(10**6)
    assert watch.ends() == [None] * 5
    assert not watch.warnings


@pytest.mark.parametrize("accounting", ["misses the end", "lacks the job", "is off", "is not to be asked"])
def test_a_forgotten_job_is_judged_by_its_receipt_once_that_has_had_time_to_appear(mock, pass_seconds, accounting):
    if accounting == "is off":
        (mock.folder / "no accounting").touch()
    watch = Watch(mock, asks_accounting=accounting != "is not to be asked")
    accounted = {"misses the end": "RUNNING", "lacks the job": None}.get(accounting, "TIMEOUT")
    for has_succeeded in (True, False, False):
        watch.add(has_succeeded, state=None, accounted=accounted)
    assert watch.ends() == ["COMPLETED", None, None]
    watch.jobs[1].receipt.touch()
    pass_seconds(61)
    assert watch.ends() == ["COMPLETED", "COMPLETED", "FAILED"]


def test_a_node_that_never_finishes_a_job_does_not_hold_the_run(mock, pass_seconds):
    watch = Watch(mock)
    watch.add(True, state="COMPLETING", accounted="COMPLETED")
    watch.add(state="COMPLETING", accounted="PREEMPTED")
    assert watch.ends() == ["COMPLETED", None]
    pass_seconds(100)
    assert watch.ends() == ["COMPLETED", "FAILED"]


def test_a_job_held_after_a_fault_is_cancelled_and_other_waits_are_explained_once(mock):
    watch = Watch(mock)
    watch.add(reason="launch failed requeued held")
    watch.add(state="SPECIAL_EXIT", reason="JobHeldUser")
    for reason in ("JobHeldUser", "PartitionTimeLimit", "PartitionTimeLimit", "Priority"):
        watch.add(reason=reason)
    assert watch.ends() == ["FAILED", "FAILED", None, None, None, None]
    assert watch.ends() == ["CANCELLED", "CANCELLED", None, None, None, None]
    assert [warning.split()[-1] for warning in watch.warnings] == ["JobHeldUser.", "PartitionTimeLimit."]


def test_a_silent_controller_ends_no_job_and_is_told_of(mock, pass_seconds):
    watch = Watch(mock)
    watch.add(state="RUNNING", accounted="NODE_FAIL")
    (mock.folder / "controller is down").touch()
    assert watch.ends() == [None]
    pass_seconds(10**6)
    assert watch.ends() == [None]
    assert len(watch.warnings) == 1
    assert "Unable to contact slurm controller" in watch.warnings[0]
    assert "`scancel --name ours --clusters other`" in slurm.cancel("ours", ["other"], "this run")


def test_jobs_of_one_number_on_two_clusters_are_told_apart(mock):
    watch = Watch(mock)
    watch.add(state="FAILED")
    watch.add(cluster="other", state="RUNNING")
    assert watch.jobs[0].number == watch.jobs[1].number
    assert watch.ends() == ["FAILED", None]


@pytest.mark.parametrize("folder", ["results", "with spaces\nand two lines"])
def test_a_record_cancels_its_runs_jobs_on_every_cluster_and_no_others(mock, tmp_path, folder):
    for name, cluster in [("ours", "home"), ("theirs", "other"), ("theirs", "home"), ("ours", "other")]:
        mock.add(name, cluster)
    slurm.Record(tmp_path / folder).write("ours", {"", "other"})
    assert slurm.Record(tmp_path / folder).cancel_what_is_left() == "Cancelled 2 SLURM jobs that an earlier run left."
    assert [job["name"] for job in mock.jobs(state="PENDING")] == ["theirs", "theirs"]
    assert not list((tmp_path / folder / "store").iterdir())


def test_a_released_record_is_read(mock, tmp_path):
    mock.add("ours")
    (tmp_path / "store").mkdir()
    record = tmp_path.resolve() / "store" / "slurm_run.txt"
    record.write_text(f"ours\n{record}")
    assert slurm.Record(tmp_path).cancel_what_is_left() == "Cancelled 1 SLURM job that an earlier run left."
