"""How far a run is, in estimated seconds of work."""

from collections import Counter
from collections.abc import Mapping
from enum import Enum, auto
from typing import NamedTuple

from hcwatch.study.jobs.words import duration
from hcwatch.workflow.agenda import Step

_MOST_CREDIT_WHILE_RUNNING = 0.9


class JobState(Enum):
    """Of a job whose end Snakemake has not yet reported. On a cluster, that comes only with its next status check."""

    LOCAL = auto()  # running on this machine
    QUEUED = auto()
    RUNNING = auto()
    DONE = auto()
    FAILED = auto()


class OpenJob(NamedTuple):
    step: Step
    words: str
    state: JobState
    since: float


class Tally:
    """Times are those of one clock, in seconds. Jobs are known by Snakemake's numbers."""

    def __init__(self, steps: Mapping[str, Step], jobs_by_rule: Mapping[str, int], now: float) -> None:
        """Snakemake says how many jobs of each rule it will run, which is fewer than planned if a target is named."""
        self._steps, self._began = steps, now
        self.total = 0.0
        for rule, count in jobs_by_rule.items():
            if seconds := [step.seconds for step in steps.values() if step.rule == rule]:
                self.total += count * sum(seconds) / len(seconds)
        self.jobs: dict[int, OpenJob] = {}
        self._has_a_queue = False
        self.finished: Counter[str] = Counter()  # by rule
        self._finished_seconds = 0.0

    def add(self, steps: Mapping[str, Step]) -> None:
        """Those of a later round that are new."""
        self.total += sum(step.seconds for name, step in steps.items() if name not in self._steps)
        self._steps = {**self._steps, **steps}

    def start(
        self, number: int, rule: str, job: str | None, words: str, now: float, state: JobState = JobState.LOCAL
    ) -> None:
        self.jobs[number] = OpenJob(self._steps.get(job or rule, Step(rule, 0)), words, state, now)
        self._has_a_queue |= state is JobState.QUEUED

    def move(self, number: int, state: JobState, now: float) -> None:
        if self.jobs[number].state is not state:
            self.jobs[number] = self.jobs[number]._replace(state=state, since=now)

    def at(self, *states: JobState) -> list[OpenJob]:
        return [job for job in list(self.jobs.values()) if job.state in states]  # another thread adds to it

    @property
    def running(self) -> list[OpenJob]:
        return self.at(JobState.LOCAL, JobState.RUNNING)

    def drop(self, number: int) -> OpenJob | None:
        return self.jobs.pop(number, None)

    def finish(self, number: int) -> None:
        if job := self.drop(number):
            self.finished[job.step.rule] += 1
            self._finished_seconds += job.step.seconds

    def share_done(self, now: float) -> float:
        """A running job counts for the time that it has had, up to most of its estimate."""
        credit = sum(min(now - job.since, _MOST_CREDIT_WHILE_RUNNING * job.step.seconds) for job in self.running)
        credit += sum(job.step.seconds for job in self.at(JobState.DONE))
        return min((self._finished_seconds + credit) / self.total, 1) if self.total else 1.0

    def elapsed(self, now: float) -> float:
        return now - self._began

    def seconds_left(self, now: float) -> float | None:
        """At the pace so far: elapsed (1 - share) / share. Nothing says how long a queue will hold every job."""
        if self.at(JobState.QUEUED) and not self.running:
            return None
        share = self.share_done(now)
        return self.elapsed(now) * (1 - share) / share if share > 0 else None

    def in_words(self, now: float) -> str:
        text, left = f"{self.share_done(now):4.0%} after {duration(self.elapsed(now))}", self.seconds_left(now)
        if left is not None:
            text += f", about {duration(max(left, 1))} left"
        if self._has_a_queue:
            count = Counter(job.state for job in self.at(*JobState))
            done = self.finished.total() + count[JobState.DONE]
            text += f": {count[JobState.QUEUED]:,} queued, {count[JobState.RUNNING]:,} running, {done:,} done"
            text += f"; {count[JobState.LOCAL]} on this machine" if count[JobState.LOCAL] else ""
        return text
