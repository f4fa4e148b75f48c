"""Days on which rows are neither learnt from nor watched."""

import functools
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np

from hcwatch.errors import InputError, printable
from hcwatch.reading.clock import Clock, is_time
from hcwatch.reading.delimited import text_chunks

_DAY_0 = date(1970, 1, 1).toordinal()
_MOST_BYTES = 10**7
_CODE = re.compile(r"([A-Za-z]{2,4})(?:[-_/](\w+))?")


@functools.lru_cache(maxsize=256)
def _public_holidays(code: str, year: int) -> frozenset[int]:
    import holidays

    country, _, region = code.partition("-")
    try:
        days = holidays.country_holidays(country, region or None, years=year)
    except NotImplementedError as error:
        raise InputError(f"holidays is {code!r}, which is no file, and: {str(error).rstrip('.')}.") from None
    return frozenset(day.toordinal() - _DAY_0 for day in days)


@dataclass(frozen=True)
class Holidays:
    code: str  # of a country and perhaps a region, or empty
    days: list[int]  # counted from 1970

    def among(self, days: np.ndarray) -> np.ndarray:
        closed = set(self.days)
        if self.code:
            dates = days[np.abs(days) < 10**5].astype(np.int64).astype("datetime64[D]")
            for year in np.unique(dates.astype("datetime64[Y]")).astype(int).tolist():
                closed |= _public_holidays(self.code, 1970 + year)
        return np.isin(days, list(closed))


def _first_date_in(line: str) -> str | None:
    """Whatever else the line has, such as the day's name."""
    cells = [line.strip(), *re.split(r'[,;|\t"]', line), *line.split()]
    return next((each.strip() for each in cells if is_time(each) or re.fullmatch(r"(19|20)\d{6}", each)), None)


def _cells_in(path: Path) -> list[str]:
    """A first line without a date is a header, and # begins a comment."""
    with path.open("rb") as file:
        content = file.read(_MOST_BYTES + 1)
    if len(content) > _MOST_BYTES:
        raise InputError(f"it has over {_MOST_BYTES / 1e6:g} MB, the limit.")
    lines = [line for chunk in text_chunks(iter([content]), None, [], 0, None) for line in chunk]
    found = [(line, _first_date_in(line.cells.partition("#")[0])) for line in lines if line.cells.strip()[0] != "#"]
    if bad := next((line for line, cell in found[1:] if cell is None and line.cells.strip(",; \t")), None):
        raise InputError(f"line {bad.number}, {bad.cells!r:.60}, has no date.")
    if not (cells := [cell for _, cell in found if cell]):
        raise InputError("it has no dates.")
    return cells


def _days_of(cells: list[Any], date_order: str | None) -> list[int]:
    cells = [cell.astype("datetime64[D]").item() if isinstance(cell, np.datetime64) else cell for cell in cells]
    clock, days = Clock.of(cells, ".", date_order) if cells else None, set()
    for cell in cells:
        if not isinstance(stamp := clock and clock.read(cell), datetime):
            raise InputError(f"{cell!r:.60} is not a date.")
        days.add(stamp.toordinal() - _DAY_0)
    return sorted(days)


def holidays_from(given: Any, date_order: str | None = None) -> Holidays | None:
    """A country's code such as US or DE-BY, a file with a date on each line, or dates."""
    if given is None or isinstance(given, Holidays):
        return given
    if isinstance(country := getattr(given, "country", None), str) and not len(given):  # it fills itself on demand
        given = "-".join(filter(None, [country, given.subdiv]))
    try:
        if not isinstance(given, str | os.PathLike):
            return Holidays("", _days_of(list(given) if isinstance(given, Iterable) else [given], date_order))
        code = _CODE.fullmatch(str(given))
        if not code or Path(given).is_file():
            return Holidays("", _days_of(_cells_in(Path(given)), date_order))
    except InputError as error:
        raise InputError(f"holidays, {printable(given):.80}: {error}") from None
    except OSError as error:
        raise InputError(
            f"holidays, {printable(given)}: {error.strerror}. Give a file, or a code such as US."
        ) from None
    holidays = Holidays("-".join(part.upper() for part in code.groups() if part), [])
    _public_holidays(holidays.code, 2000)
    return holidays
