"""A file or a pipe as batches of rows by streams, with their time stamps."""

import itertools
import math
import sys
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hcwatch.errors import InputError, suggest
from hcwatch.monitor import delimited
from hcwatch.monitor.cells import Clock, decimal_mark, is_missing, is_number, is_time, position, to_float
from hcwatch.monitor.delimited import Line
from hcwatch.monitor.diagnosis import listed
from hcwatch.monitor.inputs import positions

MAX_LONG_CELLS = 10**8
_TIME_NAMES = {"time", "timestamp", "date", "datetime", "t", "index", "row", "step", "unnamed: 0", ""}


@dataclass(frozen=True)
class Layout:
    """What the user said about the file; the rest is found out."""

    time_column: str | None = None
    stream_column: str | None = None
    value_column: str | None = None
    columns: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_order: str | None = None


class Batch(NamedTuple):
    times: list[Any]  # None without a time column
    values: np.ndarray


def _parquet_chunks(path: Path) -> tuple[list[str], Iterator[list[Line]]]:
    import polars as pl

    def chunks(frame: pl.DataFrame) -> Iterator[list[Line]]:
        for start in range(0, len(frame), size := max(10**5 // frame.width, 100)):
            yield [Line(number, row) for number, row in enumerate(frame.slice(start, size).rows(), start + 1)]

    try:
        with path.open("rb") as file:
            frame = pl.read_parquet(file)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise InputError(f"this Parquet file is truncated or damaged: {error}") from None
    return frame.columns, chunks(frame)


class Sheet:
    """Errors and notes count a text file's lines from 1, as an editor does."""

    def __init__(self, name: str, layout: Layout, rows_to_wait_for: int, only: list[str] | None = None) -> None:
        """`only` reads just those streams, of the ones that there are."""
        self.notes: list[str] = []
        self._layout, self._delimiter = layout, layout.delimiter
        source: Any = sys.stdin.buffer if name == "-" else Path(name).open("rb")  # noqa: SIM115
        if name != "-" and Path(name).is_file() and source.peek(4).startswith(b"PAR1"):
            header, self._chunks = _parquet_chunks(Path(name))
            self._sample, self._width = next(self._chunks, []), len(header)
            self._header: list[str] | None = header
        else:
            self._open_text(source, rows_to_wait_for)
        if not self._sample:
            raise InputError("found no rows of data.")
        labels = self._header or [""] * self._width
        self._columns = [unicodedata.normalize("NFC", label) or str(k) for k, label in enumerate(labels)]
        self._is_long = bool(layout.stream_column or layout.value_column)
        self._time = self._find(layout.time_column, "--time-column") if layout.time_column else self._guess_time()
        self._kept = self._long_columns() if self._is_long else self._wide_columns()
        self.all_names = [self._columns[k] for k in self._kept]
        if only and not self._is_long:
            self._kept = [self._kept[k] for k in positions(only, self.all_names, "the baseline")]
        cells = (row.cells[k] for row in self._full_rows for k in self._kept)
        self._decimal = layout.decimal or decimal_mark(cells, self._delimiter)
        self.clock = None if self._time is None else Clock.of(self._cells(self._time), self._decimal, layout.date_order)
        self.names = [self._columns[k] for k in self._kept]
        self.batches = self._pivoted() if self._is_long else self._wide_batches()

    def _open_text(self, source: BufferedIOBase, rows_to_wait_for: int) -> None:
        chunks, lines = delimited.text_chunks(source, self._layout.encoding, self.notes), []
        for chunk in chunks:
            lines += chunk
            if sum(any(map(str.isdigit, line.cells)) for line in lines) > rows_to_wait_for:
                break
        if not lines:
            raise InputError("it is empty.")
        self._delimiter = delimiter = self._delimiter or delimited.guess_delimiter(lines)
        rows = delimited.split(lines, delimiter)
        self._width = delimited.usual_width(rows)
        self._header, first = delimited.find_header(rows, self._layout.header)
        if self._width == 2 and first and not self._header and delimiter == "," and not self._layout.delimiter:
            raise InputError("its commas may be delimiters or decimal marks. Pass --delimiter , or --delimiter ';'")
        if skipped := first - (self._header is not None):
            self.notes.append(f"Skipped {skipped} lines of text before the data.")
        self._sample, self._chunks = rows[first:], (delimited.split(chunk, delimiter) for chunk in chunks)

    @property
    def _full_rows(self) -> Iterator[Line]:
        return (row for row in self._sample if len(row.cells) >= self._width)

    def _cells(self, column: int) -> list[Any]:
        return [row.cells[column] for row in self._full_rows if not is_missing(row.cells[column])]

    def _find(self, name: str, option: str, among: list[str] | None = None) -> int:
        names, name = among or self._columns, unicodedata.normalize("NFC", name)
        if name not in names:
            raise InputError(f"{option} names {name!r}, but there are only {listed(names)}.{suggest(name, names)}")
        return names.index(name)

    def _guess_time(self) -> int | None:
        for k, name in enumerate(self._columns):
            first = next((row.cells[k] for row in self._full_rows if not is_missing(row.cells[k])), None)
            if name not in self._layout.exclude and is_time(first):
                return k
        name = self._columns[0]
        if (
            self._header
            and self._header[0].lower() in _TIME_NAMES
            and name not in self._layout.exclude + self._layout.columns
        ):
            numbers = np.array([to_float(cell, ".") for cell in self._cells(0)], float)
            if (
                (len(numbers) > 1
                and np.all(np.diff(numbers) > 0))
                or self._header[0].lower().startswith(("time", "date"))
            ):
                self.notes.append(f"Column {name!r} is taken for the time; --columns or --time-column says otherwise.")
                return 0
        return None

    def _chosen(self, names: list[str]) -> list[int]:
        excluded = {self._find(name, "--exclude", names) for name in self._layout.exclude}
        wanted = {self._find(name, "--columns", names) for name in self._layout.columns} or range(len(names))
        return sorted(set(wanted) - excluded)

    def _wide_columns(self) -> list[int]:
        kept, texts = [], []
        for k in self._chosen(self._columns):
            present = (row.cells[k] for row in self._full_rows if not is_missing(row.cells[k]))
            first = next(present, None)
            if k == self._time or (first is None and k == self._width - 1 and not (self._header or [""])[-1]):
                continue
            is_text = first is not None and not is_number(first) and not any(map(is_number, present))
            (texts if is_text and not self._layout.columns else kept).append(k)
        if texts:
            self.notes.append(f"Left out, as they hold no numbers: {listed([self._columns[k] for k in texts])}.")
        if not kept:
            raise InputError("found no columns of numbers.")
        positions([], [self._columns[k] for k in kept], "the file")
        return kept

    def _long_columns(self) -> list[int]:
        layout = self._layout
        if not (layout.stream_column and layout.value_column) or self._time is None:
            raise InputError("a long file needs --time-column, --stream-column and --value-column.")
        self._stream = self._find(layout.stream_column, "--stream-column")
        return [self._find(layout.value_column, "--value-column")]

    def _data_chunks(self) -> Iterator[list[Line]]:
        for chunk in itertools.chain([self._sample], self._chunks):
            rows = []
            for row in chunk:
                cells = row.cells
                if len(cells) == self._width and not (self._header and str(cells[-1]).strip() == self._header[-1]):
                    rows.append(row)
                elif [str(cell).strip() for cell in cells[: self._width]] == self._header or (
                    len(cells) < self._width and not any(is_number(cell) or is_time(cell) for cell in cells)
                ):
                    self.notes.append(f"Skipped line {row.number}, which is text.")
                elif len(cells) >= self._width and not any(map(str.strip, cells[self._width :] or [])):
                    rows.append(row)
                else:
                    raise InputError(f"line {row.number} has {len(cells)} fields, and the others have {self._width}.")
            if rows:
                yield rows

    def _numbers(self, rows: list[Line]) -> np.ndarray:
        cells = [[row.cells[k] for k in self._kept] for row in rows]
        values = np.empty((len(rows), len(self._kept)))
        for index, row in enumerate(cells):
            try:
                if self._decimal == ".":
                    values[index] = row
                    continue
            except (TypeError, ValueError):
                pass
            numbers = [to_float(cell, self._decimal) for cell in row]
            if None in numbers:
                k = numbers.index(None)
                place = f"line {rows[index].number}, column {self._columns[self._kept[k]]!r}"
                raise InputError(
                    f"{place}: {row[k]!r:.60} is not a number. Correct it, empty it, or --exclude the column."
                )
            values[index] = numbers
        return values

    def _stamp(self, row: Line) -> Any:
        assert self.clock and self._time is not None
        if (stamp := self.clock.read(row.cells[self._time])) is None:
            raise InputError(
                f"line {row.number}: {row.cells[self._time]!r:.60} is not a time like the others in {self._columns[self._time]!r}."
            )
        return stamp

    def _wide_batches(self) -> Iterator[Batch]:
        latest = -math.inf
        for rows in self._data_chunks():
            times = [self._stamp(row) if self.clock else None for row in rows]
            for row, stamp in zip(rows, times, strict=True):
                if stamp is not None and position(stamp) <= latest:
                    problem = (
                        "repeats the one before. Keep one row a time, or for a long file pass --stream-column and --value-column"
                        if position(stamp) == latest
                        else "is out of order. Sort the rows, oldest first"
                    )
                    raise InputError(f"line {row.number}: the time {stamp} {problem}.")
                latest = latest if stamp is None else position(stamp)
            yield Batch(times, self._numbers(rows))

    def _pivoted(self) -> Iterator[Batch]:
        """Reads to the end, since the rows may come in any order."""
        stamps: dict[Any, Any] = {}
        lines, times, streams, numbers = [], [], [], []
        for rows in self._data_chunks():
            for row in rows:
                cell = row.cells[self._time]
                stamps[cell] = stamps[cell] if cell in stamps else self._stamp(row)
                lines.append(row.number)
                times.append(position(stamps[cell]))
                streams.append(unicodedata.normalize("NFC", str(row.cells[self._stream]).strip()))
            numbers.append(self._numbers(rows)[:, 0])
        (moments, row_of), (names, column_of) = (np.unique(each, return_inverse=True) for each in (times, streams))
        if len(moments) * len(names) > MAX_LONG_CELLS:
            raise InputError(
                f"{len(moments):,} times by {len(names):,} streams is past the limit of {MAX_LONG_CELLS:,} cells."
            )
        chosen, by_position = (self._chosen(names.tolist()), {position(stamp): stamp for stamp in stamps.values()})
        place = row_of * len(names) + column_of
        order = np.argsort(place, kind="stable")
        for k in np.flatnonzero((np.diff(place[order]) == 0) & np.isin(column_of[order[1:]], chosen))[:1]:
            one, other = order[k], order[k + 1]
            raise InputError(
                f"lines {lines[one]} and {lines[other]} are duplicates: both give {streams[one]!r} at {by_position[times[one]]}. Keep one."
            )
        values = np.full((len(moments), len(names)), np.nan)
        values[row_of, column_of] = np.concatenate(numbers)
        self.names = self.all_names = names[chosen].tolist()
        return iter([Batch([by_position[moment] for moment in moments.tolist()], values[:, chosen])])
