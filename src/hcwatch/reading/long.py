"""A long table, with a line for each time and stream, turned into rows by streams."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from hcwatch.errors import InputError, listed
from hcwatch.reading.batches import Batch
from hcwatch.reading.clock import Clock, position, unspelt
from hcwatch.reading.layout import OpenRow

MAX_LONG_CELLS = 10**8
_CELLS_A_BATCH = 2**20


class Entries(NamedTuple):
    """One for each line. Line 0 stands for a value that an earlier run read."""

    lines: np.ndarray
    stamps: np.ndarray  # of objects
    moments: np.ndarray
    streams: np.ndarray  # indices into the names met so far
    values: np.ndarray

    @classmethod
    def joined(cls, parts: Iterable["Entries"]) -> Self:
        return cls(*(np.concatenate(each) for each in zip(*parts, strict=True)))

    def only(self, kept: Any) -> "Entries":
        return Entries(*(each[kept] for each in self))

    def by_time(self) -> "Entries":
        return self.only(np.argsort(self.moments, kind="stable"))


class Order:
    """Whether the entries so far are in time order, and how many times they have if so."""

    def __init__(self) -> None:
        self.holds, self.n_times = True, 0
        self.latest: Any = None

    def add(self, entries: Entries) -> None:
        moments = entries.moments
        self.n_times += int(np.count_nonzero(np.diff(moments))) + int(moments[0] != self.latest)
        self.holds &= bool((np.diff(moments) >= 0).all() and (self.latest is None or moments[0] >= self.latest))
        self.latest = moments[-1]


def require_few_cells(n_times: int, n_streams: int) -> None:
    if n_times * n_streams > MAX_LONG_CELLS:
        raise InputError(f"{n_times:,} times by {n_streams:,} streams is past the limit of {MAX_LONG_CELLS:,} cells.")


class Pivot:
    """Takes entries in time order. A time's row is given once every stream has a value, or a later time has begun.

    `met` numbers the names as they are met, and `streams` are those to keep.
    """

    def __init__(self, met: dict[str, int], streams: list[str], notes: list[str]) -> None:
        self._met, self._streams, self._notes = met, streams, notes
        self._ids = np.array([met.setdefault(name, len(met)) for name in streams], int)
        self._n_known = len(met)
        self._last: Entries | None = None  # those of the latest time
        self._left: Entries | None = None  # by an earlier run, until their time is reached
        self._given_until: Any = -math.inf

    def take_over(self, row: OpenRow) -> None:
        stamp = unspelt(row.time)
        pairs = [
            (self._met[name], value) for name, value in zip(row.streams, row.values, strict=True) if name in self._met
        ]
        if count := len(pairs):
            streams, values = map(np.array, zip(*pairs, strict=True))
            stamps, moments = np.full(count, stamp, object), np.full(count, position(stamp))
            self._left = Entries(np.zeros(count, int), stamps, moments, streams, values)

    def open_row(self, clock: Clock) -> OpenRow | None:
        last = self._left or self._last
        if last is None or last.moments[0] <= self._given_until:
            return None
        names = list(self._met)
        return OpenRow(clock.spell(last.stamps[0]), [names[k] for k in last.streams], last.values.tolist())

    def batches(self, chunks: Iterable[Entries], growing: bool) -> Iterator[Batch]:
        for entries in chunks:
            if len(self._met) > self._n_known:
                self._notes.append(
                    f"Not watched (first seen after training): {listed(list(self._met)[self._n_known :])}."
                )
                self._n_known = len(self._met)
            entries = self._after_the_last(entries)
            self._last = entries.only(entries.moments == entries.moments[-1])
            is_whole = np.isin(self._ids, self._last.streams).all()
            yield from self._rows(entries, hold_the_last=not is_whole)
        if self._last and not growing:
            yield from self._rows(self._last, hold_the_last=False)

    def _after_the_last(self, entries: Entries) -> Entries:
        entries = Entries.joined([self._last, entries]) if self._last else entries
        for k in np.flatnonzero(np.diff(entries.moments) < 0)[:1] + 1:
            raise InputError(
                f"line {entries.lines[k]}: the time {entries.stamps[k]} is out of order, and later rows are watched "
                "already. Sort the rows by time, or give them as a file."
            )
        if self._left and entries.moments[-1] >= self._left.moments[0]:
            entries, self._left = Entries.joined([self._left, entries]).by_time(), None
        return entries

    def _rows(self, entries: Entries, hold_the_last: bool) -> Iterator[Batch]:
        width, column_of = len(self._ids), np.full(len(self._met), -1)
        column_of[self._ids] = np.arange(width)
        moments, firsts, rows = np.unique(entries.moments, return_index=True, return_inverse=True)
        kept = column_of[entries.streams] >= 0
        stamps, entries, rows = entries.stamps[firsts], entries.only(kept), rows[kept]
        columns = column_of[entries.streams]
        self._require_distinct(entries, rows * width + columns)
        first, stop = int(np.count_nonzero(moments <= self._given_until)), len(moments) - hold_the_last
        for start in range(first, stop, size := max(_CELLS_A_BATCH // max(width, 1), 1)):
            end = min(start + size, stop)
            values, part = np.full((end - start, width), np.nan), slice(*np.searchsorted(rows, [start, end]))
            values[rows[part] - start, columns[part]] = entries.values[part]
            self._given_until = moments[end - 1]
            yield Batch(stamps[start:end].tolist(), values)

    def _require_distinct(self, entries: Entries, places: np.ndarray) -> None:
        order = np.argsort(places, kind="stable")
        for k in np.flatnonzero((np.diff(places[order]) == 0) & (entries.lines[order[:-1]] > 0))[:1]:
            one, other = order[k : k + 2]
            what = f"{list(self._met)[entries.streams[one]]!r} at {entries.stamps[one]}"
            lines = f"lines {entries.lines[one]} and {entries.lines[other]}"
            raise InputError(f"{lines} are duplicates: both give {what}. Keep one.")
