"""A change that is undone: the chance of an alarm while it lasts."""

from typing import Self

from pydantic import model_validator

from hcwatch.experiments.delays.settings import ROWS, Delays
from hcwatch.experiments.delays.tables import IN_TIME, delay_sizes, detection_table
from hcwatch.experiments.delays.threshold_table import THRESHOLD_TABLES
from hcwatch.experiments.delays.trials import DelayRow
from hcwatch.experiments.kind import FigureSpec, Kind, TableSpec, columns_of
from hcwatch.render.findings import Findings
from hcwatch.render.libraries import Figure
from hcwatch.render.panels import by_procedure
from hcwatch.render.sheet import add_legend, new_figure
from hcwatch.render.style import BANDS, curve, grid_axis
from hcwatch.study.config.values import Grid, KeyProblem, Steps


class Transient(Delays):
    duration: Grid[Steps] = (2, 5, 10, 20, 50)
    change_time: Grid[Steps] = (101,)

    @model_validator(mode="after")
    def _trials_see_the_end(self) -> Self:
        if max(self.duration) > self.horizon:
            raise KeyProblem("duration", f"has {max(self.duration):,}; it must be at most horizon, {self.horizon:,}.")
        return self


def draw(findings: Findings[Transient]) -> Figure:
    groups = findings.groups(findings.frame(DelayRow), "duration")
    figure, axes = new_figure(findings.style, [group.title for group in groups], sharey=True)
    looks = []
    for axis, group in zip(axes, groups, strict=False):
        for look, rows in by_procedure(findings, group.frame.sort("duration")):
            curve(axis, look, rows["duration"], rows["detection_probability"], rows["detection_probability_se"])
            looks.append(look)
        grid_axis(axis, "duration", findings.grid("duration"))
        axis.set(ylabel="chance of an alarm in time", ylim=(-0.03, 1.03))
    add_legend(figure, looks)
    return figure


KIND = Kind(
    settings=Transient,
    rows=ROWS,
    question="How often is a passing change caught while it lasts?",
    figures=(
        FigureSpec(
            "transient",
            draw,
            f"{IN_TIME} {BANDS}",
            columns_of(DelayRow, "detection_probability", "detection_probability_se"),
        ),
    ),
    tables=(
        TableSpec("transient", detection_table, f"{IN_TIME} Standard errors, given the threshold, are in parentheses."),
        *THRESHOLD_TABLES,
    ),
    sizes=delay_sizes,
)
