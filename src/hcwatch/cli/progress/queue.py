"""How far the jobs are that a cluster was given. Their logs tell, so the cluster is not asked every second."""

import os
from contextlib import suppress
from pathlib import Path

from hcwatch.workflow.failures import EXIT_STATUS
from hcwatch.workflow.tally import Stage

_BYTES_OF_A_LAST_LINE = 200


def _last_written(log: Path) -> int | None:
    """None for an empty log too, which Snakemake makes for a job that left none."""
    try:
        status = log.stat()
    except OSError:
        return None
    return status.st_mtime_ns if status.st_size else None


def _last_line(log: Path) -> str:
    with suppress(OSError), log.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - _BYTES_OF_A_LAST_LINE, 0))
        return file.read().decode(errors="replace").rstrip().rpartition("\n")[2]
    return ""


class QueuedLogs:
    """Jobs are known by Snakemake's numbers. A log may be left from an earlier attempt."""

    def __init__(self) -> None:
        self._as_queued: dict[int, tuple[Path, int | None]] = {}

    def add(self, number: int, log: Path) -> None:
        self._as_queued[number] = log, _last_written(log)

    def requeue(self, number: int) -> None:
        self.add(number, self._as_queued[number][0])

    def has_begun(self, number: int) -> bool:
        if number not in self._as_queued:
            return True
        log, written = self._as_queued[number]
        return _last_written(log) not in (None, written)

    def stage(self, number: int) -> Stage:
        if not self.has_begun(number):
            return Stage.QUEUED
        line = _last_line(self._as_queued[number][0]) if number in self._as_queued else ""
        return Stage.FAILED if EXIT_STATUS in line else Stage.DONE if line.startswith("done: ") else Stage.RUNNING
