"""Bad lines: each is skipped with a warning, or the first stops the reading."""

import math
import zlib
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from hcwatch.errors import InputError

_TOLERATED_SHARE = 0.1
_MANY = 25  # bad rows beyond that share
_MOST_NAMED, _MOST_REMEMBERED = 20, 10_000


@dataclass
class SkipRecord:
    """What is kept from one reading of a growing table to the next."""

    count: int = 0
    excess: float = 0.0  # a CUSUM: each bad line adds 1, and every line takes off _TOLERATED_SHARE
    marks: list[int] = field(default_factory=list)  # digests of the latest faults
    streams: list[str] = field(default_factory=list)  # those that had a bad cell


class Skips:
    """If it is `strict`, readers give the rows before the first bad line, and then `stop_if_due` raises."""

    def __init__(self, notes: list[str], strict: bool, record: SkipRecord | None = None) -> None:
        self.notes, self.strict, self.record = notes, strict, record or SkipRecord()
        self.count = 0  # of this reading's bad lines
        self.stop_line = math.inf
        self._first, self._known = "", Counter[int]()
        self._uncounted: set[int] = set()
        self._counted_until: int | None = None
        self._has_many = False

    def expect_old_lines(self) -> None:
        """The faults of earlier readings may come again, and are not reported twice."""
        self._known = Counter(self.record.marks)

    def add(self, line: int, fault: str, advice: str, mark: Any, stream: str | None = None) -> None:
        """`mark` tells the fault from others, wherever it stands in the file. With a `stream`, only a cell is bad."""
        digest = zlib.crc32(repr(mark).encode(errors="replace"))
        if self._known[digest] > 0:
            self._known[digest] -= 1
            return
        if stream is not None and stream not in self.record.streams:
            self.record.streams.append(stream)
        if self.strict:
            if line < self.stop_line:
                self.stop_line, self._first = line, f"{fault}. {advice}".strip()
            return
        self._first = self._first or f"{fault}. {advice}".strip()
        self.record.marks.append(digest)
        if line not in self._uncounted:
            self._uncounted.add(line)
            self.count, self.record.count = self.count + 1, self.record.count + 1
        if self.count <= _MOST_NAMED:
            self.notes.append(f"Skipped a {'row' if stream is None else 'cell'}: {fault}.")
        elif self.count == _MOST_NAMED + 1:
            self.notes.append("Further bad rows are counted, and not named.")

    def stop_if_due(self) -> None:
        if self.stop_line < math.inf:
            raise InputError(self._first)

    def tally(self, first_line: int, last_line: int, lines_a_row: int) -> None:
        """Weigh the bad lines so far against all that were read."""
        record, most = self.record, max(_MANY, 3 * lines_a_row)
        previous = first_line if self._counted_until is None else self._counted_until
        for line in [*sorted(self._uncounted), None]:
            reached = max(previous, last_line if line is None else line)
            record.excess, previous = max(record.excess - _TOLERATED_SHARE * (reached - previous), 0), reached
            if line is not None:
                self._has_many |= record.excess + 1 > most
                record.excess = min(record.excess + 1, most)
        self._uncounted, self._counted_until = set(), previous
        del record.marks[:-_MOST_REMEMBERED]

    def refuse_many(self) -> None:
        if self._has_many:
            raise InputError(
                f"too many of its rows are bad: {self.count:,} were skipped in whole or part. The first: {self._first}"
            )
