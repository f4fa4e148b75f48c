"""Why a job failed, from its log."""

import re
import signal
from pathlib import Path

from hcwatch.errors import ERROR_PREFIX

_MOST_LINES = 4
_KILLED_BY_SIGNAL = 128  # a shell adds the signal's number to this


def cause_of_failure(log: Path, executors_word: str | None) -> str:
    """`executors_word` is what Snakemake's executor says, which on a cluster is the job's last state."""
    try:
        text = log.read_text(encoding="utf-8", errors="replace")
    except OSError:
        text = ""
    text, _, status = text.partition("Exit status ")
    if ERROR_PREFIX in text:
        return "\n".join(text.rpartition(ERROR_PREFIX)[2].strip().splitlines()[:_MOST_LINES])
    number = int(found.group()) - _KILLED_BY_SIGNAL if (found := re.match(r"\d+", status)) else None
    if number == signal.SIGKILL:
        return "it was killed, perhaps for lack of memory."
    if number in signal.valid_signals():
        return f"it ended on a signal: {signal.strsignal(number)}."
    if number is not None and text.strip():
        return text.strip().splitlines()[-1]
    return (executors_word or "it ended without a message.").strip().splitlines()[0]
