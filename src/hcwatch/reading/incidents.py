"""A file of known incidents: `first_row` and `last_row`, or `start` and `end` as times. Both ends are included."""

import itertools
import math
import re
from dataclasses import dataclass
from datetime import datetime, time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hcwatch.errors import InputError, listed, printable
from hcwatch.reading.cells import is_missing, tidy, to_float
from hcwatch.reading.clock import Clock, Stamp, as_date, local_position, position
from hcwatch.reading.delimited import TextLine, require_text, split, text_chunks
from hcwatch.reading.lengths import DAY
from hcwatch.reading.zones import zone_named

_MOST_BYTES, _MOST_INCIDENTS = 10**7, 10_000
_BY_ROWS, _BY_TIMES = ("first_row", "last_row"), ("start", "end")
NOT_AMONG = -1
_REMARK = re.compile(r"\s*(sep=|#(?!N/A|[A-Z/0]+[!?]|#+[,;\t]))")  # but not a spreadsheet's error, such as #REF!
_ENDINGS = re.compile(r"(\.watch)?(\.[A-Za-z]\w{0,6})?(\.(gz|bz2|xz|zst|zip))?$")


class End(NamedTuple):
    """`scale` is row, number, local or absolute. The last two are seconds, without and with an offset from UTC."""

    value: float
    scale: str


def _places(times: list[Any], scale: str, zone: str | None) -> np.ndarray:
    """Of rows' time stamps, on that scale."""
    if scale == "number":
        if any(isinstance(stamp, datetime) for stamp in times[:1]):
            raise InputError("the incidents' times are plain numbers, and the rows have dates. Write them as dates.")
        return np.array([position(stamp) for stamp in times], float)
    dates = [as_date(stamp) for stamp in times]
    if None in dates:
        raise InputError("the incidents have dates, and the rows' time stamps are plain numbers.")
    own = zone_named(zone) if zone else None
    if scale == "local":
        return np.array([local_position(date, own) for date in dates if date])
    return np.array([position(date.replace(tzinfo=date.tzinfo or own)) for date in dates if date])


@dataclass(frozen=True)
class KnownIncidents:
    spans: list[tuple[End, End]]
    notes: list[str]

    @property
    def are_timed(self) -> bool:
        return any(first.scale != "row" for first, _ in self.spans)

    def among(self, times: list[Any], first_row: int, zone: str | None = None) -> np.ndarray:
        """For each incident, the first and the last of these rows that it covers, or NOT_AMONG twice."""
        if self.are_timed and None in times[:1]:
            raise InputError("the incidents have times, and the rows have none. Give first_row and last_row.")
        places = {"row": np.arange(len(times)) + first_row}
        scales = {end.scale for span in self.spans for end in span} - {"row"}
        places |= {scale: _places(times, scale, zone) for scale in scales}
        found = np.full((len(self.spans), 2), NOT_AMONG)
        for k, (first, last) in enumerate(self.spans):
            inside = np.flatnonzero((places[first.scale] >= first.value) & (places[last.scale] <= last.value))
            if len(inside):
                found[k] = first_row + inside[[0, -1]]
        return found

    def cover(self, times: list[Any], zone: str | None = None) -> np.ndarray:
        """For each of the first rows, whether it is in an incident."""
        covered = np.zeros(len(times), bool)
        for first, last in self.among(times, 0, zone):
            covered[max(first, 0) : last + 1] = True
        return covered


def _lines_of(path: Path) -> list[TextLine]:
    with path.open("rb") as file:
        content = file.read(_MOST_BYTES + 1)
    if len(content) > _MOST_BYTES:
        raise InputError(f"it has over {_MOST_BYTES / 1e6:g} MB, the limit.")
    if content.startswith(b"PAR1"):
        import polars as pl

        try:
            frame = pl.read_parquet(content, n_rows=_MOST_INCIDENTS + 1)
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
            raise InputError("it is a damaged Parquet file.") from None
        return [TextLine(number, list(cells)) for number, cells in enumerate([frame.columns, *frame.rows()], 1)]
    if content.startswith((b"PK\x03\x04", b"\x1f\x8b")):
        raise InputError("it is a workbook or is compressed. Save it as CSV or Parquet.")
    lines = [line for chunk in text_chunks(iter([content]), None, [], 0, None) for line in chunk]
    require_text(lines)
    lines = [line for line in lines if not _REMARK.match(line.cells)]
    header = next((k for k, line in enumerate(lines) if re.search("first.row|start", line.cells, re.IGNORECASE)), 0)
    if not lines:
        return []
    return split(lines[header:], next((mark for mark in "	;|," if mark in lines[header].cells), " "))


def _row(cell: Any) -> End | None:
    row = to_float(cell, ",") if "," in str(cell) and re.fullmatch(r"\d+,0{1,2}", tidy(cell)) else to_float(cell, ".")
    return End(row, "row") if row is not None and row >= 0 and float(row).is_integer() else None


def _time(cell: Any, clock: Clock, is_last: bool) -> End | None:
    """A day without a time of day lasts until its end."""
    stamp: Stamp | None = clock.read(cell)
    if not isinstance(stamp, datetime):
        date = None if stamp is None else as_date(stamp)
        return None if stamp is None else End(position(date), "absolute") if date else End(stamp, "number")
    is_a_day = not isinstance(cell, datetime) and ":" not in str(cell) and stamp.time() == time()
    return End(position(stamp) + (DAY - 1e-6) * (is_last and is_a_day), "absolute" if stamp.tzinfo else "local")


def _of_the_recording(lines: list[TextLine], header: list[str], own: list[str], notes: list[str]) -> list[TextLine]:
    """One file may serve many recordings, if a column has their names. `own` are those that this one goes by."""
    for name, (column, title) in itertools.product(own, enumerate(header)):
        names = [tidy(line.cells[column]) for line in lines]
        if title not in (*_BY_ROWS, *_BY_TIMES) and name in names and (title == "recording" or not name.isdecimal()):
            return [line for line, each in zip(lines, names, strict=True) if each == name]
    if "recording" in header and len({tidy(line.cells[header.index("recording")]) for line in lines}) > 1:
        notes.append(f"It lists no incident of the recording {own[0]!r}.")
        return []
    return lines


def _read(path: Path, names: list[str], date_order: str | None) -> KnownIncidents:
    lines, notes = _lines_of(path), list[str]()
    header = [re.sub(r"[ -]", "_", tidy(cell).lower()) for cell in lines[0].cells] if lines else []
    titles = next((pair for pair in (_BY_ROWS, _BY_TIMES) if set(pair) <= set(header)), None)
    if titles is None:
        found = f"its columns are {listed(header)}" if header else "it is empty"
        raise InputError(f"it needs the columns first_row and last_row, or start and end; {found}.")
    body = [line._replace(cells=[*line.cells, *[""] * len(header)]) for line in lines[1:]]
    body = _of_the_recording([line for line in body if not all(map(is_missing, line.cells))], header, names, notes)
    if len(body) > _MOST_INCIDENTS:
        raise InputError(f"it has over {_MOST_INCIDENTS:,} incidents, the limit.")
    pairs = [[line.cells[header.index(title)] for title in titles] for line in body]
    given = [cell for pair in pairs for cell in pair if not is_missing(cell)]
    clock, spans = Clock.of(given, ".", date_order) if titles == _BY_TIMES and given else None, []
    for line, (first_cell, last_cell) in zip(body, pairs, strict=True):
        first = _time(first_cell, clock, is_last=False) if clock else _row(first_cell)
        last = _time(last_cell, clock, is_last=True) if clock else _row(last_cell)
        if first and is_missing(last_cell):  # it has not ended
            last = End(math.inf, first.scale)
        if not (first and last):
            title, cell = (titles[1], last_cell) if first else (titles[0], first_cell)
            wanted = "a time" if titles == _BY_TIMES else "a whole number from 0"
            raise InputError(f"line {line.number}: {title} is {cell!r:.60}; it must be {wanted}.")
        if first.scale == last.scale and last.value < first.value:
            raise InputError(f"line {line.number}: {titles[1]} is before {titles[0]}.")
        spans.append((first, last))
    return KnownIncidents(list(dict.fromkeys(spans)), notes)


def name_of_recording(path: str) -> str:
    """Its file's name, without the endings of its format, and without `.watch`."""
    return _ENDINGS.sub("", Path(path).name, count=1) or "recording"


def read_incidents(path: str, names: list[str], date_order: str | None = None) -> KnownIncidents:
    try:
        return _read(Path(path), names, date_order)
    except InputError as error:
        raise InputError(f"{printable(path)}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {printable(path)}: {error.strerror}.") from None
