"""Mean delays against a grid key."""

from hcwatch.experiments.delays.settings import Delays
from hcwatch.experiments.delays.trials import DelayRow
from hcwatch.render.findings import Findings
from hcwatch.render.libraries import Axes, DataFrame, Figure, pl
from hcwatch.render.panels import by_procedure
from hcwatch.render.style import (
    ASYMPTOTIC_DELAY,
    BANDS,
    Look,
    add_legend,
    curve,
    grid_axis,
    hollow_marker,
    new_figure,
    plain_log,
)

HOLLOW = f"{BANDS} A hollow marker is a lower bound, labelled with the number of trials that reached the horizon."


def draw_lines(findings: Findings[Delays], axis: Axes, frame: DataFrame, key: str, column: str) -> list[Look]:
    """A line for each procedure. A censored mean is only a bound: it is hollow, off the line, and labelled."""
    looks, labels_at = [], dict.fromkeys(frame[key], 0)
    for look, rows in by_procedure(findings, frame.sort(key)):
        whole = rows.with_columns(stretch=pl.col("censored").cum_sum()).filter(pl.col("censored") == 0)
        for stretch in whole.partition_by("stretch"):
            curve(axis, look, stretch[key], stretch[column], stretch[f"{column}_se"])
        bounds = rows.filter(pl.col("censored") > 0).drop_nulls(column)
        for x, y, count in bounds.select(key, column, "censored").rows():
            hollow_marker(axis, look, x, y)
            offset = (5, 3 - 8 * labels_at[x])
            axis.annotate(str(count), (x, y), xytext=offset, textcoords="offset points", fontsize=6, color=look.color)
            labels_at[x] += 1
        looks.append(look)
    grid_axis(axis, key, findings.grid(key))
    return looks


def draw_delays(
    findings: Findings[Delays], against: str | None = None, with_theory: bool = False, is_log: bool = True
) -> Figure:
    """Against the given grid key, or else the main one, with a panel for each value of the others."""
    key = against or findings.main_key()
    groups = findings.groups(findings.frame(DelayRow), key)
    figure, axes = new_figure([group.title for group in groups], sharey=is_log)
    looks = []
    for axis, group in zip(axes, groups, strict=False):
        looks += draw_lines(findings, axis, group.frame, key, "edd")
        if with_theory:
            points = group.frame.unique(key).sort(key)
            curve(axis, ASYMPTOTIC_DELAY, points[key], points["asymptotic_delay"])
            looks.append(ASYMPTOTIC_DELAY)
        axis.set_ylabel("mean delay (steps)")
    for axis in axes:
        if is_log:
            plain_log(axis, "y")
        else:
            axis.set_ylim(bottom=0)
    add_legend(figure, looks)
    return figure
