"""What the monitor reports."""

from dataclasses import dataclass
from typing import Any, Self

from hcwatch.monitor.options import Options


@dataclass(frozen=True)
class Change:
    """`before` and `after` are means in the stream's own units. For the kind `variance` they are standard deviations,
    for `counter` the rises from one row to the next, and for `silent` the shares of rows that have a value."""

    stream: str
    kind: str
    direction: str
    before: float
    after: float
    size: float
    size_se: float

    @classmethod
    def of(cls, stream: str, kind: str, before: float, after: float, error: float) -> Self:
        size = float(after - before)
        return cls(stream, kind, "up" if size > 0 else "down", float(before), float(after), size, float(error))

    def passes(self, options: Options, deviation: float, errors: float = 0) -> bool:
        """Whether it passes the least change that matters by so many standard errors."""
        unit = abs(self.before) / 100 if options.min_change_in_percent else deviation
        return abs(self.size) - errors * self.size_se >= (options.min_change or 0) * unit


@dataclass(frozen=True)
class Alarm:
    row: int
    time: Any
    streams: list[str]
    start_row: int
    start_time: Any
    changes: list[Change]
