"""Time zones, and the hour that a local clock repeats in autumn."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from dateutil import tz

from hcwatch.errors import InputError
from hcwatch.reading.clock import Stamp, position
from hcwatch.reading.lengths import DAY

# One zone for each rule by which clocks are or were lately set back.
_RULES = (
    *(f"Europe/{city}" for city in ("London", "Berlin", "Helsinki", "Chisinau", "Moscow")),
    *(f"America/{city}" for city in ("New_York", "Mexico_City", "Havana", "Santiago", "Sao_Paulo", "Asuncion", "Nuuk")),
    *(f"Asia/{city}" for city in ("Jerusalem", "Beirut", "Tehran", "Amman")),
    *("Atlantic/Azores", "Africa/Cairo", "Africa/Casablanca", "Australia/Sydney", "Pacific/Auckland"),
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
            starts |= {day * DAY + 3600 * hour for hour in hours}
    return tuple(starts)


@dataclass
class RepeatedHour:
    """Stamps without an offset tell the hour's two passes apart only by their order, in each stream."""

    start: float = 0.0
    latest: dict[str, float] = field(default_factory=dict)  # in the first pass; infinite once in the second

    def begin_at(self, moment: float) -> None:
        """A table that begins before the hour is being read again."""
        if moment < self.start:
            self.latest = {}

    def unfold(
        self, stamps: list[Stamp], moments: np.ndarray, stream_at: Callable[[int], str], zone: str | None
    ) -> None:
        """Give the stamps of the second pass a `fold` of 1, and their new moments."""
        if not len(stamps) or not isinstance(stamps[0], datetime):
            return
        days = np.unique(moments // DAY).astype(int).tolist()
        hours = moments // 3600 * 3600
        for k in np.flatnonzero(np.isin(hours, [start for day in days for start in _repeated_hours(day, zone)])):
            stamp, stream = stamps[k], stream_at(int(k))
            assert isinstance(stamp, datetime)
            key = f"{hours[k]:.0f} {stream}"
            if abs(hours[k] - self.start) > DAY:
                self.start, self.latest = float(hours[k]), {}
            self.start = min(self.start, float(hours[k]))
            # London's first pass is in BST, which has no offset here, and its second in GMT, which has.
            if moments[k] <= self.latest.get(key, -np.inf) and not stamp.utcoffset():
                stamps[k], self.latest[key] = stamp.replace(fold=1), np.inf
                moments[k] = position(stamps[k])
            elif stamp.tzinfo is None:
                self.latest[key] = float(moments[k])
