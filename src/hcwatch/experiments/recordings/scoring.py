"""Stored alarms against the known incidents: for each recording, and over each set."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from hcwatch.experiments.recordings.entries import RecordingFacts
from hcwatch.experiments.recordings.resampling import Resampled
from hcwatch.experiments.recordings.rows import CurveRow, IncidentRow, RecordingRow, TotalRow, WatcherColumns
from hcwatch.simulation.incident_scores import IncidentScore, found_by_chance, score_alarms
from hcwatch.simulation.recorded_runs import factor_at
from hcwatch.study.planning.arms import Arm
from hcwatch.study.store.contents import NOT_TAKEN, RecordedAlarms
from hcwatch.study.summary.rows import ProcedureColumns, Row, mean_and_error

EVERY_SET = "all"


@dataclass(frozen=True)
class ScoredArm:
    """One procedure on one recording at one target."""

    arm: Arm
    set: str | None
    facts: RecordingFacts
    n_steps: int
    threshold: float | None
    alarms: RecordedAlarms
    at_every_level: RecordedAlarms | None

    def score_of(self, alarms: np.ndarray) -> IncidentScore:
        first, end = self.facts.scored
        return score_alarms(
            alarms[(alarms >= first) & (alarms < end)] - first, self.facts.scored_incidents, end - first
        )

    @cached_property
    def score(self) -> IncidentScore:
        return self.score_of(self.alarms.rows_at())

    @property
    def promised(self) -> float:
        return self.score.quiet_rows / WatcherColumns.of(self.arm).target_arl

    @property
    def steps_found(self) -> int:
        return int(np.count_nonzero(self.alarms.step != NOT_TAKEN))

    @property
    def delays(self) -> np.ndarray:
        """Of the incidents that were found."""
        return self.score.delays[np.isfinite(self.score.delays)]

    def by_chance(self, rate: float) -> float:
        return found_by_chance(self.facts.scored_incidents, self.facts.n_scored, rate)


def _own_rows(own: ScoredArm) -> Iterator[Row]:
    score, watcher, recording = own.score, WatcherColumns.of(own.arm), str(own.arm.cell.recording)
    delay, promised = mean_and_error(own.delays), own.promised or math.nan
    yield RecordingRow(
        arm=ProcedureColumns.of(own.arm),
        recording=recording,
        set=own.set,
        target_arl=watcher.target_arl,
        incidents=score.incidents,
        found=score.found,
        false_alarms=score.false_alarms,
        quiet_rows=score.quiet_rows,
        rate_over_promise=score.false_alarms / promised,
        rate_over_promise_se=math.sqrt(max(score.false_alarms, 1)) / promised,
        found_by_chance=own.by_chance(score.false_alarms / max(score.quiet_rows, 1)),
        delay=delay.value,
        delay_se=delay.se,
        steps=own.n_steps,
        steps_found=own.steps_found,
        threshold=own.threshold,
    )
    firsts, lasts = (own.facts.scored_incidents + own.facts.first_row + own.facts.scored[0]).T
    yield IncidentRow(watcher, recording, own.set, firsts, lasts, score.delays)


class _Points(NamedTuple):
    """Counts by threshold and by recording."""

    found: np.ndarray
    false_alarms: np.ndarray

    @classmethod
    def of(cls, scores: Sequence[Sequence[IncidentScore]]) -> Self:
        found = np.array([[each.found for each in own] for own in scores])
        return cls(found, np.array([[each.false_alarms for each in own] for own in scores]))

    def most_found(self, false_alarms: np.ndarray) -> np.ndarray:
        """For each column, at the thresholds that have no more than its false alarms."""
        return np.where(self.false_alarms <= false_alarms, self.found, 0).max(axis=0)


class _InASet:
    """One procedure at one target, on each recording of a set."""

    def __init__(self, name: str, members: Sequence[ScoredArm]) -> None:
        self.name, self.members, self.resampled = name, members, Resampled(len(members))
        self.watcher, self.scores = WatcherColumns.of(members[0].arm), [own.score for own in members]
        self.incidents, self.found, self.false_alarms, self.quiet_rows = np.array([own[:4] for own in self.scores]).T

    @cached_property
    def scores_by_level(self) -> dict[int, list[IncidentScore]]:
        swept = [(own, own.at_every_level) for own in self.members if own.at_every_level]
        levels = sorted({level for _, alarms in swept for level in alarms.level.tolist()})
        return {level: [own.score_of(alarms.rows_at(level)) for own, alarms in swept] for level in levels}

    def _by_chance(self, false_alarms: np.ndarray) -> np.ndarray:
        """Each recording has random alarms at the set's rate."""
        return np.array([own.by_chance(false_alarms.sum() / max(self.quiet_rows.sum(), 1)) for own in self.members])

    def _false_alarms_se(self, false_alarms: np.ndarray) -> float:
        return self.quiet_rows.sum() * self.resampled.rate(false_alarms, self.quiet_rows).se

    def curve_row(self) -> CurveRow:
        points = _Points.of(list(self.scores_by_level.values()))
        return CurveRow(
            arm=self.watcher,
            set=self.name,
            factor=np.array([factor_at(level) for level in self.scores_by_level]),
            found=points.found.sum(axis=1),
            found_se=np.array([self.resampled.successes_se(found, self.incidents) for found in points.found]),
            false_alarms=points.false_alarms.sum(axis=1),
            false_alarms_se=np.array([self._false_alarms_se(own) for own in points.false_alarms]),
            found_by_chance=np.array([self._by_chance(own).sum() for own in points.false_alarms]),
        )

    def _at_equal_false_alarms(self, reference: "_InASet", points: _Points) -> tuple[int, float, float]:
        """What it finds, the error of that, and the error of its gap from the reference. Each resample chooses anew."""
        resampled, incidents = self.resampled, self.incidents
        whole = _Points(*(counts.sum(axis=1, keepdims=True) for counts in points))
        found = whole.most_found(reference.false_alarms.sum())
        # The errors of the counts serve where resampling gives none.
        own, other = (
            Resampled(1).successes_se(each.sum(keepdims=True), incidents.sum(keepdims=True))
            for each in (found, reference.found)
        )
        of_the_gap = 0.0 if reference is self else math.hypot(own, other)
        again = _Points(*map(resampled.totals, points)).most_found(resampled.totals(reference.false_alarms) + 1e-9)
        gap = resampled.totals(reference.found) - again
        return (
            int(found[0]),
            resampled.share_se(again, incidents) or own,
            resampled.share_se(gap, incidents) or of_the_gap,
        )

    def total_row(self, reference: "_InASet", points: _Points) -> TotalRow:
        members, resampled = self.members, self.resampled
        rate = resampled.rate(self.false_alarms, np.array([own.promised for own in members]))
        delay_sums = np.array([own.delays.sum() for own in members])
        delay = resampled.ratio(
            delay_sums, self.found, mean_and_error(np.concatenate([own.delays for own in members])).se
        )
        steps, steps_found = np.array([(own.n_steps, own.steps_found) for own in members]).T
        by_chance = self._by_chance(self.false_alarms)
        at_equal, at_equal_se, gap_se = self._at_equal_false_alarms(reference, points)
        return TotalRow(
            arm=self.watcher,
            set=self.name,
            recordings=len(members),
            incidents=int(self.incidents.sum()),
            found=int(self.found.sum()),
            found_se=resampled.successes_se(self.found, self.incidents),
            false_alarms=int(self.false_alarms.sum()),
            false_alarms_se=self._false_alarms_se(self.false_alarms),
            quiet_rows=int(self.quiet_rows.sum()),
            rate_over_promise=rate.value,
            rate_over_promise_se=rate.se,
            found_by_chance=float(by_chance.sum()),
            found_by_chance_se=resampled.successes_se(by_chance, self.incidents),
            delay=delay.value,
            delay_se=delay.se,
            steps=int(steps.sum()),
            steps_found=int(steps_found.sum()),
            steps_found_se=resampled.successes_se(steps_found, steps),
            reference=reference.watcher.variant,
            found_at_equal=at_equal,
            found_at_equal_se=at_equal_se,
            behind_reference=int(reference.found.sum()) - at_equal,
            behind_reference_se=gap_se,
        )


def _rows_of_a_set(name: str, members: Sequence[ScoredArm]) -> Iterator[Row]:
    """The reference is the first procedure. Any other may use all its targets and levels."""
    by_watcher: dict[WatcherColumns, list[ScoredArm]] = defaultdict(list)
    for own in members:
        by_watcher[WatcherColumns.of(own.arm)].append(own)
    totals = [_InASet(name, own) for own in by_watcher.values()]
    for total in totals:
        reference = next(each for each in totals if each.watcher.target_arl == total.watcher.target_arl)
        alike = [each for each in totals if each.watcher.variant == total.watcher.variant]
        scores = [own for each in alike for own in (each.scores, *each.scores_by_level.values())]
        yield total.total_row(reference, _Points.of([total.scores] if total is reference else scores))
        if total.scores_by_level:
            yield total.curve_row()


def summary_rows(scored: Sequence[ScoredArm]) -> Iterator[Row]:
    """Totals are for each named set, and for all recordings unless one set has them all."""
    by_grid: dict[tuple[int, str], list[ScoredArm]] = defaultdict(list)
    for own in scored:
        yield from _own_rows(own)
        by_grid[own.arm.cell.seed, own.arm.cell.statistic].append(own)
    for every in by_grid.values():
        names = [name for name in dict.fromkeys(own.set for own in every) if name and name != EVERY_SET]
        sets = {name: [own for own in every if own.set == name] for name in names}
        if all(len(members) < len(every) for members in sets.values()):
            sets[EVERY_SET] = every
        for name, members in sets.items():
            yield from _rows_of_a_set(name, members)
