"""Which of the jobs that a cluster was given have begun. A job writes its log as it starts, so no one is asked."""

from pathlib import Path


def _last_written(log: Path) -> int | None:
    """None for an empty log too, which Snakemake makes for a job that left none."""
    try:
        status = log.stat()
    except OSError:
        return None
    return status.st_mtime_ns if status.st_size else None


class QueuedLogs:
    """Jobs are known by Snakemake's numbers. A log may be left from an earlier attempt."""

    def __init__(self) -> None:
        self._as_submitted: dict[int, tuple[Path, int | None]] = {}

    def add(self, number: int, log: Path) -> None:
        self._as_submitted[number] = log, _last_written(log)

    def has_begun(self, number: int) -> bool:
        if number not in self._as_submitted:
            return True
        log, written = self._as_submitted[number]
        return _last_written(log) not in (None, written)
