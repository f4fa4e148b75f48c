"""What has become of a run's SLURM jobs, and how those that outlive it are cancelled.

All of a run's jobs have one name, which is a UUID. Every command here gives that name, so it can reach no other job.
"""

import os
import subprocess
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from hcwatch.errors import counted
from hcwatch.files import read_text_if_any, write_text

SECONDS_FOR_AN_ANSWER = 30
_SECONDS_TO_COMPLETE = 90  # SLURM's own default limits for it: KillWait and UnkillableStepTimeout
_ENDED = (
    *("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "OUT_OF_MEMORY"),
    *("PREEMPTED", "NODE_FAIL", "BOOT_FAIL", "DEADLINE"),
)
_HELD_AFTER_A_FAULT = ("launch failed requeued held", "JobHoldMaxRequeue")
_ORDINARY_REASONS = ("", "None", "Priority", "Resources", "BeginTime", "Prolog", "Cleaning")


class SubmittedJob(NamedTuple):
    number: str  # another cluster may use it too
    cluster: str  # empty for the default one
    receipt: Path  # the job makes this file once it has succeeded


class Status(NamedTuple):
    state: str
    reason: str = ""

    @property
    def has_ended(self) -> bool:
        """Accounting adds to some states, as in `CANCELLED by 1000`."""
        return self.state.startswith(_ENDED)

    def in_words(self) -> str:
        return self.state if self.reason in _ORDINARY_REASONS else f"{self.state} ({self.reason})"


class _NoAnswer(Exception):
    pass


def _ask(program: str, name: str, cluster: str, *options: str) -> dict[str, Status]:
    """The statuses that the program prints, by job number."""
    # Variables such as SQUEUE_PARTITION would hide some jobs.
    environment = {key: value for key, value in os.environ.items() if not key.startswith(f"{program.upper()}_")}
    command = [program, "--name", name, *(["--clusters", cluster] if cluster else []), *options]
    try:
        answer = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=SECONDS_FOR_AN_ANSWER)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise _NoAnswer(error) from None
    if answer.returncode:
        raise _NoAnswer(answer.stderr.strip())
    rows = [line.strip().split("|", 2) for line in answer.stdout.splitlines() if "|" in line]
    return {number: Status(*status) for number, *status in rows}


def _listed(name: str, cluster: str) -> dict[str, Status]:
    """The jobs that the controller remembers, in hidden partitions too. It forgets ended ones after MinJobAge."""
    return _ask("squeue", name, cluster, "--me", "--all", "--states=all", "--noheader", "--format=%i|%T|%r")


class Queue:
    """The controller says whether a job has ended, since accounting cannot.

    Accounting shows PREEMPTED or NODE_FAIL also for a job that will start again, and RUNNING for ever if it missed a
    message. So it is asked only how a job ended that the controller has forgotten.
    """

    def __init__(self, name: str, asks_accounting: bool, latency: float, warn: Callable[[str], None]) -> None:
        """`latency` is the seconds that a node's file may take to be seen here."""
        self._name, self._asks_accounting, self._latency, self._warn = name, asks_accounting, latency, warn
        self._in_doubt_since: dict[SubmittedJob, float] = {}
        self._warned_of: set[str] = set()

    def look_at(self, jobs: Collection[SubmittedJob]) -> dict[SubmittedJob, Status]:
        """Those of a cluster that does not answer are left out."""
        statuses: dict[SubmittedJob, Status] = {}
        for cluster in {job.cluster for job in jobs}:
            try:
                listed = _listed(self._name, cluster)
            except _NoAnswer as error:
                self._warn_once("squeue", f"SLURM does not say how its jobs are, so the run waits. {error}")
            else:
                statuses.update(self._settled([job for job in jobs if job.cluster == cluster], listed))
        return statuses

    def _settled(self, jobs: list[SubmittedJob], listed: Mapping[str, Status]) -> Iterator[tuple[SubmittedJob, Status]]:
        accounted = self._accounted([job for job in jobs if job.number not in listed and not job.receipt.exists()])
        for job in jobs:
            status = listed.get(job.number)
            if status and status.state != "COMPLETING":
                self._in_doubt_since.pop(job, None)
                yield job, self._unless_held(job, status)
            elif job.receipt.exists():
                yield job, Status("COMPLETED")
            elif job.number in accounted and accounted[job.number].has_ended:
                yield job, accounted[job.number]
            elif status and self._seconds_in_doubt(job) > _SECONDS_TO_COMPLETE:
                yield job, self._give_up(job, "its node does not finish stopping it")
            elif not status and self._seconds_in_doubt(job) > self._latency:
                yield job, Status("FAILED", "it left no result, and SLURM has forgotten why")

    def _accounted(self, jobs: list[SubmittedJob]) -> dict[str, Status]:
        if jobs and self._asks_accounting:
            options = ["-X", "--parsable2", "--noheader", "--format=JobIdRaw,State"]
            with suppress(_NoAnswer):  # as on a cluster without accounting
                return _ask("sacct", self._name, jobs[0].cluster, *options, "--jobs", ",".join(j.number for j in jobs))
        return {}

    def _seconds_in_doubt(self, job: SubmittedJob) -> float:
        return time.monotonic() - self._in_doubt_since.setdefault(job, time.monotonic())

    def _unless_held(self, job: SubmittedJob, status: Status) -> Status:
        """SLURM never starts a job again that it holds after a fault. Any other long wait is explained."""
        if status.state == "SPECIAL_EXIT" or (not status.has_ended and status.reason in _HELD_AFTER_A_FAULT):
            return self._give_up(job, f"SLURM held it after a fault: {status.reason}")
        if status.state in ("PENDING", "REQUEUE_HOLD") and status.reason not in _ORDINARY_REASONS:
            kind = status.reason.partition(":")[0]  # a list of nodes may follow
            self._warn_once(kind, f"SLURM job {job.number} waits, for this reason: {status.reason}.")
        return status

    def _give_up(self, job: SubmittedJob, reason: str) -> Status:
        """It is cancelled, so that it cannot run beside its retry."""
        with suppress(_NoAnswer):
            _ask("scancel", self._name, job.cluster, job.number)
        return Status("FAILED", reason)

    def _warn_once(self, kind: str, text: str) -> None:
        if kind not in self._warned_of:
            self._warned_of.add(kind)
            self._warn(text)


def cancel(name: str, clusters: Collection[str], whose: str) -> str:
    """Cancel a run's jobs on the default cluster and on these. Return what the user should hear of it, if anything."""
    count, said = 0, []
    for cluster in sorted({"", *clusters}):
        try:
            listed = _listed(name, cluster).values()
            if live := sum(not status.has_ended and status.state != "COMPLETING" for status in listed):
                _ask("scancel", name, cluster)
            count += live
        except _NoAnswer:
            command = f"scancel --name {name}" + (f" --clusters {cluster}" if cluster else "")
            said.append(f"SLURM did not cancel any jobs that {whose} left. To do so, run `{command}`.")
    if count:
        said.append(f"Cancelled {counted(count, 'SLURM job')} that {whose} left.")
    return " ".join(said)


class Record:
    """Lets the next run cancel the jobs of a killed one. Its lines are their name, its own path, and their clusters."""

    def __init__(self, results: Path) -> None:
        self._path = results.resolve() / "store" / "slurm_run.txt"

    def write(self, name: str, clusters: Collection[str]) -> None:
        with suppress(OSError):  # the jobs themselves will report a full disk
            write_text(self._path, "\n".join([name, str(self._path), *sorted(clusters)]))

    def remove(self, name: str) -> None:
        """It stays if another run has written it since."""
        if read_text_if_any(self._path).startswith(name):
            self._path.unlink(missing_ok=True)

    def cancel_what_is_left(self) -> str:
        """Only a run that holds the lock on the results may call this. In a copy of the folder it cancels nothing."""
        name, _, rest = read_text_if_any(self._path).partition("\n")
        before, path, clusters = rest.partition(str(self._path))
        said = cancel(name, clusters.split(), "an earlier run") if name and path and not before else ""
        self.remove(name)
        return said
