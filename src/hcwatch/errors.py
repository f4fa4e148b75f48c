"""The error that the command line shows without a traceback."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Something the user gave cannot be used; the message names the cause."""


def suggest(word: object, choices: Iterable[str]) -> str:
    """A "did you mean" sentence, or nothing when no choice is close."""
    close = difflib.get_close_matches(str(word).lower(), list(choices), n=1)
    return f" Did you mean '{close[0]}'?" if close else ""
