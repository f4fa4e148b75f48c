"""A picture of one run of the monitor."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from hcwatch.files import atomic
from hcwatch.monitor.alarms.alarm import Alarm
from hcwatch.monitor.engine import WatchedRows
from hcwatch.monitor.reporting.bins import Bins, Summary, bins_within
from hcwatch.monitor.reporting.trace import over_threshold
from hcwatch.monitor.state import MonitorState
from hcwatch.reading.clock import as_date, unspelt
from hcwatch.render.monitor_scales import statistic_range, stream_range
from hcwatch.render.sheet import add_legend, themed
from hcwatch.render.style import NEUTRAL, Look, literal

_MOST_STREAMS = 5
_MOST_BINS, _FEWEST_BINS, _MOST_CELLS = 4096, 64, 2**23
_ALARM, _THRESHOLD = Look("alarm", "#D55E00", None), Look("threshold", NEUTRAL, None, "--")
_UNFOLDING = Look("change still unfolding", "#000000", "x", "")
_USUAL = Look("middle 95 % of training", "#D5ECF9", "s", "")
_OFF_SCALE = Look("off the scale", "#CC79A7", "s", "")


@dataclass
class _Envelope(Bins):
    """The lowest and highest value of each column: bins by columns."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def empty(cls, n_columns: int) -> Self:
        n_bins = bins_within(_MOST_CELLS, n_columns, _FEWEST_BINS, _MOST_BINS)
        return cls(1, [], *np.full((2, n_bins, n_columns), np.nan))

    def _summaries(self) -> list[Summary]:
        return [Summary(self.low, np.fmin, np.nan), Summary(self.high, np.fmax, np.nan)]

    def of(self, column: int) -> np.ndarray:
        """Bins by (low, high)."""
        return np.column_stack([self.low[:, column], self.high[:, column]])[: len(self.times)]


def _moment(row: int, time: Any) -> Any:
    return row if time is None else as_date(unspelt(time)) or time


def _draw_within(axis: Axes, x: np.ndarray, ends: np.ndarray, limits: tuple[float, float], color: str) -> bool:
    """Values past the limits are marked at the edge. Returns whether there are any."""
    clipped, margin = np.clip(ends, *limits), 0.05 * (limits[1] - limits[0])
    # Not seaborn's lineplot, which would draw straight across a gap.
    axis.plot(np.repeat(x, 2), clipped.ravel(), color=color, linewidth=0.7)
    bins, sides = np.nonzero((ends < limits[0]) | (ends > limits[1]))
    axis.plot(x[bins], clipped[bins, sides], "s", color=_OFF_SCALE.color, markersize=2.5)
    axis.set_ylim(limits[0] - margin, limits[1] + margin)
    return bool(len(bins))


def _mark(axis: Axes, alarms: list[Alarm]) -> None:
    axis.vlines([_moment(each.row, each.time) for each in alarms], *axis.get_ylim(), color=_ALARM.color, linewidth=1)


class RunPlot:
    """The statistic, and below it the first streams that the alarms name."""

    def __init__(self, state: MonitorState) -> None:
        self._state, self._thresholds = state, state.watch.thresholds
        self._first_row = state.watch.history.next_row
        self._envelope = _Envelope.empty(len(state.columns.all_names) + 1)  # the statistic comes first
        self._alarms: list[Alarm] = []

    def add(self, step: WatchedRows) -> None:
        # The threshold follows the number of streams. The statistic is drawn as far from the first as it is from that.
        statistic = step.stretch.statistic - (self._state.watch.thresholds - self._thresholds)
        shown = statistic[:, 0] if len(self._thresholds) == 1 else over_threshold(statistic, self._thresholds)
        rows = np.column_stack([np.where(shown == -np.inf, np.nan, shown), step.values])
        self._envelope.widen(["low", "high"], rows.shape[1], np.nan)
        self._envelope.add(step.first_row - self._first_row, step.times, rows, rows)
        self._alarms += step.alarms

    def _draw_statistic(self, axis: Axes, x: np.ndarray) -> list[Look]:
        is_single, ends = len(self._thresholds) == 1, self._envelope.of(0)
        level = float(self._thresholds[0]) if is_single else 1.0
        any_off_scale = _draw_within(axis, x, ends, statistic_range(ends, level), "#0072B2")
        axis.axhline(level, color=_THRESHOLD.color, linestyle=_THRESHOLD.linestyle)
        axis.set_ylabel("statistic" if is_single else "statistic / threshold")
        alarm_bins = [(alarm.row - self._first_row) // self._envelope.rows_a_bin for alarm in self._alarms]
        unfolding = np.setdiff1d(np.flatnonzero(ends[:, 1] > level), alarm_bins).astype(int)
        axis.plot(x[unfolding], np.full(len(unfolding), level), "x", color=_UNFOLDING.color)
        looks = [_THRESHOLD, _ALARM]
        if len(unfolding):
            looks.append(_UNFOLDING)
        if any_off_scale:
            looks.append(_OFF_SCALE)
        return looks

    def _draw_stream(self, axis: Axes, x: np.ndarray, name: str) -> list[Look]:
        column = self._state.columns.index[name]
        ends, (low, high) = self._envelope.of(column + 1), self._state.columns.usual[:, column]
        any_off_scale = _draw_within(axis, x, ends, stream_range(ends, low, high, high - low), "#333333")
        axis.axhspan(low, high, color="#56B4E9", alpha=0.25, linewidth=0)
        axis.set_ylabel(literal(name if len(name) < 16 else f"{name[:14]}…"))
        return [_USUAL, _OFF_SCALE] if any_off_scale else [_USUAL]

    @themed()
    def save(self, path: Path) -> None:
        shown = list(dict.fromkeys(name for alarm in self._alarms for name in alarm.streams))[:_MOST_STREAMS]
        figure = Figure((8, 2.8 + 1.2 * len(shown)), layout="constrained")
        heights = [2] + [1] * len(shown)
        axes = figure.subplots(len(heights), 1, sharex=True, squeeze=False, height_ratios=heights)[:, 0]
        times, rows_a_bin = self._envelope.times, self._envelope.rows_a_bin
        x = np.array([_moment(self._first_row + k * rows_a_bin, time) for k, time in enumerate(times)])
        looks = self._draw_statistic(axes[0], x)
        for axis, name in zip(axes[1:], shown, strict=True):
            looks += self._draw_stream(axis, x, name)
            _mark(axis, [alarm for alarm in self._alarms if name in alarm.streams])
        _mark(axes[0], self._alarms)
        if isinstance(x[0], datetime):
            axes[-1].xaxis.set_major_formatter(ConciseDateFormatter(axes[-1].xaxis.get_major_locator()))
        axes[-1].set_xlabel("row" if times[0] is None else "time")
        add_legend(figure, looks)
        with atomic(path) as partial:
            figure.savefig(partial, format=path.suffix[1:].lower(), dpi=150)
