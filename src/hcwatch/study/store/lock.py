"""One run at a time may write to a results folder."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from hcwatch.errors import InputError
from hcwatch.locks import Lock, locked


@contextmanager
def lock_results(results: Path) -> Iterator[bool]:
    """Yield whether the folder can be written. A killed run needs no unlocking on the machine where it ran."""
    busy = f"another run is using {results}. Wait for it, or choose another results_dir."
    with ExitStack() as held:
        outcome = held.enter_context(locked(results / "store" / "lock"))
        if outcome is Lock.BUSY:
            raise InputError(busy)
        if outcome is Lock.UNSUPPORTED:
            from filelock import SoftFileLock, Timeout

            # A file that names its holder, and is broken if that process is gone.
            marker = results / "store" / "running"
            try:
                held.enter_context(SoftFileLock(marker, timeout=1))
            except Timeout:
                raise InputError(f"{busy} If none is, delete {marker}.") from None
        yield outcome is not Lock.UNWRITABLE
