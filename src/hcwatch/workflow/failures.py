"""Why a job failed, from its log, or else from the cluster's."""

import re
import signal
from collections.abc import Sequence
from pathlib import Path

from hcwatch.errors import ERROR_PREFIX

EXIT_STATUS = "Exit status "  # ends the log of a job whose command failed
_MOST_LINES = 4
_KILLED_BY_SIGNAL = 128  # a shell adds the signal's number to this
# SLURM's versions put `slurmstepd: `, `slurmstepd-NODE: `, a time stamp or nothing before their errors.
_SLURMS_ERROR = r"^(?:\[[^]\n]*\] ?)?(?:slurmstepd\S*: )?error: "
# Why SLURM stopped a job, the most telling first: a kill for memory is followed by a plain `CANCELLED`.
_STOPPED_BY_SLURM = (rf"{_SLURMS_ERROR}(.*(?:memory limit|oom.kill).*)", rf"{_SLURMS_ERROR}\*\*\* (JOB .+) \*\*\*")
# Other causes in a cluster's log, the most telling first: ours, SLURM's, Python's, a shell's, and Snakemake's.
_TELLING_LINES = (
    rf"{re.escape(ERROR_PREFIX)}(.+)",
    rf"{_SLURMS_ERROR}(.+)",
    r"^([\w.]+(?:Error|Exception): .+)",
    r"^(.*: (?:not found|command not found|Permission denied|No such file or directory|No module named .*))$",
    r"^(?:WorkflowError|\w+Exception).*:\n(.+)",
)
_ENDS_OF_A_VERDICT = r"\n\s*sbatch call:|For further error details"


def _text_of(log: Path | None) -> str:
    try:
        return log.read_text(encoding="utf-8", errors="replace") if log else ""
    except OSError:
        return ""


def _from_its_own_log(text: str) -> str | None:
    text, _, status = text.partition(EXIT_STATUS)
    if ERROR_PREFIX in text:
        return "\n".join(text.rpartition(ERROR_PREFIX)[2].strip().splitlines()[:_MOST_LINES])
    number = int(found.group()) - _KILLED_BY_SIGNAL if (found := re.match(r"\d+", status)) else None
    if number == signal.SIGKILL:
        return "it was killed, perhaps for lack of memory."
    if number in signal.valid_signals():
        return f"it ended on a signal: {signal.strsignal(number)}."
    return text.strip().splitlines()[-1] if number is not None and text.strip() else None


def _first_found(patterns: Sequence[str], text: str) -> str | None:
    """The last line that has the first pattern which occurs."""
    return next((lines[-1].strip() for each in patterns if (lines := re.findall(each, text, re.MULTILINE))), None)


def why_slurm_stopped_it(cluster_log: str) -> str | None:
    return _first_found(_STOPPED_BY_SLURM, cluster_log)


def cause_of_failure(log: Path | None, executors_word: str | None, cluster_logs: Sequence[Path] = ()) -> str:
    """`executors_word` is what Snakemake's executor says, which on a cluster is the job's last state."""
    text = "\n".join(map(_text_of, cluster_logs)).strip()
    stopped = why_slurm_stopped_it(text)
    if not stopped and (cause := _from_its_own_log(_text_of(log))):
        return cause
    last_of_a_few = text.rpartition("\n")[2] if text.count("\n") < _MOST_LINES else None
    found = stopped or _first_found(_TELLING_LINES, text) or last_of_a_few
    verdict = re.split(_ENDS_OF_A_VERDICT, executors_word or "")[0].strip().splitlines()[:_MOST_LINES]
    return "\n".join(filter(None, [found, *verdict])) or "it ended without a message."
