"""Mean delays against a grid key."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from hcwatch.experiments.delays.settings import Delays
from hcwatch.experiments.delays.steady import COLD, as_late_delays, has_late_delays, late_title
from hcwatch.experiments.delays.trials import DelayRow, SteadyDelay
from hcwatch.render.findings import Findings, Group
from hcwatch.render.finishing import MAY_MOVE_DOWN
from hcwatch.render.libraries import Axes, DataFrame, Figure, pl
from hcwatch.render.panels import by_procedure
from hcwatch.render.sheet import add_legend, new_figure
from hcwatch.render.style import ASYMPTOTIC_DELAY, Look, curve, grid_axis, hollow_marker, plain_log
from hcwatch.render.words import joined

HOLLOW = (
    "Bands are one standard error, the threshold's included. A hollow marker is a lower bound [trials that reached the "
    "horizon]; one that is off the scale stands at the top, with its value."
)
_ROOM_FOR_BOUNDS = 1.5  # times the largest mean
_NEAR_THE_TOP = 0.975
_MOST_PANELS_IN_A_ROW = 4


def delay_numbers(findings: Findings[Delays]) -> DataFrame:
    frame = findings.frame(DelayRow)
    late = SteadyDelay.__dataclass_fields__ if has_late_delays(frame) else ()
    cold = "edd", "edd_se", "edd_total_se", "trials", "censored", "false_alarms", "asymptotic_delay"
    return findings.numbers(frame, *cold, *late)


class _Bound(NamedTuple):
    x: float
    y: float
    censored: int


def _draw_a_bound(axis: Axes, look: Look, bound: _Bound, top: float) -> None:
    """Its label stands below it."""
    text, point, frame = f"[{bound.censored}]", (bound.x, bound.y), axis.transData
    if bound.y > top:
        text = f"≥{bound.y:,.{0 if bound.y >= 10 else 1}f}\n{text}"
        point, frame = (bound.x, _NEAR_THE_TOP), axis.get_xaxis_transform()
        axis.update_datalim([(bound.x, top)])
    hollow_marker(axis, look, *point, transform=frame)
    label = axis.annotate(text, point, (0, -5), frame, "offset points", ha="center", va="top")
    label.set(fontsize="x-small", color=look.color, in_layout=False, label=MAY_MOVE_DOWN)


def draw_lines(
    findings: Findings[Delays], axis: Axes, frame: DataFrame, key: str, column: str, top: float | None = None
) -> list[Look]:
    """A line for each procedure. A censored mean is only a bound: it is hollow, off the line, and labelled.

    Bounds above `top` do not stretch the scale. By default that is a little above the experiment's largest mean.
    """
    every = findings.frame(DelayRow)
    means = pl.concat([every, as_late_delays(every)]).filter(censored=0)[column].drop_nulls()
    top = (findings.style.ylim or [None])[-1] or top or _ROOM_FOR_BOUNDS * max(means, default=math.inf)
    looks, of_bounds = [], []
    for look, rows in by_procedure(findings, frame.sort(key)):
        whole = rows.with_columns(stretch=pl.col("censored").cum_sum()).filter(pl.col("censored") == 0)
        for stretch in whole.partition_by("stretch"):
            curve(axis, look, stretch[key], stretch[column], stretch[f"{column}_total_se"])
        bounds = rows.filter(pl.col("censored") > 0).drop_nulls(column).select(key, column, "censored")
        for bound in map(_Bound._make, bounds.rows()):
            _draw_a_bound(axis, look, bound, top)
            of_bounds.append(look.of_a_bound)
        looks.append(look)
    grid_axis(axis, key, findings.grid(key))
    axis.autoscale_view()
    return looks + of_bounds


def _cold_beside_late(groups: list[Group]) -> Iterator[Group]:
    for title, frame in groups:
        yield Group(joined(title, COLD), frame)
        yield Group(joined(title, late_title(frame)), as_late_delays(frame))


def panels_across(
    findings: Findings[Delays], key: str, sharey: bool, frame: DataFrame | None = None
) -> tuple[Figure, list[tuple[Axes, DataFrame]]]:
    """A panel for each value of the other keys. Those that differ in the change time alone stand in one row.

    Without a frame it has the experiment's delays, with any late ones beside them.
    """
    groups = findings.groups(findings.frame(DelayRow) if frame is None else frame, key, last="change_time")
    times = len(findings.grid("change_time")) if "change_time" in findings.varying(key) else 0
    if frame is None and has_late_delays(findings.frame(DelayRow)):
        groups, times = list(_cold_beside_late(groups)), 2
    in_rows = 0 < times <= _MOST_PANELS_IN_A_ROW
    titles = [group.title for group in groups]
    figure, axes = new_figure(findings.style, titles, times if in_rows else 3, in_rows, sharey=sharey)
    return figure, [(axis, group.frame) for axis, group in zip(axes, groups, strict=False)]


def draw_delays(
    findings: Findings[Delays], against: str | None = None, with_theory: bool = False, is_log: bool = True
) -> Figure:
    """Against the given grid key, or else the main one."""
    key = against or findings.main_key()
    (figure, panels), looks = panels_across(findings, key, sharey=is_log), []
    for axis, frame in panels:
        looks += draw_lines(findings, axis, frame, key, "edd")
        if with_theory:
            points = frame.unique(key).sort(key)
            curve(axis, ASYMPTOTIC_DELAY, points[key], points["asymptotic_delay"])
            looks.append(ASYMPTOTIC_DELAY)
        axis.set_ylabel("mean delay (steps)")
    for axis, _ in panels:
        if is_log:
            plain_log(axis, "y")
        else:
            axis.set_ylim(bottom=0)
    add_legend(figure, looks)
    return figure
