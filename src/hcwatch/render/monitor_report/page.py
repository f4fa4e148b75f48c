"""One HTML file that needs no other."""

from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np

from hcwatch.files import write_text
from hcwatch.monitor.alarms.alarm import Alarm
from hcwatch.monitor.files.job import Job
from hcwatch.monitor.reporting.summary import (
    change_in_words,
    course_in_words,
    learnt_in_words,
    moment_in_words,
    promise_in_words,
)
from hcwatch.monitor.reporting.trace import Excerpt
from hcwatch.monitor.state import MonitorState
from hcwatch.render.monitor_report import charts

_MOST_STREAMS_TABLED = 1000


class Finding(NamedTuple):
    stream: str
    word: str
    details: str
    against_peers: bool
    panel: charts.StreamPanel | None


class Card(NamedTuple):
    number: int
    alarm: Alarm
    findings: list[Finding]
    n_unlisted: int
    ends: tuple[tuple[int, Any], tuple[int, Any]]  # the row and the time at each end of its plots
    course: str  # of its incident


class LearntLine(NamedTuple):
    stream: str
    treatment: str
    usual: str
    longest_gap: str
    longest_hold: str
    doubt: str


def _card(number: int, excerpt: Excerpt, usual: np.ndarray, courses: dict[tuple[int, str], str]) -> Card:
    findings = []
    for k, change in enumerate(excerpt.alarm.changes):
        is_drawn = k < len(excerpt.columns)
        panel = charts.panel(excerpt, k, usual) if is_drawn else None
        findings.append(Finding(change.stream, *change_in_words(change), is_drawn and excerpt.against_peers[k], panel))
    ends = (excerpt.first_row, excerpt.first_time), (excerpt.first_row + len(excerpt.values) - 1, excerpt.last_time)
    n_unlisted, course = (
        excerpt.n_streams - len(findings),
        courses.get((excerpt.alarm.row, excerpt.alarm.streams[0]), ""),
    )
    return Card(number, excerpt.alarm, findings, n_unlisted, ends, course)


def _limit_in_words(*limits: float) -> str:
    words = dict.fromkeys(f"{limit:,.0f} rows" if np.isfinite(limit) else "never" for limit in limits)
    return "; at its resting value ".join(words)


def _learnt(state: MonitorState, usual: np.ndarray) -> list[LearntLine]:
    """Streams that are hard to watch come first."""
    columns, faults, names = state.columns, state.faults, state.columns.all_names
    treatments = dict.fromkeys(state.constants.streams.tolist() if state.constants else [], "constant")
    treatments |= dict(zip(columns.watched.tolist(), columns.kinds, strict=True))
    treatments |= {k: "counter" for k in state.totals.columns.tolist() if treatments.get(k, "share") != "share"}
    waiting = dict.fromkeys(state.retired, "retired") | dict.fromkeys(state.learning, "being learnt")
    shown = sorted(range(len(names)), key=lambda k: names[k] not in state.hard_to_watch)[:_MOST_STREAMS_TABLED]
    return [
        LearntLine(
            stream=names[k],
            treatment=treatments.get(k, waiting.get(names[k], "not watched")),
            usual=f"{usual[0, k]:.6g} to {usual[1, k]:.6g}" if k in treatments else "",
            longest_gap=_limit_in_words(faults.gaps.limit[k] if faults else np.inf),
            longest_hold=_limit_in_words(*faults.holds.limit[:, k] if faults else [np.inf]),
            doubt=state.hard_to_watch.get(names[k], ""),
        )
        for k in shown
    ]


@np.errstate(all="ignore")
def write_report(path: Path, file_name: str, state: MonitorState, job: Job, warnings: list[str]) -> None:
    trace, names = job.trace, state.columns.all_names
    assert trace is not None
    trace.follow_the_streams(state)
    first_number = trace.n_alarms - len(trace.excerpts) + 1
    unconfirmed = [state.check.in_words()] if state.check.verdict == "unruly" else []
    courses = {(each.row, each.streams[0]): course_in_words(each) for each in state.incidents.since(0)}
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("hcwatch.render.monitor_report", "."), autoescape=True, trim_blocks=True
    )
    text = environment.get_template("page.html.j2").render(
        title="standard input" if file_name == "-" else Path(file_name).name,
        trace=trace,
        height=charts.HEIGHT,
        moment=moment_in_words,
        time_line=charts.time_line(trace) if trace.n_rows else None,
        heat=charts.heat_map(trace, names),
        cards=[
            _card(number, each, state.columns.usual, courses)
            for number, each in enumerate(trace.excerpts, first_number)
        ],
        promise=promise_in_words(state, job.arl_in_words),
        findings=[line for line in learnt_in_words(state) if line not in unconfirmed],
        doubts=list(dict.fromkeys(unconfirmed + job.doubts + warnings)),
        learnt=_learnt(state, state.columns.usual),
        n_streams=len(names),
        longest_name=max(map(len, names)),
    )
    write_text(path, text.encode(errors="replace").decode())  # a file's name need not be Unicode
