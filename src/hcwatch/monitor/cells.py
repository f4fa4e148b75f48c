"""Numbers and time stamps as people write them."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from typing import Any

from dateutil import parser as dates

from hcwatch.errors import InputError

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "none", "nil", "missing", "\\n", "-", "--", "–", "—", ".", "?"}  # fmt: skip  # noqa: RUF001
_LOOK_ALIKES = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?")
    for mark, other in [".,", ",."]
}
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d\d)(?!\d)")
_TIME_LIKE = re.compile(
    r"\d+([./-])\d+\1\d+|\d:\d\d|^\d{4}-(\d\d|W\d\d)$|\d.*[A-Za-z]{3}.*\d|^[A-Za-z]{3,9}\.?[ -]\d+,? ?\d*$|^\d{8}T"
)


def is_missing(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and cell.strip().lower() in _MISSING)


def to_float(cell: Any, decimal: str) -> float | None:
    """NaN for a missing value, and None for text."""
    if is_missing(cell):
        return math.nan
    if isinstance(cell, str):
        cell = cell.translate(_LOOK_ALIKES).strip()
        if grouped := _GROUPED[decimal].fullmatch(cell):
            cell = cell.replace(grouped[1], "")
        elif decimal == "," and "." in cell:
            return None
        cell = cell.replace(decimal, ".")
    try:
        return float(cell)
    except (TypeError, ValueError):
        return None


def is_number(cell: Any) -> bool:
    return not is_missing(cell) and any(to_float(cell, mark) is not None for mark in ".,")


def decimal_mark(cells: Iterable[Any], delimiter: str | None) -> str:
    """Settled by the first number that can be read only one way."""
    doubtful, whole = "", False
    for cell in cells:
        if not isinstance(cell, str) or is_missing(cell):
            continue
        by_point, by_comma = to_float(cell, "."), to_float(cell, ",")
        if (by_point is None) != (by_comma is None):
            return "." if by_comma is None else ","
        doubtful = cell if by_point != by_comma and "," not in doubtful else doubtful
        whole |= by_point is not None and by_point == by_comma
    if "," in doubtful or (doubtful and whole and delimiter == ";"):
        raise InputError(f"{doubtful!r} may have a decimal mark or a thousands mark. Pass --decimal . or --decimal ,")
    return "."


def _moment(cell: Any, day_first: bool = False) -> datetime | None:
    if isinstance(cell, date):
        return cell if isinstance(cell, datetime) else datetime.combine(cell, time())
    text = str(cell).translate(_LOOK_ALIKES).strip()
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        if not _TIME_LIKE.search(text):
            return None
    try:
        return dates.parse(text, default=datetime(2000, 1, 1), dayfirst=day_first and bool(_DAY_AND_MONTH.search(text)))
    except (ValueError, OverflowError):
        return None


def is_time(cell: Any) -> bool:
    return not is_missing(cell) and not is_number(cell) and _moment(cell) is not None


@dataclass(frozen=True)
class Clock:
    """How one column spells its time stamps."""

    numeric: bool
    day_first: bool
    whole_days: bool
    decimal: str

    @classmethod
    def of(cls, cells: list[Any], decimal: str, date_order: str | None) -> "Clock":
        cells = [cell for cell in cells if not is_missing(cell)]
        compact_dates = all(re.fullmatch(r"(19|20)\d{6}", str(cell).strip()) and _moment(cell) for cell in cells)
        numeric = bool(cells) and is_number(cells[0]) and not compact_dates
        found = [match for cell in cells if not numeric and (match := _DAY_AND_MONTH.match(str(cell).strip()))]
        if found and not date_order:
            orders = ("dmy" if int(m[1]) > 12 or m[2] == "." else "mdy" if int(m[3]) > 12 else None for m in found)
            if not (date_order := next(filter(None, orders), None)):
                raise InputError(
                    f"{found[0].string!r} may begin with the day or the month. Pass --date-order dmy or mdy."
                )
        moments = (_moment(cell) for cell in cells[:200] if not numeric)
        whole_days = all(moment.time() == time() for moment in moments if moment)
        return cls(numeric, date_order == "dmy", whole_days, decimal)

    def read(self, cell: Any) -> datetime | float | None:
        if self.numeric:
            number = to_float(cell, self.decimal)
            if number is None or not math.isfinite(number):
                return None
            return (
                int(cell) if re.fullmatch(r"\s*\d+\s*", str(cell)) else int(number) if number.is_integer() else number
            )
        parts = _DAY_AND_MONTH.match(str(cell).strip())
        if parts and int(parts[3 if self.day_first else 1]) > 12:
            return None  # dateutil would swap the two without a word
        return _moment(cell, self.day_first)

    def spell(self, stamp: datetime | float) -> str | float:
        if not isinstance(stamp, datetime):
            return stamp
        return stamp.date().isoformat() if self.whole_days and stamp.time() == time() else stamp.isoformat()


def position(stamp: datetime | float) -> float:
    """Seconds for a date, with no zone read as UTC; a number as it is."""
    return stamp.replace(tzinfo=stamp.tzinfo or UTC).timestamp() if isinstance(stamp, datetime) else stamp
