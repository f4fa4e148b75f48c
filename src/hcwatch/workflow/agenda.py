"""What a run sets out to do. It goes into Snakemake's log, where `hcwatch run` finds the weights for its bar."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from hcwatch.errors import counted
from hcwatch.study.jobs.words import duration
from hcwatch.study.store.layout import RULES


class Step(NamedTuple):
    rule: str
    seconds: float  # estimated, on one core


class QueueEntry(NamedTuple):
    """A job has entered a cluster's queue. This goes into Snakemake's log too."""

    members: list[int]  # Snakemake's numbers; a group has several
    cluster_log: Path
    is_requeued: bool


def work_in_words(steps: Iterable[Step], n_reused: int) -> str:
    seconds = [step.seconds for step in steps if step.rule in RULES]
    if not seconds:
        return f"Nothing to simulate; {n_reused:,} stored."
    return (
        f"{counted(len(seconds), 'job')} to simulate, about {duration(sum(seconds))} on one core; {n_reused:,} stored."
    )


@dataclass(frozen=True)
class Agenda:
    results: Path
    manifest_id: str
    steps: dict[str, Step]  # by a job's id, or by the name of a rule that has one job
    n_reused: int  # stored jobs
    is_a_later_round: bool = False  # of the jobs that a precision asks for
    is_on_a_cluster: bool = False

    def in_words(self) -> str:
        words = work_in_words(self.steps.values(), self.n_reused)
        return f"For the precision: {words[0].lower()}{words[1:]}" if self.is_a_later_round else words
