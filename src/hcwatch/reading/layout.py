"""What the user says about a table, and what one reading of it leaves for the next."""

import unicodedata
from dataclasses import dataclass, field
from typing import Any

from hcwatch.errors import InputError, listed, suggest
from hcwatch.reading.clock import Clock
from hcwatch.reading.queue import Backlog
from hcwatch.reading.skips import SkipRecord
from hcwatch.reading.slots import Slots
from hcwatch.reading.zones import RepeatedHour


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
    sheet: str | None = None
    serial_dates: bool | None = None
    timezone: str | None = None
    every: str | None = None
    wait: str | None = None

    @property
    def is_long(self) -> bool:
        return bool(self.stream_column or self.value_column)

    def chosen(self, names: list[str]) -> list[int]:
        """The indices of the names that `columns` and `exclude` leave."""
        excluded = {find(name, "--exclude", names) for name in self.exclude}
        wanted = {find(name, "--columns", names) for name in self.columns} or range(len(names))
        return sorted(set(wanted) - excluded)

    def admits(self, name: str) -> bool:
        """Whether a stream that appears later is to be read."""
        is_listed = any(name.casefold() == each.casefold() for each in self.columns or [name])
        return is_listed and not any(name.casefold() == each.casefold() for each in self.exclude)


@dataclass(frozen=True)
class Bookmark:
    """The whole lines that were read of a text file."""

    size: int  # in bytes, unpacked
    lines: int
    digest: str


@dataclass(frozen=True)
class Place:
    """Where the reading of a growing table stopped, and its format, which a few new rows would not show."""

    streams: list[str]
    header: list[str] | None
    width: int
    delimiter: str | None
    decimal: str | None
    time_columns: list[str]
    clock: Clock | None
    bookmark: Bookmark | None
    waiting: list[str] | None  # the cells of a last line that had no line end
    backlog: Backlog = field(default_factory=Backlog)
    slots: Slots | None = None
    repeated_hour: RepeatedHour | None = None
    units: dict[str, str] = field(default_factory=dict)  # by stream; empty for plain numbers
    skipped: SkipRecord = field(default_factory=SkipRecord)
    records: str | None = None  # the format, if its lines name their own fields
    gone: list[str] = field(default_factory=list)  # the streams that no row waits for


def plain_name(name: Any) -> str:
    return unicodedata.normalize("NFC", " ".join(str(name).strip("\u200b").split()))


def find(name: str, option: str, names: list[str]) -> int:
    """The index of a name that the user gave, in any case if that is not ambiguous."""
    name = plain_name(name)
    if name in names:
        return names.index(name)
    alike = [k for k, each in enumerate(names) if each.casefold() == name.casefold()]
    if len(alike) != 1:
        raise InputError(f"{option} names {name!r}, but there are only {listed(names)}.{suggest(name, names)}")
    return alike[0]


def find_each(text: str, option: str, names: list[str]) -> list[int]:
    """The indices of names with commas between them, unless all that is one name."""
    is_one = plain_name(text).casefold() in map(str.casefold, names)
    return [find(name, option, names) for name in ([text] if is_one else text.split(","))]
