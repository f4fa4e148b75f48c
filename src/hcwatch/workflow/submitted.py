"""SLURM jobs outlive the run that submitted them. These are cancelled when it ends, or else when the next one begins.

All of a run's jobs have one name, which is kept in the results folder. Snakemake's own cancelling can miss jobs that
are being submitted or asked after.
"""

import atexit
import logging
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from hcwatch.errors import counted
from hcwatch.files import read_text_if_any, write_text

_NAME_FOLLOWS = "SLURM run ID: "  # in the plugin's log
_ENDED = {"COMPLETED", "CANCELLED", "FAILED", "TIMEOUT", "OUT_OF_MEMORY", "NODE_FAIL", "BOOT_FAIL", "DEADLINE"}
_SECONDS_FOR_AN_ANSWER = 30
_NO_ANSWER = OSError, subprocess.SubprocessError


def _ask(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=_SECONDS_FOR_AN_ANSWER).stdout


def _cancel(name: str) -> int | None:
    """How many jobs of that name were queued or running, if SLURM says. A queued array counts as one."""
    try:
        listed = _ask("squeue", "--format=%i|%T", "--noheader", "--name", name)
    except _NO_ANSWER:
        _ask("scancel", "--name", name)
        return None
    rows = [line.strip().partition("|") for line in listed.splitlines()]
    if jobs := [job for job, _, state in rows if job and state not in _ENDED]:
        _ask("scancel", *jobs)
    return len(jobs)


class Submitted:
    """Made by a run that holds the lock on the results."""

    def __init__(self, results: Path, log: logging.Logger) -> None:
        self._record, self._log = results.resolve() / "store" / "slurm_run.txt", log

    def _cancel_the_recorded(self, whose: str) -> str:
        """What the user should hear of it, if anything."""
        name, _, written_at = read_text_if_any(self._record).partition("\n")
        if written_at != str(self._record):  # in a copy of the folder, they are another run's jobs
            return ""
        try:
            count = _cancel(name)
        except _NO_ANSWER:
            return f"SLURM did not cancel any jobs that {whose} left. To do so, run `scancel --name {name}`."
        return f"Cancelled {counted(count, 'SLURM job')} that {whose} left." if count else ""

    def cancel_those_of_a_dead_run(self) -> None:
        if said := self._cancel_the_recorded("an earlier run"):
            self._log.warning(said)
        self._record.unlink(missing_ok=True)

    def follow(self, stop_submitting: Callable[[], None]) -> None:
        """Call it before the executor is made. Under `nohup` a hang-up stays ignored."""

        def hang_up(*_: Any) -> None:
            signal.signal(signal.SIGHUP, signal.SIG_IGN)  # the shell and the terminal may each send one
            stop_submitting()
            self._end()
            signal.signal(signal.SIGHUP, signal.SIG_DFL)
            signal.raise_signal(signal.SIGHUP)

        self._log.addFilter(self._hear_the_name)
        atexit.register(self._end)
        if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
            with suppress(ValueError):  # outside the main thread
                signal.signal(signal.SIGHUP, hang_up)

    def _hear_the_name(self, record: logging.LogRecord) -> bool:
        if isinstance(record.msg, str) and record.msg.startswith(_NAME_FOLLOWS):
            write_text(self._record, f"{record.msg.removeprefix(_NAME_FOLLOWS)}\n{self._record}")
        return True

    def _end(self) -> None:
        """The record stays if anything was left, for the next run to look again."""
        if said := self._cancel_the_recorded("this run"):
            with suppress(OSError):
                print(said, file=sys.stderr, flush=True)
        else:
            self._record.unlink(missing_ok=True)
