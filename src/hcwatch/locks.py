"""Locks between processes. The system frees them when their holder dies, so a kill leaves nothing to unlock."""

import errno
import fcntl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum, auto
from pathlib import Path
from typing import IO

_POLL_SECONDS = 0.05


class Lock(Enum):
    HELD = auto()
    BUSY = auto()  # another process holds it
    UNSUPPORTED = auto()  # the file system has no locks
    UNWRITABLE = auto()  # the lock's file cannot be made


def _try_to_lock(file: IO[bytes]) -> Lock:
    """Some Lustre and NFS mounts lack flock but have POSIX locks, and some have neither."""
    for take in (fcntl.flock, fcntl.lockf):
        try:
            take(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                return Lock.BUSY
        else:
            return Lock.HELD
    return Lock.UNSUPPORTED


@contextmanager
def locked(path: Path, wait_seconds: float = 0) -> Iterator[Lock]:
    """Try for the lock, for a limited time, and yield how that went. The caller decides whether to go on without."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("ab")
    except OSError:
        file = None
    if file is None:
        yield Lock.UNWRITABLE
        return
    with file:
        deadline = time.monotonic() + wait_seconds
        while (outcome := _try_to_lock(file)) is Lock.BUSY and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
        yield outcome
