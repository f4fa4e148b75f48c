"""A picture of one run of the monitor."""

from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from hcwatch.files import atomic
from hcwatch.monitor.alarms import Alarm
from hcwatch.monitor.engine import Step
from hcwatch.monitor.trace import over_threshold
from hcwatch.monitor.training import State
from hcwatch.render.monitor_scales import statistic_range, stream_range
from hcwatch.render.style import NEUTRAL, Look, add_legend, literal, set_theme

_MOST_STREAMS = 5
_MOST_BINS, _FEWEST_BINS, _MOST_CELLS = 4096, 64, 2**23
_ALARM, _THRESHOLD = Look("alarm", "#D55E00", None), Look("threshold", NEUTRAL, None, "--")
_UNFOLDING = Look("change still unfolding", "#000000", "x", "")
_USUAL = Look("middle 95 % of training", "#D5ECF9", "s", "")
_OFF_SCALE = Look("off the scale", "#CC79A7", "s", "")


class _Envelope:
    """The lowest and highest value of each column in bins of rows, which double in length when they run out."""

    def __init__(self, n_columns: int) -> None:
        n_bins = 2 * int(np.clip(_MOST_CELLS // n_columns, _FEWEST_BINS, _MOST_BINS) // 2)
        self._low, self._high = np.full((2, n_bins, n_columns), np.nan)
        self.rows_a_bin, self.n_rows = 1, 0
        self.moments: list[Any] = []  # of each bin's first row

    def add(self, moments: list[Any], rows: np.ndarray) -> None:
        ends, half = ((self._low, np.fmin), (self._high, np.fmax)), len(self._low) // 2
        while self.n_rows + len(rows) > len(self._low) * self.rows_a_bin:
            for end, extreme in ends:
                end[:half], end[half:] = extreme(end[::2], end[1::2]), np.nan
            self.rows_a_bin, self.moments = 2 * self.rows_a_bin, self.moments[::2]
        bins, starts = np.unique((self.n_rows + np.arange(len(rows))) // self.rows_a_bin, return_index=True)
        self.moments += [moments[start] for start in starts[bins >= len(self.moments)]]
        for end, extreme in ends:
            end[bins] = extreme(end[bins], extreme.reduceat(rows, starts))
        self.n_rows += len(rows)

    def of(self, column: int) -> np.ndarray:
        """Bins by (low, high)."""
        return np.column_stack([self._low[:, column], self._high[:, column]])[: len(self.moments)]


def _moment(row: int, time: Any) -> Any:
    return row if time is None else datetime.fromisoformat(time) if isinstance(time, str) else time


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

    def __init__(self, state: State, usual: np.ndarray) -> None:
        self._names, self._thresholds, self._usual = state.columns.all_names, state.watch.thresholds, usual
        self._first_row, self._has_times = state.watch.history.next_row, False
        self._envelope = _Envelope(len(self._names) + 1)  # the statistic comes last
        self._alarms: list[Alarm] = []

    def add(self, step: Step) -> None:
        statistic = step.stretch.statistic
        shown = statistic[:, 0] if len(self._thresholds) == 1 else over_threshold(statistic, self._thresholds)
        values = np.where(np.isinf(step.values), np.nan, step.values)
        moments = [_moment(step.first_row + k, time) for k, time in enumerate(step.times)]
        self._envelope.add(moments, np.column_stack([values, np.where(shown == -np.inf, np.nan, shown)]))
        self._has_times |= step.times[0] is not None
        self._alarms += step.alarms

    def _draw_statistic(self, axis: Axes, x: np.ndarray) -> list[Look]:
        is_single, ends = len(self._thresholds) == 1, self._envelope.of(-1)
        level = float(self._thresholds[0]) if is_single else 1.0
        any_off_scale = _draw_within(axis, x, ends, statistic_range(ends, level), "#0072B2")
        axis.axhline(level, color=_THRESHOLD.color, linestyle=_THRESHOLD.linestyle)
        axis.set_ylabel("statistic" if is_single else "statistic / threshold")
        alarm_bins = [(alarm.row - self._first_row) // self._envelope.rows_a_bin for alarm in self._alarms]
        unfolding = np.setdiff1d(np.flatnonzero(ends[:, 1] > level), alarm_bins).astype(int)
        axis.plot(x[unfolding], np.full(len(unfolding), level), "x", color=_UNFOLDING.color)
        return [_THRESHOLD, _ALARM] + [_UNFOLDING] * bool(len(unfolding)) + [_OFF_SCALE] * any_off_scale

    def _draw_stream(self, axis: Axes, x: np.ndarray, name: str) -> list[Look]:
        column = self._names.index(name)
        ends, (low, high) = self._envelope.of(column), self._usual[:, column]
        any_off_scale = _draw_within(axis, x, ends, stream_range(ends, low, high, high - low), "#333333")
        axis.axhspan(low, high, color="#56B4E9", alpha=0.25, linewidth=0)
        axis.set_ylabel(literal(name if len(name) < 16 else f"{name[:14]}…"))
        return [_USUAL] + [_OFF_SCALE] * any_off_scale

    def save(self, path: Path) -> None:
        set_theme()
        shown = list(dict.fromkeys(name for alarm in self._alarms for name in alarm.streams))[:_MOST_STREAMS]
        figure = Figure((8, 2.8 + 1.2 * len(shown)), layout="constrained")
        heights = [2] + [1] * len(shown)
        axes = figure.subplots(len(heights), 1, sharex=True, squeeze=False, height_ratios=heights)[:, 0]
        x = np.array(self._envelope.moments)
        looks = self._draw_statistic(axes[0], x)
        for axis, name in zip(axes[1:], shown, strict=True):
            looks += self._draw_stream(axis, x, name)
            _mark(axis, [alarm for alarm in self._alarms if name in alarm.streams])
        _mark(axes[0], self._alarms)
        if isinstance(x[0], datetime):
            axes[-1].xaxis.set_major_formatter(ConciseDateFormatter(axes[-1].xaxis.get_major_locator()))
        axes[-1].set_xlabel("time" if self._has_times else "row")
        add_legend(figure, looks)
        with atomic(path) as partial:
            figure.savefig(partial, format=path.suffix[1:].lower(), dpi=150)
