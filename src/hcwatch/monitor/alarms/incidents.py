"""An alarm opens an incident, and what follows from it is listed there and raises no further alarm.

A change belongs to an incident in these cases, unless it is sudden and far larger than any that the incident has had:

- it is in a stream of the incident that is settling or recovering, or came back within _ECHO_ROWS;
- it began with the incident's own change, and was only slower to show;
- it comes within _SPREAD_ROWS of the incident's last crossing, in a related stream;
- it comes within _CASCADE_ROWS of that crossing, which itself came so soon after another.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from hcwatch.monitor.alarms.alarm import Alarm, Change
from hcwatch.monitor.alarms.episodes import NEVER

MOST_INCIDENTS, _MOST_EVENTS = 1000, 100
_ECHO_ROWS, _SPREAD_ROWS, _CASCADE_ROWS = 30, 50, 30
_SUDDEN_ROWS, _ESCALATION = 3, 3.0
_LEEWAY = 10  # rows by which the dates of one change may differ
Role = Literal["echo", "spread", "recovery", "return", "settled"]


@dataclass(frozen=True)
class Event:
    row: int
    time: Any
    role: Role
    streams: list[str]


@dataclass
class Incident:
    """`row` and `time` are its alarm's. It ends at the first row at which all its streams are back or have settled.

    `severity` is sqrt(sum d^2) over its streams, where d is the farthest that each was seen from its former level, in
    typical deviations. A fault of a sensor or the move of a constant has none.
    """

    row: int
    time: Any
    start_row: int
    start_time: Any
    streams: list[str]
    end_row: int | None = None
    end_time: Any = None
    severity: float | None = None
    events: list[Event] = field(default_factory=list)  # the first _MOST_EVENTS


class Crossing(NamedTuple):
    alarm: Alarm  # as it would be reported
    role: Role | None  # None unless its streams' episodes already make it a part of an earlier change
    distances: list[float]  # of each stream from its former level, in typical deviations; empty for a sensor
    related: list[str]  # the streams that move with its own

    def of(self, streams: list[str]) -> "Crossing":
        """Its part in those of its streams."""
        distances = [size for name, size in zip(self.alarm.streams, self.distances, strict=True) if name in streams]
        return self._replace(alarm=replace(self.alarm, streams=streams), distances=distances)


class Outcome(NamedTuple):
    """What was found of streams that were away."""

    row: int
    time: Any
    distances: dict[str, float]
    returns: dict[str, tuple[int, Any]]  # the row and time since which each is back
    settled: list[str]


@dataclass
class IncidentCourse:
    """An incident, and what it takes to follow it."""

    incident: Incident
    away: list[str]
    peaks: dict[str, float]  # of the streams' distances
    crossed_at: int  # the latest
    is_cascading: bool
    changed_at: int = NEVER
    last_return: tuple[int, Any] = (NEVER, None)
    faults: list[Change] = field(default_factory=list)  # of sensors and constants, until they are mended

    def note(self, row: int, time: Any, role: Role, streams: list[str]) -> None:
        if streams and len(self.incident.events) < _MOST_EVENTS:
            self.incident.events.append(Event(row, time, role, streams))

    def raise_peaks(self, distances: dict[str, float]) -> None:
        self.peaks |= {name: max(size, self.peaks.get(name, 0)) for name, size in distances.items()}
        if self.peaks:
            self.incident.severity = math.hypot(*self.peaks.values())

    def take_in(self, crossing: Crossing) -> None:
        alarm, incident, known = crossing.alarm, self.incident, set(self.incident.streams)
        further = [name for name in alarm.streams if name not in known]
        self.note(alarm.row, alarm.time, crossing.role or "echo", [name for name in alarm.streams if name in known])
        self.note(alarm.row, alarm.time, "spread", further)
        incident.streams, self.away = incident.streams + further, list(dict.fromkeys(self.away + alarm.streams))
        incident.end_row = incident.end_time = None
        self.raise_peaks(dict(zip(alarm.streams, crossing.distances, strict=True)))
        if crossing.role != "recovery":
            self.is_cascading = bool(further) and alarm.row - self.crossed_at <= _CASCADE_ROWS
            self.crossed_at = alarm.row
        self.changed_at = alarm.row

    def hear(self, outcome: Outcome) -> None:
        self.raise_peaks({name: outcome.distances[name] for name in self.away if name in outcome.distances})
        back, settled = [name for name in self.away if name in outcome.returns], set(outcome.settled) & set(self.away)
        opened = self.incident.row, self.incident.time
        ends = [max(opened, outcome.returns[name], key=lambda end: end[0]) for name in back]
        if back:
            self.note(*max(ends, key=lambda end: end[0]), "return", back)
        self.note(outcome.row, outcome.time, "settled", sorted(settled))
        ends += [(outcome.row, outcome.time)] * bool(settled)
        self.last_return = max([self.last_return, *ends], key=lambda end: end[0])
        self.away = [name for name in self.away if name not in outcome.returns and name not in settled]
        if ends or not outcome.distances.keys().isdisjoint(self.away):
            self.changed_at = outcome.row
        if not self.away:
            self.incident.end_row, self.incident.end_time = self.last_return

    def explains(self, crossing: Crossing, echo_rows: int) -> bool:
        alarm, incident, streams = crossing.alarm, self.incident, set(self.incident.streams)
        is_sudden = alarm.row - alarm.start_row < _SUDDEN_ROWS
        if not self.peaks or (is_sudden and max(crossing.distances) > _ESCALATION * max(self.peaks.values())):
            return False
        since = alarm.row - self.crossed_at
        if alarm.streams[0] in streams:
            return alarm.start_row - max(self.crossed_at, self.last_return[0]) <= echo_rows
        began_with_it = incident.start_row - _LEEWAY <= alarm.start_row <= incident.row
        is_related = since <= _SPREAD_ROWS and not streams.isdisjoint(crossing.related)
        return (began_with_it and bool(self.away)) or is_related or (self.is_cascading and since <= _CASCADE_ROWS)


@dataclass
class IncidentLog:
    """The latest MOST_INCIDENTS, oldest first."""

    courses: list[IncidentCourse] = field(default_factory=list)

    def since(self, row: int) -> list[Incident]:
        """Those that are open, or that have changed from this row on."""
        return [course.incident for course in self.courses if course.changed_at >= row or course.away]

    def let_go(self, names: list[str], row: int, time: Any) -> None:
        """These streams are watched no longer."""
        for course in (each for each in self.courses if each.away):
            course.hear(Outcome(row, time, {}, {}, names))

    def rename(self, new: dict[str, str]) -> None:
        for course in self.courses:
            for names in (course.away, course.incident.streams, *(event.streams for event in course.incident.events)):
                names[:] = [new[name] for name in names]
            course.peaks = {new[name]: peak for name, peak in course.peaks.items()}
            course.faults = [replace(fault, stream=new[fault.stream]) for fault in course.faults]

    def _course_of(self, crossing: Crossing, echo_rows: int) -> IncidentCourse | None:
        latest = [course for course in reversed(self.courses) if course.peaks]
        if crossing.role is None:
            horizon = crossing.alarm.start_row - max(echo_rows, _SPREAD_ROWS)
            return next(
                (each for each in latest if each.changed_at >= horizon and each.explains(crossing, echo_rows)), None
            )
        lead = crossing.alarm.streams[0]
        having_it = (
            each for each in latest if lead in each.incident.streams and (each.away or crossing.role == "echo")
        )
        return next(having_it, None) or next((each for each in latest if each.away and crossing.role == "echo"), None)

    def _share_out(self, crossing: Crossing, course: IncidentCourse) -> None:
        """Streams of several incidents may cross together, as when they recover at once. Each stays with its own."""
        left = crossing.alarm.streams
        for other in reversed(self.courses):
            if other is not course and other.peaks:
                own = [name for name in left if name in other.away and name not in course.incident.streams]
                if own:
                    other.take_in(crossing.of(own))
                    left = [name for name in left if name not in own]
        if left:
            course.take_in(crossing.of(left))

    def take(self, news: Crossing | Outcome, settle: int | None) -> Alarm | None:
        """The alarm, if the news opens an incident."""
        if isinstance(news, Outcome):
            for course in self.courses:
                if course.away and course.peaks:
                    course.hear(news)
            return None
        alarm, echo_rows = news.alarm, _ECHO_ROWS if settle is None else min(settle, _ECHO_ROWS)
        if news.distances and (earlier := self._course_of(news, echo_rows)):
            self._share_out(news, earlier)
        elif news.role is None:
            follows = any(alarm.row - each.crossed_at <= _CASCADE_ROWS for each in self.courses[-1:] if each.peaks)
            incident = Incident(alarm.row, alarm.time, alarm.start_row, alarm.start_time, list(alarm.streams))
            course = IncidentCourse(incident, list(alarm.streams), {}, alarm.row, follows, alarm.row)
            course.raise_peaks(dict(zip(alarm.streams, news.distances, strict=False)))
            course.faults = [] if news.distances else alarm.changes
            self.courses = [*self.courses[1 - MOST_INCIDENTS :], course]
            return alarm
        return None
