"""One run at a time may write to a results folder, from whichever machine.

The system's lock is freed with its process and holds while that is suspended, but some network file systems keep it on
one machine, or lack it. So a run also holds a lease: a file that names it, and that it touches every second.
"""

import os
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import LeaseCompromise, SoftFileLease, Timeout

from hcwatch import notices
from hcwatch.errors import InputError
from hcwatch.locks import Lock, locked

_LEASE_SECONDS = 30  # filelock refuses a lease of another length, so every release must keep it
_SECONDS_BETWEEN_TOUCHES = 1


def _last_touched(marker: Path) -> float | None:
    with suppress(FileNotFoundError):
        return marker.stat().st_mtime
    return None


def _stop_if_superseded(loss: LeaseCompromise) -> None:
    """A run that was suspended for longer than its lease ends as by Ctrl-C."""
    if loss.reason == "owner-changed":
        notices.say("Another run took over the results folder while this one was silent, so this one stops.")
        os.kill(os.getpid(), signal.SIGINT)


@contextmanager
def _leased(marker: Path) -> Iterator[None]:
    """The lease of a dead process on this machine is taken at once, and any other once it has lain untouched."""
    lease = SoftFileLease(
        marker,
        lease_duration=_LEASE_SECONDS,
        heartbeat_interval=_SECONDS_BETWEEN_TOUCHES,
        on_compromise=_stop_if_superseded,
        thread_local=False,
    )
    touched, glance = _last_touched(marker), 3 * _SECONDS_BETWEEN_TOUCHES

    def is_alive() -> bool:
        return _last_touched(marker) not in (touched, None)

    try:
        lease.acquire(timeout=glance, cancel_check=is_alive)
    except Timeout:
        if is_alive():
            raise
        notices.say(f"Waiting {_LEASE_SECONDS} s for a sign of life from the last run in {marker.parents[1]}.")
        lease.acquire(timeout=_LEASE_SECONDS + glance, cancel_check=is_alive)
    except OSError:
        pass  # on a full disk, `hcwatch prune` must still work
    try:
        yield
    finally:
        lease.release()


@contextmanager
def lock_results(results: Path) -> Iterator[bool]:
    """Yield whether the folder can be written. A killed run needs no unlocking."""
    busy = f"another run is using {results}. Wait for it, or choose another results_dir."
    with ExitStack() as held:
        outcome = held.enter_context(locked(results / "store" / "lock"))
        if outcome is Lock.BUSY:
            raise InputError(busy)
        if outcome is not Lock.UNWRITABLE:
            marker = results / "store" / "running"
            try:
                held.enter_context(_leased(marker))
            except Timeout:
                raise InputError(f"{busy} If none is, delete {marker}.") from None
        yield outcome is not Lock.UNWRITABLE
