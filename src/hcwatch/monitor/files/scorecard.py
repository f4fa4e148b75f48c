"""A run's alarms against the incidents that the user knows of, and the ARL that would have kept the promise.

On real streams false alarms do not fall in proportion to the ARL. So the rows are watched again, with the threshold
for each ARL that is tried.
"""

import copy
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hcwatch.errors import counted
from hcwatch.monitor.alarms.alarm import Alarm
from hcwatch.monitor.calibration.threshold import Progress
from hcwatch.monitor.engine import Engine
from hcwatch.monitor.options import MAX_ARL
from hcwatch.monitor.state import MonitorState
from hcwatch.monitor.turnover.review import set_the_threshold
from hcwatch.reading.incidents import NOT_AMONG, KnownIncidents
from hcwatch.simulation.incident_scores import IncidentScore, score_alarms

_MOST_VALUES_KEPT = 25_000_000
_FURTHER_FACTORS = (1, 4, 16, 64)  # on the ARL that proportion suggests
_LEAST_ARL = 10


@dataclass(frozen=True)
class Score:
    """The last two are those at `suggested_arl`. They are None if the rows were too many to keep."""

    incidents: int
    found: int
    false_alarms: int
    quiet_rows: int
    promised: float  # false alarms in those rows
    suggested_arl: float
    found_at_suggested: int | None
    false_alarms_at_suggested: int | None

    def in_words(self) -> str:
        opening = (
            f"Found {self.found:,} of {counted(self.incidents, 'known incident')}, with "
            f"{counted(self.false_alarms, 'false alarm')} in {self.quiet_rows:,} other rows, where "
            f"{self.promised:,.1f} are promised."
        )
        option, then = f"--arl {self.suggested_arl:.0f}", self.false_alarms_at_suggested
        if then is None:
            return f"{opening} If false alarms fall in proportion, {option} would have given the rate asked for."
        outcome = f"{counted(then, 'false alarm')}, and {self.found_at_suggested:,} found"
        if then <= round(self.promised):
            return f"{opening} {option} would have given the rate asked for: {outcome}."
        advice = "They may be real events: list them as incidents, or pass --min-change."
        return f"{opening} Even {option} would not have given the rate asked for: {outcome}. {advice}"


def _rounded(arl: float) -> float:
    return float(np.clip(float(f"{arl:.2g}"), _LEAST_ARL, MAX_ARL))


class Scorecard:
    def __init__(self, known: KnownIncidents, state: MonitorState) -> None:
        """`state` is that before the run's first row."""
        self._known, self._first_state = known, copy.deepcopy(state)
        self._first_row = self._next_row = state.watch.history.next_row
        self._spans, self._alarms = np.full((len(known.spans), 2), NOT_AMONG), list[int]()
        self._batches: list[tuple[list[str], np.ndarray, list[Any]]] = []
        self._n_values = 0

    def note_rows(self, stamps: list[Any]) -> None:
        """Before they are watched, since it refuses rows that the incidents cannot be placed among."""
        spans = self._known.among(stamps, self._next_row, self._first_state.timeline.zone)
        self._spans[:, 0] = np.where(self._spans[:, 0] == NOT_AMONG, spans[:, 0], self._spans[:, 0])
        self._spans[:, 1] = np.maximum(self._spans[:, 1], spans[:, 1])
        self._next_row += len(stamps)

    def note_alarms(self, alarms: list[Alarm], names: list[str], matrix: np.ndarray, times: list[Any]) -> None:
        self._alarms += [alarm.row for alarm in alarms]
        self._n_values += matrix.size + 8 * len(times)
        self._batches.append((names, matrix.copy(), times))
        if self._n_values > _MOST_VALUES_KEPT:
            self._batches.clear()

    @property
    def has_rows(self) -> bool:
        return self._next_row > self._first_row

    def _scored(self, alarms: list[int]) -> IncidentScore:
        spans = self._spans[self._spans[:, 0] != NOT_AMONG] - self._first_row
        return score_alarms(np.array(alarms, int) - self._first_row, spans, self._next_row - self._first_row)

    def _watched_again(self, arl: float, progress: Progress) -> IncidentScore:
        state, alarms = copy.deepcopy(self._first_state), []
        state.watch.options = replace(state.watch.options, arl=arl)
        set_the_threshold(state, progress)
        engine = Engine(state)
        with warnings.catch_warnings(action="ignore"):
            for names, matrix, times in self._batches:
                engine.add_columns(names[len(state.columns.all_names) :])
                alarms += [alarm.row for alarm in engine.watch(matrix.copy(), times, progress=progress)]
        return self._scored(alarms)

    def _arls_to_try(self, own: IncidentScore, promised: float) -> Iterator[float]:
        """Rising. With too few false alarms, they lead back to the ARL in use."""
        arl, ratio = self._first_state.watch.options.arl, max(own.false_alarms, 0.5) / max(promised, 1e-9)
        if own.false_alarms > round(promised):
            yield from dict.fromkeys(_rounded(arl * max(ratio, 1.5) * factor) for factor in _FURTHER_FACTORS)
        elif own.false_alarms < round(promised):
            yield from dict.fromkeys(_rounded(arl * ratio**power) for power in (1, 0.5))

    def score(self, progress: Progress) -> Score:
        own, arl = self._scored(self._alarms), float(self._first_state.watch.options.arl)
        promised, best = own.quiet_rows / arl, (arl, own)
        for tried in self._arls_to_try(own, promised):
            if not self._batches:
                return Score(*own[:4], promised, tried, None, None)
            other = self._watched_again(tried, progress)
            if other.false_alarms <= round(promised) or tried > arl:
                best = tried, other
            if other.false_alarms <= round(promised):
                break
        return Score(*own[:4], promised, best[0], best[1].found, best[1].false_alarms)
