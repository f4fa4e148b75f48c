"""How far the jobs are that a cluster was given. Their logs tell, so the cluster is not asked every second."""

import os
from contextlib import suppress
from pathlib import Path

from hcwatch.workflow.agenda import QueueEntry
from hcwatch.workflow.failures import EXIT_STATUS, why_slurm_stopped_it
from hcwatch.workflow.tally import JobState

_BYTES_OF_AN_END = 10_000


def _last_written(log: Path) -> int:
    """0 for an empty log too, which Snakemake makes for a job that left none."""
    try:
        status = log.stat()
    except OSError:
        return 0
    return status.st_mtime_ns if status.st_size else 0


def _end_of(log: Path) -> str:
    with suppress(OSError), log.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - _BYTES_OF_AN_END, 0))
        return file.read().decode(errors="replace").rstrip()
    return ""


class QueuedLogs:
    """Jobs are known by Snakemake's numbers. A log may be left from an earlier attempt."""

    def __init__(self) -> None:
        self._as_queued: dict[int, tuple[Path, int]] = {}
        self._cluster_logs: dict[int, Path] = {}

    def add(self, number: int, log: Path) -> None:
        self._as_queued[number] = log, _last_written(log)

    def enter(self, entry: QueueEntry) -> None:
        for number in self._as_queued.keys() & entry.members:
            self._cluster_logs[number] = entry.cluster_log
            if entry.is_requeued:
                self.add(number, self._as_queued[number][0])

    def state(self, number: int) -> JobState:
        if number not in self._as_queued:
            return JobState.LOCAL
        log, as_queued = self._as_queued[number]
        written = _last_written(log)
        if written in (0, as_queued):
            return JobState.QUEUED
        last_line = _end_of(log).rpartition("\n")[2]
        if last_line.startswith("done: "):
            return JobState.DONE
        return JobState.FAILED if EXIT_STATUS in last_line or self._was_stopped(number, written) else JobState.RUNNING

    def _was_stopped(self, number: int, since: int) -> bool:
        """A site may append to SLURM's log when it starts a job again, so an earlier stop does not count."""
        log = self._cluster_logs.get(number)
        return bool(log and _last_written(log) >= since and why_slurm_stopped_it(_end_of(log)))
