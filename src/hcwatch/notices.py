"""What a user should hear while they wait. It goes to standard error, and from a job to the run that started it."""

import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple


class Notice(NamedTuple):
    text: str
    is_warning: bool


listeners: list[Callable[[Notice], None]] = []
_said: set[str] = set()


def say(text: str) -> None:
    """Once in a process."""
    if text not in _said:
        _said.add(text)
        with suppress(OSError):
            print(text, file=sys.stderr, flush=True)
        for listener in listeners:
            listener(Notice(text, is_warning=False))


def warn(text: str) -> None:
    for listener in listeners:
        listener(Notice(text, is_warning=True))
    warnings.warn(text, RuntimeWarning, stacklevel=2)
