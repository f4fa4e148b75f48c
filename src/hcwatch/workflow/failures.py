"""Why a job failed, from its log, or else from the cluster's."""

import re
import signal
from collections.abc import Sequence
from pathlib import Path

from hcwatch.errors import ERROR_PREFIX

_MOST_LINES = 4
_KILLED_BY_SIGNAL = 128  # a shell adds the signal's number to this
_EXIT = "Exit status "
# In a cluster's log, the most telling first: ours, SLURM's for a limit or a kill, Python's, a shell's, and Snakemake's.
_TELLING_LINES = (
    rf"{re.escape(ERROR_PREFIX)}(.+)",
    r"^slurmstepd.*?error: (.+)",
    r"^([\w.]+(?:Error|Exception): .+)",
    r"^(.*: (?:not found|command not found|Permission denied|No such file or directory|No module named .*))$",
    r"^(?:WorkflowError|\w+Exception).*:\n(.+)",
)
_ENDS_OF_A_VERDICT = r"\n\s*sbatch call:|For further error details|Detailed failure reason|Reason: Unknown"


def _text_of(log: Path | None) -> str:
    try:
        return log.read_text(encoding="utf-8", errors="replace") if log else ""
    except OSError:
        return ""


def has_an_exit_status(log: Path) -> bool:
    """Only a job whose command failed writes one."""
    return _EXIT in _text_of(log)


def where_it_lies(cluster_log: Path) -> Path:
    """For a task of an array, the SLURM plugin names a folder too many."""
    above = cluster_log.parent.parent / cluster_log.name
    return above if above.exists() and not cluster_log.exists() else cluster_log


def _from_its_own_log(text: str) -> str | None:
    text, _, status = text.partition(_EXIT)
    if ERROR_PREFIX in text:
        return "\n".join(text.rpartition(ERROR_PREFIX)[2].strip().splitlines()[:_MOST_LINES])
    number = int(found.group()) - _KILLED_BY_SIGNAL if (found := re.match(r"\d+", status)) else None
    if number == signal.SIGKILL:
        return "it was killed, perhaps for lack of memory."
    if number in signal.valid_signals():
        return f"it ended on a signal: {signal.strsignal(number)}."
    return text.strip().splitlines()[-1] if number is not None and text.strip() else None


def _from_the_clusters_log(text: str) -> str | None:
    for pattern in _TELLING_LINES:
        if lines := re.findall(pattern, text, re.MULTILINE):
            return lines[-1].strip()
    return text.strip().splitlines()[-1] if 0 < len(text.strip().splitlines()) <= _MOST_LINES else None


def cause_of_failure(log: Path | None, executors_word: str | None, cluster_logs: Sequence[Path] = ()) -> str:
    """`executors_word` is what Snakemake's executor says, which on a cluster is the job's last state."""
    if cause := _from_its_own_log(_text_of(log)):
        return cause
    verdict = re.split(_ENDS_OF_A_VERDICT, executors_word or "")[0].strip().splitlines()[:_MOST_LINES]
    found = _from_the_clusters_log("\n".join(map(_text_of, cluster_logs)))
    return "\n".join(filter(None, [found, *verdict])) or "it ended without a message."
