"""Take the user's rows past the sensors' checks and through the watcher, and gather the alarms."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hcwatch.monitor.alarms.alarm import Alarm
from hcwatch.monitor.alarms.estimates import describe
from hcwatch.monitor.alarms.watcher import Rows, Stretch, Watcher
from hcwatch.monitor.rows.matrices import dates_in, stamps_of
from hcwatch.monitor.sensors.faults import Screened
from hcwatch.monitor.training import MonitorState


class WatchedRows(NamedTuple):
    """Some consecutive rows, with what the monitor made of them. The arrays last only until the next step."""

    first_row: int
    times: list[Any]
    values: np.ndarray  # of all the user's columns
    stretch: Stretch
    alarms: list[Alarm]


class Engine:
    def __init__(self, state: MonitorState) -> None:
        state.watch.options.require_the_same_code()
        self.state, self._watcher = state, Watcher(state.watch)

    def state_to_save(self) -> MonitorState:
        self._watcher.note_the_chains_state()
        return self.state

    @np.errstate(all="ignore")
    def watch(self, rows: Any, times: Any = None, observe: Callable[[WatchedRows], None] | None = None) -> list[Alarm]:
        """With an observer, the statistic is computed at every row, and not only where it may cross."""
        state, watch, columns = self.state, self.state.watch, self.state.columns
        first_row = watch.history.next_row
        matrix = columns.matrix_of(rows, first_row)
        stamps = stamps_of(times, len(matrix))
        positions = state.timeline.advance(stamps_of(dates_in(rows), len(matrix)) if times is None else stamps)
        waiting = (
            state.constants.find_moves(matrix, first_row, stamps, columns.all_names, watch.options)
            if state.constants
            else []
        )
        alarms: list[Alarm] = []
        while (done := watch.history.next_row - first_row) < len(matrix):
            screened = self._past_the_sensors(matrix[done:], stamps[done:])
            waiting = sorted(waiting + screened.alarms, key=lambda alarm: alarm.row)
            raw, part = columns.watched_in(screened.usable), slice(done, done + len(screened.usable))
            usable = Rows(raw, columns.transform(raw), positions[part], stamps[part])
            for stretch in self._watcher.up_to_each_crossing(usable, exact=observe is not None):
                stop = watch.history.next_row - first_row
                found = [] if stretch.suspects is None else [describe(stretch.suspects, watch, columns)]
                while waiting and waiting[0].row < watch.history.next_row:
                    found.append(waiting.pop(0))
                found.sort(key=lambda alarm: alarm.row)
                if observe:
                    observe(WatchedRows(first_row + done, stamps[done:stop], matrix[done:stop], stretch, found))
                alarms, done = alarms + found, stop
            if screened.alarms:
                self._watcher.learn_nothing_of(np.flatnonzero(np.isin(columns.watched, screened.streams)))
        return alarms

    def _past_the_sensors(self, matrix: np.ndarray, stamps: list[Any]) -> Screened:
        state, watch = self.state, self.state.watch
        if state.faults is None:
            return Screened(matrix, [], np.zeros(0, int))
        return state.faults.screen(matrix, watch.history.next_row, stamps, state.columns.all_names, watch.options.arl)
