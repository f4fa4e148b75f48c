"""Time stamps as people write them."""

import math
import re
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from typing import Any, Self

from dateutil import parser as dates

from hcwatch.errors import InputError
from hcwatch.reading.cells import is_missing, is_number, tidy, to_float
from hcwatch.reading.lengths import DAY

Stamp = datetime | float
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d\d)(?!\d)")
# dateutil finds a date in almost anything, so it is asked only about these.
_TIME_LIKE = re.compile(
    r"\d+([./-])\d+\1\d+|\d:\d\d|^\d{4}-\d\d$|\d.*[A-Za-z]{3}.*\d|^[A-Za-z]{3,9}\.?[ -]\d+,? ?\d*$|^\d{8}T"
)
_FURTHER_FIELDS = re.compile(r":\d\d([.,]\d+)?[,;|\t](?!\d+$|\d+ ?[Z+-]| )")  # dateutil would take them for a zone
_TIME_OF_DAY = re.compile(r"(\d{1,6}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?", re.IGNORECASE)
_EXCEL_DAY_0 = datetime(1899, 12, 30)
_ZONE_IN_WORDS = re.compile(r" ?(\([^\d()][^()]*\)|\[[A-Z][\w/+-]*\]| [A-Z][a-z]+/[A-Z][\w/-]+)$")
_BEFORE_AN_OFFSET = re.compile(r"(?<![A-Za-z])(?:GMT|UTC) ?(?=[+-]\d)")  # dateutil would reverse the offset
_DEFAULT_DAY = datetime(2000, 1, 1)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EPOCH_SECONDS = (6e8, 4.2e9)  # 1989 to 2103
_SECOND_PASS = 0.04  # seconds


def _zone(name: str | None, offset: int | None) -> timezone | None:
    """A name such as CST means several zones, so only an offset counts."""
    return None if offset is None else timezone(timedelta(seconds=offset))


def with_a_fixed_offset(stamp: datetime) -> datetime:
    """Arithmetic on it is then that of real time, and only a stamp without an offset needs its `fold`."""
    offset = stamp.utcoffset()
    return stamp if offset is None else stamp.replace(tzinfo=timezone(offset), fold=0)


def _moment(cell: Any, day_first: bool = False) -> datetime | None:
    if isinstance(cell, date):
        return with_a_fixed_offset(cell) if isinstance(cell, datetime) else datetime.combine(cell, time())
    text = tidy(cell)
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        if not _TIME_LIKE.search(text) or _FURTHER_FIELDS.search(text):
            return None
    if (elapsed := time_of_day(text)) is not None:
        return _DEFAULT_DAY + elapsed
    text = _BEFORE_AN_OFFSET.sub("", _ZONE_IN_WORDS.sub("", text))
    try:
        day_first = day_first and bool(_DAY_AND_MONTH.search(text))
        return dates.parse(text, default=_DEFAULT_DAY, dayfirst=day_first, tzinfos=_zone)
    except (ValueError, ArithmeticError):
        return None


def is_time(cell: Any) -> bool:
    return not is_missing(cell) and not is_number(cell) and _moment(cell) is not None


def time_of_day(cell: Any) -> timedelta | None:
    """A spreadsheet's hours may go on past 24."""
    if not (match := _TIME_OF_DAY.fullmatch(tidy(cell))):
        return None
    hours, minutes, seconds, half = int(match[1]), int(match[2]), float((match[3] or "0").replace(",", ".")), match[4]
    if minutes >= 60 or seconds >= 61 or (hours > 24 and (half or not match[3])):
        return None
    if half:
        hours = hours % 12 + 12 * (half.lower() == "p")
    return timedelta(hours=hours, minutes=minutes, seconds=seconds)


def _from_serial(days: float, slack: float) -> datetime | None:
    """On a whole second or minute, if that is what was rounded to `days`."""
    seconds = days * DAY
    for unit, tolerance in [(1, 1e-3), (60, slack), (1, slack)]:
        if abs(seconds - unit * round(seconds / unit)) <= tolerance:
            seconds = unit * round(seconds / unit)
            break
    try:
        return _EXCEL_DAY_0 + timedelta(milliseconds=round(1000 * seconds))
    except OverflowError:
        return None


def unspelt(time: str | Stamp) -> Stamp:
    """The inverse of `Clock.spell`."""
    return datetime.fromisoformat(time) if isinstance(time, str) else time


def position(stamp: Stamp) -> float:
    """What stamps are ordered by: seconds for a date, with no zone read as UTC; a number as it is.

    The second pass of a repeated hour is squeezed into the hour's last _SECOND_PASS seconds.
    """
    if not isinstance(stamp, datetime):
        return stamp
    seconds = stamp.replace(tzinfo=stamp.tzinfo or UTC).timestamp()
    if not stamp.fold:
        return seconds
    rest_of_the_hour = 3600 - seconds % 3600
    return seconds + rest_of_the_hour * (1 - _SECOND_PASS / 3600)


def ticks_a_second(stamp: Stamp) -> float:
    """Of its `position`. A number is a time if it counts seconds to nanoseconds since 1970; otherwise this is NaN."""
    if isinstance(stamp, datetime):
        return 1
    low, high = _EPOCH_SECONDS
    return next((ticks for ticks in (1, 1e3, 1e6, 1e9) if low * ticks <= stamp <= high * ticks), math.nan)


def as_date(stamp: Stamp) -> datetime | None:
    if isinstance(stamp, datetime):
        return stamp
    ticks = ticks_a_second(stamp)
    return None if math.isnan(ticks) else _EPOCH + timedelta(seconds=stamp / ticks)


def local_position(stamp: Stamp, zone: tzinfo | None) -> float:
    """As `position`, but on the local clock: that of the zone, or else the one that the stamp shows."""
    if not isinstance(stamp, datetime):
        moment = as_date(stamp) if zone else None
        offset = moment.astimezone(zone).utcoffset() if moment else None
        return stamp + offset.total_seconds() * ticks_a_second(stamp) if offset else stamp
    if zone and stamp.tzinfo and 1 < stamp.year < 9999:
        stamp = stamp.astimezone(zone)
    return stamp.replace(tzinfo=UTC).timestamp()


def _date_order(cells: list[Any]) -> str | None:
    matches = [match for cell in cells if (match := _DAY_AND_MONTH.match(tidy(cell)))]
    for match in matches:
        if int(match[1]) > 12 or int(match[3]) > 12:
            return "dmy" if int(match[1]) > 12 else "mdy"
    if matches and matches[0][2] != ".":
        raise InputError(f"{matches[0].string!r} may begin with the day or the month. Pass --date-order dmy or mdy.")
    return "dmy" if matches else None


@dataclass(frozen=True)
class Clock:
    """How one column spells its time stamps."""

    numeric: bool
    day_first: bool
    whole_days: bool
    decimal: str
    serial_slack: float | None = None  # for Excel's serial dates: the seconds that their last digit may be off by

    @classmethod
    def of(cls, cells: list[Any], decimal: str, date_order: str | None) -> Self:
        compact_dates = all(re.fullmatch(r"(19|20)\d{6}", tidy(cell)) and _moment(cell) for cell in cells)
        if not compact_dates and 2 * sum(map(is_number, cells[:9])) > len(cells[:9]):
            return cls(True, False, False, decimal)
        whole_days = all(moment.time() == time() for moment in map(_moment, cells[:200]) if moment)
        return cls(False, (date_order or _date_order(cells)) == "dmy", whole_days, decimal)

    def as_serial(self, cells: list[Any]) -> Self:
        digits = max(len(tidy(cell).replace(",", ".").partition(".")[2].rstrip("0")) for cell in cells)
        return replace(self, numeric=False, whole_days=digits == 0, serial_slack=0.51 * DAY / 10**digits)

    def read(self, cell: Any) -> Stamp | None:
        if self.serial_slack is not None and (days := to_float(cell, self.decimal)) is not None:
            return _from_serial(days, self.serial_slack) if abs(days) < 1e7 else None
        if self.numeric:
            if tidy(cell).isdecimal() and len(tidy(cell)) < 100:
                return int(tidy(cell))  # a float would round nanoseconds
            number = to_float(cell, self.decimal)
            return number if number is not None and math.isfinite(number) else None
        parts = _DAY_AND_MONTH.match(tidy(cell))
        if parts and int(parts[3 if self.day_first else 1]) > 12:
            return None  # dateutil would swap the two without a word
        return _moment(cell, self.day_first)

    def spell(self, stamp: Stamp) -> str | float:
        if not isinstance(stamp, datetime):
            return stamp
        return stamp.date().isoformat() if self.whole_days and stamp.time() == time() else stamp.isoformat()
