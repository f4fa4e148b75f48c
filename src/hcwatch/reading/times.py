"""Which columns hold a table's time, and each row's time stamp."""

import copy
import itertools
import math
import operator
import re
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from typing import Any, Self

import numpy as np

from hcwatch.errors import InputError
from hcwatch.reading.cells import tidy, to_float
from hcwatch.reading.clock import Clock, Stamp, is_time, position, ticks_a_second, time_of_day
from hcwatch.reading.delimited import TextLine
from hcwatch.reading.grid import Grid
from hcwatch.reading.layout import Layout, Place, find, find_each
from hcwatch.reading.names import TIME_NAMES, positions
from hcwatch.reading.zones import RepeatedHour

_COUNTER_NAMES = {"t", "index", "row", "step", "sample", "unnamed: 0", ""}
_NAMES_A_DATE = re.compile(r"date|time|day|stamp|datum|zeit|fecha|serial", re.IGNORECASE)
_NAMES_A_UNIT = re.compile(r"(\b|_)(m?s|secs?|seconds?|mins?|minutes?|h|hours?)\W*$", re.IGNORECASE)
_NAMES_AN_EPOCH = re.compile(
    r"(^|[^a-z])(t|ts|dt|at|on|when|clock|epoch|unix|utc|created|updated|date|(date|unix|event|log)?(time|stamp)+)($|[^a-z])"
)
_SERIAL_DAYS = (25_569, 73_050)  # 1970 to 2099


def _decimal_in(cells: list[Any]) -> str:
    return "," if any("," in str(cell) for cell in cells[:20]) else "."


def _numbers_in(grid: Grid, column: int) -> np.ndarray:
    cells = list(grid.present(column))
    decimal = _decimal_in(cells)
    return np.array([to_float(cell, decimal) for cell in cells], float)


def _seems_serial(grid: Grid, column: int, is_the_time: bool) -> bool:
    """Whether it counts days as Excel does. With nothing else to go by, it must step by a week or a part of a day."""
    days, name = _numbers_in(grid, column), grid.columns[column]
    if not len(days) or not np.all((_SERIAL_DAYS[0] <= days) & (days <= _SERIAL_DAYS[1])) or _NAMES_A_UNIT.search(name):
        return False
    steps = np.diff(days)
    if not is_the_time and (steps < 0).any():
        return False
    if name.lower() in _COUNTER_NAMES:
        return bool((days % 1).any())
    if is_the_time or _NAMES_A_DATE.search(name):
        return True
    if len(steps) < 10 or not (step := np.median(steps)):
        return False
    is_regular = np.mean(np.abs(steps - step) < step / 20) > 0.7
    return bool(is_regular and (step == 7 or (step < 1 and abs(1 / step - round(1 / step)) < 0.02 / step)))


def _seems_an_epoch(grid: Grid, column: int) -> bool:
    """Whether it counts time since 1970, by its name and size. In a wide table it must rise, evenly if nameless."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", grid.columns[column]).lower()
    if not (_NAMES_AN_EPOCH.search(words) or (is_nameless := column == 0 and not (grid.header and grid.header[0]))):
        return False
    numbers = _numbers_in(grid, column)
    if not len(numbers) or np.mean([not math.isnan(ticks_a_second(each)) for each in numbers[:200]]) < 0.9:
        return False
    steps = np.diff(numbers)
    if not _NAMES_AN_EPOCH.search(words):
        return bool(is_nameless and len(steps) > 9 and np.mean((steps > 0) & (steps == np.nanmedian(steps))) > 0.7)
    return bool(not len(steps) or (steps.any() if grid.layout.is_long else np.mean(steps > 0) > 0.7))


def _holds_times(grid: Grid, column: int) -> bool:
    first = list(itertools.islice(grid.present(column), 3))
    return bool(first) and (is_time(first[0]) or sum(map(is_time, first)) == 2)


def _first_time_column(grid: Grid, layout: Layout) -> int | None:
    named = (*layout.exclude, *(layout.stream_column or "").split(","), layout.value_column or "")
    free = [k for k, name in enumerate(grid.columns) if name.casefold() not in {each.casefold() for each in named}]
    if (column := next((k for k in free if _holds_times(grid, k)), None)) is not None:
        return column
    free = [k for k in free if grid.columns[k] not in layout.columns]
    first = next((k for k in range(grid.width) if not grid.is_margin(k)), 0)
    if grid.header and first in free:
        label = grid.header[first].lower()
        if label in TIME_NAMES or (label in _COUNTER_NAMES and np.all(np.diff(_numbers_in(grid, first)) > 0)):
            column = first
    if column is None:
        column = next((k for k in free if _seems_an_epoch(grid, k)), None)
    if column is None and layout.serial_dates is not False:
        candidates = (k for k in free if k == first or grid.columns[k].lower() in TIME_NAMES)
        column = next((k for k in candidates if _seems_serial(grid, k, bool(layout.serial_dates))), None)
    if column is not None:
        grid.notes.append(f"Column {grid.columns[column]!r} is taken for the time; --time-column says otherwise.")
    return column


def _clock_of(grid: Grid, column: int, layout: Layout) -> Clock:
    if not (cells := list(grid.present(column))):
        raise InputError(f"the time column {grid.columns[column]!r} is empty.")
    decimal = layout.decimal or _decimal_in(cells)
    clock = Clock.of(cells, decimal, layout.date_order)
    if not clock.numeric or layout.serial_dates is False:
        return clock
    if layout.serial_dates is None:
        if not _seems_serial(grid, column, is_the_time=True):
            return clock
        name = grid.columns[column]
        grid.notes.append(f"Column {name!r} is read as Excel's serial dates; --no-serial-dates keeps its numbers.")
    return clock.as_serial(cells)


def _clock_column(grid: Grid, dates: int, layout: Layout) -> int | None:
    """The column after one of dates, if it holds times of day and without it rows would share their time."""
    if dates + 1 == grid.width or time_of_day(grid.sample[0].cells[dates + 1]) is None:
        return None
    keys = [dates] + (find_each(layout.stream_column, "--stream-column", grid.columns) if layout.stream_column else [])
    distinct = {tuple(tidy(row.cells[k]) for k in keys) for row in grid.sample}
    return dates + 1 if len(distinct) < len(grid.sample) else None


class Times:
    """`columns` has the time, and then perhaps a time of day to add to it."""

    def __init__(self, grid: Grid, columns: list[int], clock: Clock) -> None:
        self._grid, self.columns, self.clock = grid, columns, clock
        self.names = [grid.columns[k] for k in columns]
        self.repeated_hour, self._has_begun = RepeatedHour(), grid.skipped

    def anew(self, grid: Grid) -> "Times":
        """For another pass over the same table."""
        times = Times(grid, self.columns, self.clock)
        times.repeated_hour = copy.deepcopy(self.repeated_hour)
        return times

    @classmethod
    def find(cls, grid: Grid) -> Self | None:
        layout, named = grid.layout, grid.layout.time_column
        column = find(named, "--time-column", grid.columns) if named else _first_time_column(grid, layout)
        if column is None:
            return None
        clock = _clock_of(grid, column, layout)
        if clock.whole_days and (second := _clock_column(grid, column, layout)) is not None:
            return cls(grid, [column, second], replace(clock, whole_days=False))
        return cls(grid, [column], clock)

    @classmethod
    def as_before(cls, grid: Grid, earlier: Place) -> Self | None:
        if earlier.clock is None:
            return None
        layout = grid.layout
        present = [name if name in earlier.time_columns else f"\0{k}" for k, name in enumerate(grid.columns)]
        if absent := set(earlier.time_columns) - set(present):
            raise InputError(f"it lacks the time column {min(absent)!r}, which it had before.")
        columns, clock = positions(earlier.time_columns, present, "the file"), earlier.clock
        if (first := next(grid.present(columns[0]), None)) is not None and not grid.skipped:
            is_told = layout.date_order or layout.serial_dates is not None
            if is_told or (clock.read(first) is None and is_time(first)):
                clock = replace(_clock_of(grid, columns[0], layout), whole_days=clock.whole_days)
        times = cls(grid, columns, clock)
        times.repeated_hour = copy.deepcopy(earlier.repeated_hour) or RepeatedHour()
        return times

    def stamp(self, cells: list[Any]) -> Stamp | None:
        stamp = self.clock.read(cells[self.columns[0]])
        if len(self.columns) == 1:
            return stamp
        offset = time_of_day(cells[self.columns[1]])
        return stamp + offset if isinstance(stamp, datetime) and offset is not None and stamp.year < 9800 else None

    def of(
        self, rows: list[TextLine], stream_of: Callable[[TextLine], str] | None = None
    ) -> tuple[list[TextLine], list[Stamp], np.ndarray]:
        """The rows that have a time, their stamps, and the stamps' positions."""
        key_of = operator.itemgetter(*self.columns)
        keys = [key_of(row.cells) for row in rows]
        read = {key: self.stamp(row.cells) for key, row in dict(zip(keys, rows, strict=True)).items()}
        stamp_of = {key: stamp for key, stamp in read.items() if stamp is not None}
        if len(stamp_of) < len(read):
            for row in (row for row, key in zip(rows, keys, strict=True) if key not in stamp_of):
                self._skip(row)
            rows, keys = [row for row in rows if key_of(row.cells) in stamp_of], [k for k in keys if k in stamp_of]
        moment_of = {key: position(stamp) for key, stamp in stamp_of.items()}
        stamps, moments = [stamp_of[key] for key in keys], np.array([moment_of[key] for key in keys], float)
        if rows and not self.clock.whole_days:

            def stream_at(k: int) -> str:
                return stream_of(rows[k]) if stream_of else ""

            if not self._has_begun:
                self.repeated_hour.begin(moments, stream_at)
            self.repeated_hour.unfold(stamps, moments, stream_at, self._grid.layout.timezone)
            self._has_begun = True
        return rows, stamps, moments

    def _skip(self, row: TextLine) -> None:
        k = -1 if self.clock.read(row.cells[self.columns[0]]) else 0
        fault = f"line {row.number}, column {self.names[k]!r}: {row.cells[self.columns[k]]!r:.60} is not a time"
        self._grid.skips.add(row.number, fault, "", row.cells)
