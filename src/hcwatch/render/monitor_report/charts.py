"""The page's charts as coordinates: x counts points, and y runs from 0 at the top to HEIGHT."""

import base64
from typing import Any, NamedTuple

import numpy as np

from hcwatch.monitor.reporting.trace import LARGEST_HEAT, Excerpt, Trace
from hcwatch.render.monitor_scales import statistic_range, stream_range

HEIGHT = 200
NO_VALUE = -128
_N_TICKS = 5


class Tick(NamedTuple):
    percent: float
    row: int
    time: Any


class Mark(NamedTuple):
    percent: float
    row: int
    number: int | None  # of the alarm, if the page shows it


class TimeLine(NamedTuple):
    width: int
    line: str
    threshold: float
    marks: list[Mark]
    ticks: list[Tick]


class StreamPanel(NamedTuple):
    """One stream around an alarm."""

    width: int
    line: str
    band: str
    off_scale: str
    start: float
    alarm: float
    top: str
    bottom: str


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
    marks += [Mark(percent(each.alarm.row), each.alarm.row, k) for k, each in enumerate(trace.excerpts, n_earlier + 1)]
    ticks = [
        Tick(percent(trace.first_row + k * size), trace.first_row + k * size, overview.times[k])
        for k in sorted({n_bins * each // _N_TICKS for each in range(_N_TICKS)})
    ]
    return TimeLine(n_bins, _path(_heights(peaks, limits)), float(_heights(np.ones(1), limits)[0]), marks, ticks)


def _carried_forward(expected: np.ndarray, otherwise: float) -> np.ndarray:
    """The band goes on through rows that have no value."""
    known = np.flatnonzero(np.isfinite(expected))
    if not len(known):
        return np.full(len(expected), otherwise)
    return expected[known[np.maximum(np.searchsorted(known, np.arange(len(expected)), "right") - 1, 0)]]


def _labels(limits: tuple[float, float]) -> list[str]:
    """With the digits that tell the two apart."""
    digits = 3 + int(np.log10(max(*np.abs(limits), limits[1] - limits[0]) / (limits[1] - limits[0])))
    return [f"{float(f'{limit:.{digits}g}'):.{max(digits, 6)}g}" for limit in limits]


def panel(excerpt: Excerpt, k: int, usual: np.ndarray) -> StreamPanel:
    alarm, half_width = excerpt.alarm, excerpt.half_widths[k]
    values = excerpt.values[:, k]
    expected = _carried_forward(excerpt.expected[:, k], usual[:, excerpt.columns[k]].mean())
    # After the alarm the monitor learns the new level, and its band would hide how far the stream went.
    before = expected[: max(alarm.start_row - excerpt.first_row, 1)]
    limits = stream_range(values, before.min() - half_width, before.max() + half_width, 2 * half_width)
    upper, lower = _heights(expected + half_width, limits), _heights(expected - half_width, limits)
    outline = [*enumerate(upper.tolist()), *reversed([*enumerate(lower.tolist())])]
    heights, (bottom, top) = _heights(values, limits), _labels(limits)
    return StreamPanel(
        width=len(values),
        line=_path(heights),
        band=" ".join(f"{x},{y:.0f}" for x, y in outline),
        off_scale=_path(np.where((values < limits[0]) | (values > limits[1]), heights, np.nan)),
        start=max(alarm.start_row - excerpt.first_row, 0) - 0.5,
        alarm=alarm.row - excerpt.first_row,
        top=top,
        bottom=bottom,
    )


def heat_map(trace: Trace, names: list[str]) -> dict[str, Any]:
    """For the page's script. A cell is one signed byte, and streams follow one another."""
    overview, steps = trace.overview, 120 / LARGEST_HEAT
    n_bins = len(overview.times)
    means = overview.sums[:n_bins] / np.maximum(overview.counts[:n_bins], 1)
    cells = np.where(overview.counts[:n_bins] > 0, np.round(steps * means), NO_VALUE).astype(np.int8)
    return {
        "names": names,
        "times": overview.times,
        "firstRow": trace.first_row,
        "lastRow": trace.first_row + trace.n_rows - 1,
        "rowsABin": overview.rows_a_bin,
        "stepsADeviation": steps,
        "noValue": NO_VALUE,
        "cells": base64.b64encode(cells.T.tobytes()).decode(),
    }
