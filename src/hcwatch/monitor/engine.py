"""Take the user's rows past the sensors' checks and through the watcher, and gather the alarms."""

import itertools
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hcwatch.errors import listed
from hcwatch.monitor.alarms.alarm import Alarm
from hcwatch.monitor.alarms.incidents import Crossing
from hcwatch.monitor.alarms.sensor_news import close_mended
from hcwatch.monitor.alarms.watcher import Stretch, Watcher
from hcwatch.monitor.calibration.threshold import Progress
from hcwatch.monitor.rows.cohort import Rows
from hcwatch.monitor.rows.columns import within_bounds
from hcwatch.monitor.rows.timeline import Placed
from hcwatch.monitor.sensors.faults import Screened
from hcwatch.monitor.state import MonitorState
from hcwatch.monitor.turnover.review import REVIEW_ROWS, add_columns, regroup, rows_to_review


class WatchedRows(NamedTuple):
    """Some consecutive rows, with what the monitor made of them. The arrays last only until the next step."""

    first_row: int
    times: list[Any]
    values: np.ndarray  # of all the user's columns, with totals as increments and parts as shares
    stretch: Stretch
    alarms: list[Alarm]


Observer = Callable[[WatchedRows], None]


def no_progress(done: int, total: int) -> None:
    """For a caller who does not ask to hear of a calibration."""


def _watcher_of(state: MonitorState) -> Watcher:
    return Watcher(state.watch, state.columns, state.totals.columns)


class Engine:
    def __init__(self, state: MonitorState) -> None:
        state.watch.options.require_the_same_code()
        self.state, self._watcher, self._idle = state, _watcher_of(state), state.idle

    def state_to_save(self) -> MonitorState:
        self._watcher.note_the_chains_state()
        return self.state

    def add_columns(self, names: list[str]) -> None:
        if names:
            add_columns(self.state, names)
            self._idle = self.state.idle

    def exclude(self, names: list[str], progress: Progress) -> None:
        """These columns are not watched from now on."""
        state, columns = self.state, [self.state.columns.index[name] for name in names]
        state.newcomers.keep(~np.isin(state.newcomers.columns, columns))
        declared = replace(state.columns.declared, unwatched=state.columns.declared.unwatched + names)
        state.columns = replace(state.columns, declared=declared)
        self._regroup(progress, np.intersect1d(columns, state.active))

    def _regroup(self, progress: Progress, leaving: np.ndarray | None = None) -> None:
        statistics = self._watcher.statistics
        if (kept := regroup(self.state, progress, leaving)) is not None:
            self._watcher = _watcher_of(self.state)
            self._watcher.take_over(statistics, kept)
        self._idle = self.state.idle

    def _placed(self, times: list[Any]) -> Placed:
        """Time stamps are read only if something depends on them."""
        state = self.state
        if state.watch.model.periods or len(state.totals.columns) or len(self._idle) or state.timeline.holidays:
            return state.timeline.advance(times)
        return state.timeline.counted(len(times))

    @np.errstate(all="ignore")
    def watch(
        self, matrix: np.ndarray, times: list[Any], observe: Observer | None = None, progress: Progress = no_progress
    ) -> list[Alarm]:
        """`matrix` has all the columns. With an observer, the statistic is computed at every row, and not only where
        it may cross."""
        state, matrix, alarms, done = self.state, within_bounds(np.require(matrix, None, ["C", "W"])), [], 0
        while done < len(matrix):
            stop = int(min(done + rows_to_review(state, len(self._idle) > 0), len(matrix)))
            placed = self._placed(times[done:stop])
            self._note_newcomers(matrix[done:stop], placed)
            rows = state.totals.increments(matrix[done:stop], placed.moments)
            edges = [0, *np.flatnonzero(np.diff(placed.on_holiday)) + 1, stop - done]
            for start, end in itertools.pairwise(edges):
                alarms += self._watch_alike(
                    rows[start:end], times[done + start : done + end], placed.part(start, end), observe
                )
            done = stop
            if state.watch.rows_seen % REVIEW_ROWS == 0:
                self._regroup(progress)
        return alarms

    def _note_newcomers(self, matrix: np.ndarray, placed: Placed) -> None:
        state, count = self.state, len(self.state.newcomers.columns)
        if len(self._idle):
            state.newcomers.add(matrix, placed, self._idle, state.wholes)
        if new := sorted(state.columns.all_names[k] for k in state.newcomers.columns[count:]):
            warnings.warn(f"New streams are being learnt, and are not watched yet: {listed(new)}.", stacklevel=5)

    def _watch_alike(
        self, matrix: np.ndarray, times: list[Any], placed: Placed, observe: Observer | None
    ) -> list[Alarm]:
        """Rows of which all or none are on a holiday, and among which no stream joins or leaves."""
        state, watch, columns = self.state, self.state.watch, self.state.columns
        first_row, on_holiday = watch.history.next_row, bool(placed.on_holiday[0])
        wholes, matrix = columns.wholes_in(matrix), columns.without_the_unwatched(matrix)
        shown = columns.shown(matrix, wholes) if observe else matrix
        waiting: list[Alarm] = []
        if state.constants and not on_holiday:
            moves = state.constants.find_moves(matrix, first_row, times, columns.all_names, watch.options)
            waiting = [alarm for alarm in moves if any(each.passes(watch.options, 0) for each in alarm.changes)]
        alarms: list[Alarm] = []
        while (done := watch.history.next_row - first_row) < len(matrix):
            screened = self._past_the_sensors(matrix[done:], times[done:], on_holiday)
            waiting = sorted(waiting + screened.alarms, key=lambda alarm: alarm.row)
            part = slice(done, done + len(screened.usable))
            raw = columns.watched_in(screened.usable, wholes[part])
            usable = Rows(raw, wholes[part], placed.positions[part], placed.strays[part], times[part])
            for stretch in self._watcher.up_to_each_crossing(usable, exact=observe is not None):
                stop, news = watch.history.next_row - first_row, []
                while waiting and waiting[0].row < watch.history.next_row:
                    news.append(Crossing(waiting.pop(0), None, [], []))
                found = [
                    alarm for each in news + stretch.news if (alarm := state.incidents.take(each, watch.options.settle))
                ]
                if observe:
                    observe(WatchedRows(first_row + done, times[done:stop], shown[done:stop], stretch, found))
                alarms, done = alarms + found, stop
            if screened.alarms:
                self._watcher.learn_nothing_of(np.flatnonzero(np.isin(columns.watched, screened.streams)))
        close_mended(state.incidents, matrix, first_row, times, columns.index)
        return alarms

    def _past_the_sensors(self, matrix: np.ndarray, times: list[Any], on_holiday: bool) -> Screened:
        state, watch = self.state, self.state.watch
        if on_holiday or state.faults is None:
            return Screened(np.full_like(matrix, np.nan) if on_holiday else matrix, [], np.zeros(0, int))
        return state.faults.screen(matrix, watch.history.next_row, times, state.columns.all_names, watch.options.arl)
