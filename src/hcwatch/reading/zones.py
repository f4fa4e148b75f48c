"""Time zones, and the hour that a local clock repeats in autumn."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from itertools import pairwise
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from dateutil import tz

from hcwatch.errors import InputError
from hcwatch.reading.clock import Stamp, position
from hcwatch.reading.lengths import DAY

_HOUR, _LAST_INSTANT, _HOURS_KEPT = 3600, 1e-3, 12
# One zone for each rule by which clocks are or were lately set back.
_RULES = (
    *(f"Europe/{city}" for city in ("London", "Berlin", "Helsinki", "Chisinau", "Moscow")),
    *(f"America/{city}" for city in ("New_York", "Mexico_City", "Havana", "Santiago", "Sao_Paulo", "Asuncion", "Nuuk")),
    *(f"Asia/{city}" for city in ("Jerusalem", "Beirut", "Tehran", "Amman")),
    *("Atlantic/Azores", "Africa/Cairo", "Africa/Casablanca", "Pacific/Auckland"),
    *("Australia/Sydney", "Australia/Lord_Howe"),
)


@functools.cache
def zone_named(name: str) -> tzinfo:
    """A name of the tz database in any case, or an offset such as +05:30."""
    try:
        if name[:1] in "+-":
            return time.fromisoformat(f"00:00{name}").tzinfo or UTC
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = {each.casefold(): each for each in available_timezones()}
    if name.casefold() in known:
        return ZoneInfo(known[name.casefold()])
    raise InputError(f"timezone is {name!r}; it must be a name such as Europe/Berlin or UTC, or an offset as +05:30.")


def zone_name(zone: object) -> str | None:
    """Of a name, or of a zone from zoneinfo, pytz or datetime."""
    if zone is None:
        return None
    if isinstance(zone, timezone):
        zone = time(tzinfo=zone).isoformat()[8:]
    found = zone_named(str(zone).strip())
    return found.key if isinstance(found, ZoneInfo) else str(zone).strip()


@functools.lru_cache(maxsize=4096)
def _repeated_hours(day: int, name: str | None) -> tuple[int, ...]:
    """Their starts in seconds, on a day that is counted from 1970."""
    if not 0 < day < 50_000:
        return ()
    midnight, starts = datetime.combine(date(1970, 1, 1) + timedelta(day), time()), set()
    for zone in map(zone_named, [name] if name else _RULES):
        if zone.utcoffset(midnight - timedelta(hours=1)) != zone.utcoffset(midnight + timedelta(hours=25)):
            hours = (k for k in range(24) if tz.datetime_ambiguous(midnight + timedelta(hours=k + 0.75), zone))
            starts |= {day * DAY + _HOUR * hour for hour in hours}
    return tuple(starts)


@dataclass
class RepeatedHour:
    """Stamps without an offset tell the hour's two passes apart only by their order, in each stream."""

    # By the hour's start and then by stream: the latest moment in its first pass, and infinity once in the second.
    latest: dict[str, dict[str, float]] = field(default_factory=dict)
    last_moment: float = -math.inf

    def begin(self, moments: np.ndarray, stream_at: Callable[[int], str]) -> None:
        """For a table that may repeat lines of the last one: forget the hours that it goes through again."""
        hour, stream = float(moments[0] // _HOUR * _HOUR), stream_at(0)
        own = [moments[k] for k in np.flatnonzero(moments // _HOUR * _HOUR == hour).tolist() if stream_at(k) == stream]
        latest = self.latest.get(str(hour), {}).get(stream, -math.inf)
        follows_on = self.last_moment < hour + _HOUR and (own[0] > latest or own[0] + _HOUR - latest <= _HOUR / 2)
        has_both_passes = any(later <= earlier for earlier, later in pairwise(own))
        goes_on = not has_both_passes and (follows_on or latest == math.inf)
        self.latest = {start: each for start, each in self.latest.items() if float(start) < hour + goes_on}

    def unfold(
        self, stamps: list[Stamp], moments: np.ndarray, stream_at: Callable[[int], str], zone: str | None
    ) -> None:
        """Give the stamps of the second pass a `fold` of 1, and their new moments."""
        if not len(stamps) or not isinstance(stamps[0], datetime):
            return
        days = np.unique([moments // DAY, (moments + _HOUR) // DAY]).astype(int).tolist()
        repeated = {float(start) for day in days for start in _repeated_hours(day, zone)}
        hours, self.last_moment = moments // _HOUR * _HOUR, float(moments[-1])
        for k in np.flatnonzero(np.isin(hours, [*repeated, *(start - _HOUR for start in repeated)])).tolist():
            stamp, stream, hour, moment = stamps[k], stream_at(k), float(hours[k]), float(moments[k])
            assert isinstance(stamp, datetime)
            latest = self.latest.setdefault(str(hour), {})
            # London's first pass is in BST, which has no offset here, and its second in GMT, which has.
            if hour in repeated and moment <= latest.get(stream, -math.inf) and not stamp.utcoffset():
                stamps[k], latest[stream] = stamp.replace(fold=1), math.inf
                moments[k] = position(stamps[k])
            elif stamp.tzinfo is None:
                before = self.latest.get(f"{hour - _HOUR}", {}).get(stream, math.nan)
                # A stream that is read each hour has its second reading in the second pass, even if a little later.
                is_hourly = stream not in latest and (before == hour - _LAST_INSTANT or moment - before > 0.9 * _HOUR)
                latest[stream] = hour + _HOUR - _LAST_INSTANT if is_hourly else moment
        if len(self.latest) > _HOURS_KEPT:
            self.latest = dict(list(self.latest.items())[-_HOURS_KEPT:])
