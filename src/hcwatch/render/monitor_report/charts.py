"""The page's charts as coordinates: x counts points, and y runs from 0 at the top to HEIGHT."""

import base64
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from hcwatch.monitor.reporting.trace import LARGEST_HEAT, Excerpt, Trace
from hcwatch.render.monitor_scales import statistic_range, stream_range

HEIGHT = 200
NO_VALUE = -128
_N_TICKS = 5
# In pixels: a mark, and the time line at its narrowest on a phone, a tablet and a desktop. The style sheet agrees.
_MARK_WIDTH, _LINE_WIDTHS = 25, (190, 410, 680)
_PLAIN_BANDS = 10  # how far values may lie outside the band, in its widths, before the scale is squeezed
_SQUEEZED_HEIGHT = 45


class Tick(NamedTuple):
    percent: float
    row: int
    time: Any


class Mark(NamedTuple):
    percent: float
    row: int
    number: int | None  # of the alarm, if the page shows it
    lanes: tuple[int, ...] = ()  # at each width, so that no two marks overlap


class TimeLine(NamedTuple):
    width: int
    line: str
    threshold: float
    marks: list[Mark]
    ticks: list[Tick]
    n_lanes: list[int]


class StreamPanel(NamedTuple):
    """One stream around an alarm."""

    width: int
    line: str
    band: str
    start: float
    alarm: float
    labels: list[tuple[float, str]]  # each with its height
    squeezed_beyond: list[float]  # heights


def _heights(values: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    return np.round(HEIGHT * (limits[1] - np.clip(values, *limits)) / (limits[1] - limits[0]))


def _path(heights: np.ndarray) -> str:
    """An SVG path that breaks at each NaN. A lone point is drawn as a dot."""
    pieces, is_joined = [], False
    for x, y in enumerate(heights.tolist()):
        if y == y:
            pieces.append(f"L{x} {y:.0f}" if is_joined else f"M{x} {y:.0f}h0")
        is_joined = y == y
    return "".join(pieces)


def lanes_for(percents: list[float], width: float) -> list[int]:
    """For marks in ascending order: the first lane in which each is clear of the one before."""
    lanes, ends = [], list[float]()
    for left in (percent / 100 * width for percent in percents):
        lane = next((k for k, end in enumerate(ends) if end <= left), len(ends))
        ends[lane : lane + 1] = [left + _MARK_WIDTH]
        lanes.append(lane)
    return lanes


def time_line(trace: Trace) -> TimeLine:
    overview = trace.overview
    n_bins, size = len(overview.times), overview.rows_a_bin
    peaks = np.where(overview.peaks == -np.inf, np.nan, overview.peaks)[:n_bins]
    limits = statistic_range(peaks, 1.0)

    def percent(row: int) -> float:
        return round(100 * (row - trace.first_row + 0.5) / (n_bins * size), 2)

    n_earlier = trace.n_alarms - len(trace.excerpts)
    earlier_bins = np.unique(np.repeat(np.arange(n_bins), overview.alarms[:n_bins])[:n_earlier])
    marks = [Mark(percent(row), row, None) for row in (trace.first_row + size * earlier_bins).tolist()]
    rows = [each.alarm.row for each in trace.excerpts]
    lanes = [lanes_for([*map(percent, rows)], width) for width in _LINE_WIDTHS]
    for number, (row, *own) in enumerate(zip(rows, *lanes, strict=True), n_earlier + 1):
        marks.append(Mark(percent(row), row, number, tuple(own)))
    ticks = [
        Tick(percent(trace.first_row + k * size), trace.first_row + k * size, overview.times[k])
        for k in sorted({n_bins * each // _N_TICKS for each in range(_N_TICKS)})
    ]
    threshold, n_lanes = float(_heights(np.ones(1), limits)[0]), [max(own, default=-1) + 1 for own in lanes]
    return TimeLine(n_bins, _path(_heights(peaks, limits)), threshold, marks, ticks, n_lanes)


def _carried_forward(expected: np.ndarray, otherwise: float) -> np.ndarray:
    """The band goes on through rows that have no value."""
    known = np.flatnonzero(np.isfinite(expected))
    if not len(known):
        return np.full(len(expected), otherwise)
    return expected[known[np.maximum(np.searchsorted(known, np.arange(len(expected)), "right") - 1, 0)]]


def _label(value: float, span: float) -> str:
    """With the digits that tell apart values so far from each other."""
    digits = 3 + int(np.log10(max(abs(value), span) / span))
    return f"{float(f'{value:.{min(digits, 17)}g}'):.{max(digits, 6)}g}"


class _Scale(NamedTuple):
    """Linear between the `plain` limits. Values beyond them are squeezed, by their logarithm, into a margin."""

    plain: tuple[float, float]
    whole: tuple[float, float]

    @classmethod
    def of(cls, values: np.ndarray, low: float, high: float, band: float) -> "_Scale":
        """For values around a band of that width, which lies between `low` and `high`."""
        plain, whole = (stream_range(values, low, high, width) for width in (band, 0))
        reach = _PLAIN_BANDS * band
        bottom, top = (
            whole[0] if whole[0] >= low - reach else plain[0],
            whole[1] if whole[1] <= high + reach else plain[1],
        )
        return cls((bottom, top), (min(bottom, whole[0]), max(top, whole[1])))

    def heights(self, values: np.ndarray) -> np.ndarray:
        (bottom, top), span = self.plain, self.plain[1] - self.plain[0]
        below, above = (_SQUEEZED_HEIGHT * (end != limit) for end, limit in zip(self.whole, self.plain, strict=True))
        values = np.clip(values, *self.whole)
        heights = above + (HEIGHT - above - below) * (top - np.clip(values, bottom, top)) / span
        for side, room, limit, end in [(1, below, bottom, self.whole[0]), (-1, above, top, self.whole[1])]:
            if room:
                beyond, furthest = (np.log(span + np.maximum(side * (limit - each), 0)) for each in (values, end))
                heights += side * room * (beyond - np.log(span)) / max(furthest - np.log(span), 1e-300)
        return np.round(heights)


def panel(excerpt: Excerpt, k: int, usual: np.ndarray) -> StreamPanel:
    alarm, half_width = excerpt.alarm, excerpt.half_widths[k]
    values, is_known = excerpt.values[:, k], np.isfinite(excerpt.expected[:, k])
    expected = _carried_forward(excerpt.expected[:, k], usual[:, excerpt.columns[k]].mean())
    # After the alarm the monitor learns the new level, and its band would hide how far the stream went.
    before = expected[: max(alarm.start_row - excerpt.first_row, 1)]
    scale = _Scale.of(values, before.min() - half_width, before.max() + half_width, 2 * half_width)
    upper, lower = ([*enumerate(scale.heights(expected + side * half_width).tolist())] for side in (1, -1))
    first = int(is_known.argmax())  # it expected nothing of training rows
    marked = sorted({*scale.plain, *scale.whole})
    heights = dict(zip(marked, scale.heights(np.array(marked)).tolist(), strict=True))
    return StreamPanel(
        width=len(values),
        line=_path(scale.heights(values)),
        band=" ".join(f"{x},{y:.0f}" for x, y in [*upper[first:], *reversed(lower[first:])]),
        start=max(alarm.start_row - excerpt.first_row, 0) - 0.5,
        alarm=alarm.row - excerpt.first_row,
        labels=[(heights[each], _label(each, scale.plain[1] - scale.plain[0])) for each in scale.plain]
        + [(heights[each], f"{each:.4g}") for each in scale.whole if each not in scale.plain],
        squeezed_beyond=[heights[each] for each in scale.plain if each not in scale.whole],
    )


def _alarms_by_stream(trace: Trace, names: list[str]) -> dict[int, list[dict[str, Any]]]:
    places, alarms = {name: k for k, name in enumerate(names)}, defaultdict[int, list[dict[str, Any]]](list)
    for number, excerpt in enumerate(trace.excerpts, trace.n_alarms - len(trace.excerpts) + 1):
        for name in excerpt.alarm.streams:
            alarms[places[name]].append({"number": number, "row": excerpt.alarm.row, "time": excerpt.alarm.time})
    return alarms


def heat_map(trace: Trace, names: list[str]) -> dict[str, Any]:
    """For the page's script. A cell is one signed byte, and streams follow one another."""
    overview, steps = trace.overview, 120 / LARGEST_HEAT
    n_bins = len(overview.times)
    means = overview.sums[:n_bins] / np.maximum(overview.counts[:n_bins], 1)
    cells = np.where(overview.counts[:n_bins] > 0, np.round(steps * means), NO_VALUE).astype(np.int8)
    return {
        "names": names,
        "alarms": _alarms_by_stream(trace, names),
        "times": overview.times,
        "firstRow": trace.first_row,
        "lastRow": trace.first_row + trace.n_rows - 1,
        "rowsABin": overview.rows_a_bin,
        "stepsADeviation": steps,
        "noValue": NO_VALUE,
        "cells": base64.b64encode(cells.T.tobytes()).decode(),
    }
