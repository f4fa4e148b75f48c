"""What a report shows of the watched rows, in memory that does not grow with their number."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from hcwatch.monitor.alarms.alarm import Alarm
from hcwatch.monitor.engine import WatchedRows
from hcwatch.monitor.in_control.model import View
from hcwatch.monitor.in_control.robust import filled, mean
from hcwatch.monitor.reporting.bins import Bins, Summary, bins_within
from hcwatch.monitor.state import MonitorState

MOST_ALARMS, MOST_DRAWN, MOST_LISTED = 200, 6, 30
_ROWS_BEFORE_A_CHANGE, _ROWS_AFTER, _FEWEST_ROWS = 100, 50, 30
_MOST_BINS, _FEWEST_BINS, _MOST_CELLS = 512, 16, 2**20
LARGEST_HEAT = 10.0  # of one value, so that a wild one does not colour a long bin
_OFF_A_CONSTANT = 3.0
_BAND = 2  # typical deviations on each side


def _typical_deviation(view: View) -> np.ndarray:
    return view.baseline.autoregression.scale * view.behaviour.size


def _levels(state: MonitorState) -> np.ndarray:
    return state.watch.model.level.value + state.watch.model.own.baseline.autoregression.centre


def _training_means_on_moved_scales(state: MonitorState) -> np.ndarray | float:
    """A deviance is taken from the rate that is usual now, which after a change is not that of training."""
    scales, history = state.watch.model.scales, state.watch.history
    if not len(own := np.flatnonzero((scales.forms == "deviance") | (scales.forms == "share"))):
        return 0.0
    means, wholes = np.zeros(len(scales.forms)), mean(history.wholes_of(history.last(len(history.times)), own))
    means[own] = filled(scales.only(own)(state.columns.moments.mean[np.newaxis, own], wholes[np.newaxis])[0])
    return means


def _columns_of_views(state: MonitorState) -> list[np.ndarray]:
    return [state.columns.watched[view.streams] for view in state.watch.model.views]


def _rearranged(array: np.ndarray, had: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """From entries for some of the user's columns to entries for others, with NaN for those that it lacked."""
    result = np.full((*array.shape[:-1], len(wanted)), np.nan)
    _, old, new = np.intersect1d(had, wanted, return_indices=True)
    result[..., new] = array[..., old]
    return result


@dataclass
class BinnedRows(Bins):
    peaks: np.ndarray  # of the statistic over its threshold
    alarms: np.ndarray
    sums: np.ndarray  # bins by columns, of the deviations from the training level in typical deviations
    counts: np.ndarray

    @classmethod
    def empty(cls, n_columns: int) -> Self:
        n_bins = bins_within(_MOST_CELLS, n_columns, _FEWEST_BINS, _MOST_BINS)
        sums, counts = np.zeros((2, n_bins, n_columns), np.float32)
        return cls(1, [], np.full(n_bins, -np.inf), np.zeros(n_bins, int), sums, counts)

    def _summaries(self) -> list[Summary]:
        totals = [Summary(array, np.add, 0) for array in (self.alarms, self.sums, self.counts)]
        return [Summary(self.peaks, np.fmax, -np.inf), *totals]


@dataclass
class Excerpt:
    """The first MOST_DRAWN streams of an alarm, in the rows around it."""

    alarm: Alarm  # with its first MOST_LISTED streams
    n_streams: int
    first_row: int
    columns: list[int]
    against_peers: list[bool]
    half_widths: list[float]
    values: np.ndarray  # rows by streams
    expected: np.ndarray
    first_time: Any = None
    last_time: Any = None

    @property
    def rows_wanted(self) -> int:
        return self.alarm.row + 1 + _ROWS_AFTER - self.first_row - len(self.values)


@dataclass
class Trace:
    first_row: int
    n_rows: int
    level: np.ndarray  # of each watched stream at the first row, less its cycles
    overview: BinnedRows
    excerpts: list[Excerpt]  # of the latest MOST_ALARMS alarms
    # Rings, indexed by row number, of all columns and of each view's deviations.
    values: np.ndarray
    deviations: list[np.ndarray]  # on their scales
    columns: list[np.ndarray] = field(default_factory=list)  # the user's, of each of those
    times: list[Any] = field(default_factory=list)
    n_earlier: int = 0  # training rows with which the rings began

    @classmethod
    def starting(cls, state: MonitorState) -> Self:
        model, n_columns = state.watch.model, len(state.columns.all_names)
        # A change is dated within the rows that the monitor remembers.
        size = int(
            np.clip(_MOST_CELLS // n_columns, _FEWEST_ROWS, len(state.watch.history.times) + _ROWS_BEFORE_A_CHANGE)
        )
        return cls(
            first_row=state.watch.history.next_row,
            n_rows=0,
            level=_levels(state),
            overview=BinnedRows.empty(n_columns),
            excerpts=[],
            values=np.full((size, n_columns), np.nan),
            deviations=[np.full((size, len(view.streams)), np.nan) for view in model.views],
            columns=_columns_of_views(state),
        )

    def begin_with(self, training: np.ndarray, times: list[Any], state: MonitorState) -> None:
        """The rows just before the first, so that a change there has a before. Totals and parts are not as watched."""
        self.follow_the_streams(state)
        self.n_earlier = min(len(training), len(self.values), _ROWS_BEFORE_A_CHANGE)
        self.values[-self.n_earlier :], self.times[-self.n_earlier :] = (
            training[-self.n_earlier :],
            times[-self.n_earlier :],
        )
        self.values[:, [*state.totals.columns, *state.columns.watched[state.columns.kinds == "share"]]] = np.nan

    def follow_the_streams(self, state: MonitorState) -> None:
        """Some may have joined or left."""
        self.times = self.times or [None] * len(self.values)
        n_columns, now = len(state.columns.all_names), _columns_of_views(state)
        self.overview.widen(["sums", "counts"], n_columns, 0)
        if more := n_columns - self.values.shape[1]:
            self.values = np.pad(self.values, [(0, 0), (0, more)], constant_values=np.nan)
        if len(now) == len(self.columns) and all(map(np.array_equal, now, self.columns)):
            return
        earlier_level = _rearranged(self.level, self.columns[0], now[0])
        self.level = np.where(np.isnan(earlier_level), _levels(state), earlier_level)
        self.deviations = [*map(_rearranged, self.deviations, self.columns, now)]
        self.columns = now

    @property
    def n_alarms(self) -> int:
        return int(self.overview.alarms.sum())

    def add(self, step: WatchedRows, state: MonitorState) -> None:
        self.follow_the_streams(state)
        ratios = over_threshold(step.stretch.statistic, state.watch.thresholds)
        alarms = np.bincount([alarm.row - step.first_row for alarm in step.alarms], minlength=len(step.times))
        heat = self._heat(step, state)
        self.overview.add(self.n_rows, step.times, ratios, alarms, np.nan_to_num(heat), ~np.isnan(heat))
        start, size = 0, min(len(self.values), _ROWS_AFTER)
        stops = {*range(size, len(step.times), size), len(step.times)}
        for stop in sorted(stops | {alarm.row + 1 - step.first_row for alarm in step.alarms}):
            self._keep_rows(step, slice(start, stop), state)
            self.excerpts += [
                self._excerpt(alarm, step, state) for alarm in step.alarms if alarm.row + 1 == step.first_row + stop
            ]
            start = stop
        del self.excerpts[:-MOST_ALARMS]

    def _heat(self, step: WatchedRows, state: MonitorState) -> np.ndarray:
        heat = np.full(step.values.shape, np.nan)
        if state.constants is not None:
            constant = state.constants.streams
            heat[:, constant] = _OFF_A_CONSTANT * np.sign(step.values[:, constant] - state.columns.usual[0, constant])
        level = self.level + _training_means_on_moved_scales(state)
        standard = (step.stretch.seen.adjusted - level) / _typical_deviation(state.watch.model.own)
        if step.stretch.seen.spread is not None:
            standard /= step.stretch.seen.spread
        heat[:, state.columns.watched] = np.clip(standard, -LARGEST_HEAT, LARGEST_HEAT)
        return heat

    def _latest(self, count: int) -> np.ndarray:
        return np.arange(self.n_rows - count, self.n_rows) % len(self.values)

    def _keep_rows(self, step: WatchedRows, part: slice, state: MonitorState) -> None:
        self.n_rows += part.stop - part.start
        places = self._latest(part.stop - part.start)
        self.values[places], seen = step.values[part], step.stretch.seen
        for place, time in zip(places.tolist(), step.times[part], strict=True):
            self.times[place] = time
        for ring, rows, view in zip(self.deviations, seen.deviations, state.watch.model.views, strict=True):
            ring[places] = rows[part] if seen.spread is None else rows[part] * seen.spread[part, view.streams]
        for excerpt in reversed(self.excerpts):
            if not excerpt.rows_wanted:
                break
            self._extend(excerpt, places[: excerpt.rows_wanted], state)

    def _extend(self, excerpt: Excerpt, places: np.ndarray, state: MonitorState) -> None:
        values = self.values[places][:, excerpt.columns]
        expected = np.tile(state.columns.usual[:, excerpt.columns].mean(axis=0), (len(places), 1))
        for k, (column, peers) in enumerate(zip(excerpt.columns, excerpt.against_peers, strict=True)):
            if (own := _column_in_view(state, column, peers)) is not None:
                view = state.watch.model.views[peers]
                scale = state.watch.model.scales.only([view.streams[own]])
                deviations = self.deviations[peers][places, own] - view.baseline.autoregression.centre[own]
                expected[:, [k]] = scale.inverse(scale(values[:, [k]]) - deviations[:, np.newaxis])
        excerpt.values, excerpt.expected = np.vstack([excerpt.values, values]), np.vstack([excerpt.expected, expected])
        excerpt.last_time = self.times[places[-1]]

    def _excerpt(self, alarm: Alarm, step: WatchedRows, state: MonitorState) -> Excerpt:
        names, suspects = alarm.streams[:MOST_DRAWN], step.stretch.suspects
        left_their_peers = (
            {state.columns.names[k] for k in suspects.streams[suspects.against_peers]} if suspects else ()
        )
        columns, peers = [*map(state.columns.all_names.index, names)], [name in left_their_peers for name in names]
        half_widths = []
        for column, against_peers in zip(columns, peers, strict=True):
            if (own := _column_in_view(state, column, against_peers)) is None:
                half_widths.append(float(np.ptp(state.columns.usual[:, column])) / 2)
            else:
                half_widths.append(_half_width(state, state.watch.model.views[against_peers], own, alarm))
        count = min(self.n_earlier + self.n_rows, len(self.values), _ROWS_BEFORE_A_CHANGE + alarm.row - alarm.start_row)
        brief = replace(alarm, streams=alarm.streams[:MOST_LISTED], changes=alarm.changes[:MOST_LISTED])
        nothing = np.zeros((0, len(names)))
        excerpt = Excerpt(
            brief, len(alarm.streams), alarm.row + 1 - count, columns, peers, half_widths, nothing, nothing
        )
        excerpt.first_time = self.times[self._latest(count)[0]]
        self._extend(excerpt, self._latest(count), state)
        return excerpt


def over_threshold(statistic: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """For each row, a number that passes 1 where some component passes its threshold. For positive ones, the ratio."""
    return (1 + (statistic - thresholds) / np.maximum(np.abs(thresholds), 1e-9)).max(axis=1)


def _column_in_view(state: MonitorState, column: int, against_peers: bool) -> int | None:
    """None for a column of the user's that the view lacks, or whose deviations do not tell what was expected."""
    columns, views = state.columns, state.watch.model.views
    streams = views[against_peers].streams if against_peers < len(views) else np.zeros(0, int)
    found = np.flatnonzero((columns.watched[streams] == column) & ~np.isin(columns.kinds[streams], ("pvalue", "share")))
    return int(found[0]) if len(found) else None


def _half_width(state: MonitorState, view: View, column: int, alarm: Alarm) -> float:
    """Of the band at the level before the change, in the stream's own units."""
    stream, half = view.streams[column], _BAND * float(_typical_deviation(view)[column])
    scale = state.watch.model.scales.only([stream])
    before = next((each.before for each in alarm.changes if each.stream == state.columns.names[stream]), np.nan)
    middle = scale(np.array([[before if before > 0 else state.columns.moments.mean[stream]]]))
    return (
        half if scale.forms[0] == "linear" else float(np.ptp(scale.inverse(middle + np.array([[-half], [half]])))) / 2
    )
