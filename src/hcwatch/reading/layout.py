"""What the user says about a table, and what one reading of it leaves for the next."""

import unicodedata
from dataclasses import dataclass
from typing import Any

from hcwatch.errors import InputError, listed, suggest
from hcwatch.reading.clock import Clock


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

    @property
    def is_long(self) -> bool:
        return bool(self.stream_column or self.value_column)

    def chosen(self, names: list[str]) -> list[int]:
        """The indices of the names that `columns` and `exclude` leave."""
        excluded = {find(name, "--exclude", names) for name in self.exclude}
        wanted = {find(name, "--columns", names) for name in self.columns} or range(len(names))
        return sorted(set(wanted) - excluded)


@dataclass(frozen=True)
class Bookmark:
    """The whole lines that were read of a text file."""

    size: int  # in bytes, unpacked
    lines: int
    digest: str


@dataclass(frozen=True)
class OpenRow:
    """The last time of a long file, while some streams have no value for it yet."""

    time: Any  # as `Clock.spell` gives it
    streams: list[str]
    values: list[float]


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
    open_row: OpenRow | None
    waiting: list[str] | None  # the cells of a last line that had no line end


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
