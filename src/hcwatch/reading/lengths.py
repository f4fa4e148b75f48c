"""Lengths of time as people write them."""

import math
import re
from dataclasses import dataclass

from hcwatch.errors import InputError

DAY = 86_400
_SECONDS = {
    "ms|milliseconds?": 1e-3,
    "s|secs?|seconds?": 1,
    "m|mins?|minutes?": 60,
    "h|hours?": 3600,
    "d|days?": DAY,
    "w|weeks?": 7 * DAY,
    "mo|months?": 365.25 / 12 * DAY,
    "y|years?": 365.25 * DAY,
}
_USUAL_STEPS = [
    *(count / 1000 for count in (1, 2, 5, 10, 20, 50, 100, 200, 250, 500)),
    *(count * unit for unit in (1, 60) for count in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 45, 90)),
    *(count * 3600 for count in (1, 2, 3, 4, 6, 8, 12, 24, 168)),
    *(count * 365.25 / 12 * DAY for count in (1, 3, 12)),
]


@dataclass(frozen=True)
class Length:
    """A time, or a bare number, which mostly counts rows."""

    length: float
    in_seconds: bool


def parse_length(given: object) -> Length | None:
    """Such as 24, 90min or a timedelta."""
    if hasattr(given, "total_seconds"):
        return Length(given.total_seconds(), in_seconds=True)
    if match := re.fullmatch(r"((?:\d[\d_]*\.?\d*|\.\d+)(?:e[+-]?\d+)?) *([a-z]*)", str(given).strip().lower()):
        length = float(match[1].replace("_", ""))
        if not match[2]:
            return Length(length, in_seconds=False)
        for spellings, seconds in _SECONDS.items():
            if re.fullmatch(spellings, match[2]):
                return Length(length * seconds, in_seconds=True)
    return None


def parse_every(every: object) -> Length | None:
    """None asks for a search, and "none", a length of 0, for a row at each time stamp."""
    if every is None or str(every).lower() in ("auto", "none"):
        return None if every is None or str(every).lower() == "auto" else Length(0, in_seconds=False)
    if (length := parse_length(every)) and 0 < length.length < 1e18:
        return length
    raise InputError(f"every is {every!r}; it must be a time such as 30s, 15min or 1d, or none.")


def parse_wait(wait: object) -> Length:
    length = parse_length(0 if wait is None else wait)
    if length and 0 <= length.length < math.inf and (length.in_seconds or length.length % 1 == 0):
        return length
    raise InputError(f"wait is {wait!r}; it must be a whole number of rows, or a time such as 10min.")


def rounded_step(step: float, ticks_a_second: float) -> float:
    """The usual spacing of readings that is within 1 % of this one, if there is one. NaN ticks are no time."""
    ticks = 1 if math.isnan(ticks_a_second) else ticks_a_second
    nearest = ticks * min(_USUAL_STEPS, key=lambda usual: abs(usual * ticks - step))
    return nearest if abs(nearest / step - 1) < 0.01 else step
