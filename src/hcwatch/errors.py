"""The error that the command line shows without a traceback, and the wording of messages."""

import difflib
import itertools
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

ERROR_PREFIX = "hcwatch: error: "


class InputError(ValueError):
    """Something the user gave cannot be used; the message names the cause."""


def suggest(word: object, choices: Iterable[str]) -> str:
    """A "did you mean" sentence, or nothing when no choice is close."""
    close = difflib.get_close_matches(str(word).lower(), list(choices), n=1)
    return f" Did you mean '{close[0]}'?" if close else ""


def require_one_of(name: str, value: object, allowed: Collection[str]) -> None:
    if value not in allowed:
        raise InputError(f"{name} is {value!r}; allowed: {', '.join(allowed)}.{suggest(value, allowed)}")


def listed(names: Collection[object], most: int = 8) -> str:
    shown = ", ".join(repr(str(name)) for name in itertools.islice(names, most))
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")


def counted(count: int, noun: str) -> str:
    """1 job, 2 jobs."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def printable(text: object) -> str:
    """Users' text, without the control characters that a terminal would obey."""
    return "".join(each if each.isprintable() else "?" for each in str(text))


@contextmanager
def plain_errors() -> Iterator[None]:
    """End the program with a message and no traceback: status 2 for bad input, 1 for a failing system."""
    try:
        yield
    except InputError as error:
        print(f"{ERROR_PREFIX}{error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        place = f" ({error.filename})" if error.filename else ""
        print(f"{ERROR_PREFIX}{error.strerror or error}{place}", file=sys.stderr)
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
