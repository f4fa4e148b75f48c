"""The monitor's findings in words."""

from typing import Any

from hcwatch.errors import listed, printable
from hcwatch.monitor.alarms.alarm import Alarm, Change
from hcwatch.monitor.alarms.incidents import Incident
from hcwatch.monitor.rows.timeline import Timeline
from hcwatch.monitor.state import MonitorState
from hcwatch.reading.clock import as_date

_UNITS = [
    ("years", 365.25 * 86_400),
    ("weeks", 7 * 86_400),
    ("days", 86_400),
    ("hours", 3600),
    ("minutes", 60),
    ("seconds", 1),
]
_MOST_CHANGES_SHOWN, _MOST_INCIDENTS_SHOWN = 10, 20
_MEASURES = {"variance": "deviation", "poisson": "rate", "pvalue": "mean P-value", "counter": "increment"}


def arl_in_words(arl: float, timeline: Timeline, has_times: bool) -> str:
    words = f"one false alarm in {arl:,.0f} rows"
    if not has_times or not timeline.is_stamped:
        return words
    span = arl * timeline.spacing / timeline.ticks
    if not timeline.dated:
        return f"{words}, about {span:,.6g} units of the time column"
    unit, seconds = next((each for each in _UNITS if span >= 2 * each[1]), _UNITS[-1])
    return f"{words}, about {span / seconds:,.1f} {unit}"


def promise_in_words(state: MonitorState, arl: str) -> list[str]:
    options, rows = state.watch.options, state.watch.model.training_rows
    only = {"up": " for rises", "down": " for falls", "both": ""}[options.direction]
    procedure = printable(options.procedure_name)
    unit = "%" if options.min_change_in_percent else "standard deviations"
    return [
        f"Watching {len(state.columns.names):,} streams{only} with {procedure}, trained on {rows:,} rows.",
        f"With no change, expect on average {arl} (standard error {state.relative_error:.0%}).",
        *[f"Changes of under {options.min_change or 0:g} {unit} are not reported."] * bool(options.min_change),
    ]


def learnt_in_words(state: MonitorState) -> list[str]:
    lines = [state.check.in_words()]
    if periods := state.watch.model.periods:
        lengths = "; ".join(f"{period:,.6g}" for period in periods)
        lines.append(f"Allowing for {'cycles' if len(periods) > 1 else 'a cycle'} of {lengths} rows.")
    if state.gathering and (slots := state.gathering.slots):
        every = f"{slots.spacing / state.timeline.ticks:,.6g}{' s' * state.timeline.dated}"
        lines.append(f"Readings are gathered into a row every {every}.")
    for form, words in [("log", "logarithms"), ("root", "square roots")]:
        if names := [
            name for name, own in zip(state.columns.names, state.watch.model.scales.forms, strict=True) if own == form
        ]:
            lines.append(f"Watching {words}, as the noise grows with the level: {printable(listed(names))}.")
    if hard := state.hard_to_watch:
        lines.append(f"Hard to watch, for the reasons in the warnings: {printable(listed(hard))}.")
    return lines


def moment_in_words(row: int, time: Any) -> str:
    if isinstance(time, int | float) and (date := as_date(time)):
        time = f"{time}, {date.isoformat()}"
    return f"row {row}" + ("" if time is None else f" ({time})")


def change_in_words(change: Change) -> tuple[str, str]:
    """One word, and the details."""
    if change.kind == "silent":
        return "silent", f"no values; in training {change.before:.1%} of rows had one"
    if change.kind == "stuck":
        return "stuck", f"holds the value {change.after:.8g}"
    what = _MEASURES.get(change.kind, change.kind)
    size = f"{change.size:+.3g}, standard error {change.size_se:.2g}"
    return change.direction, f"{what} {change.before:.5g} -> {change.after:.5g} ({size})"


def course_in_words(incident: Incident) -> str:
    """What has become of it."""
    end = (
        "It goes on"
        if incident.end_row is None
        else f"It ended at {moment_in_words(incident.end_row, incident.end_time)}"
    )
    severity = "" if incident.severity is None else f", with severity {incident.severity:,.1f}"
    further = [name for event in incident.events if event.role == "spread" for name in event.streams]
    n_echoes = sum(event.role == "echo" for event in incident.events)
    spread = f" It spread to {printable(listed(further))}." if further else ""
    return f"{end}{severity}.{spread}" + (f" Echoes: {n_echoes}." if n_echoes else "")


def incidents_in_words(incidents: list[Incident]) -> list[str]:
    shown = incidents[-_MOST_INCIDENTS_SHOWN:]
    lines = [
        f"Incident from {moment_in_words(each.start_row, each.start_time)} in {printable(each.streams[0])}. "
        + course_in_words(each)
        for each in shown
    ]
    earlier = len(incidents) - len(shown)
    return [f"--json lists {earlier:,} earlier incidents."] * bool(earlier) + lines


def alarm_in_words(alarm: Alarm) -> str:
    now, start = moment_in_words(alarm.row, alarm.time), moment_in_words(alarm.start_row, alarm.start_time)
    lines = [f"Alarm at {now}. The change began near {start}."]
    shown = alarm.changes[:_MOST_CHANGES_SHOWN]
    width = max((len(change.stream) for change in shown), default=0)
    for change in shown:
        word, details = change_in_words(change)
        lines.append(f"  {printable(change.stream):{width}}  {word:4}  {details}")
    if len(alarm.streams) > len(shown):
        lines.append(f"  and {len(alarm.streams) - len(shown)} more; --json lists all")
    return "\n".join(lines)
