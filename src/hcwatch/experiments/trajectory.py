"""A statistic over one run with a change and one without, and across trials before and after the change."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np

from hcwatch.experiments.kind import FigureSpec, Kind
from hcwatch.render.findings import Findings
from hcwatch.render.libraries import DataFrame, Figure, pl, sns
from hcwatch.render.panels import panels_of
from hcwatch.render.sheet import add_legend, new_figure
from hcwatch.render.sizes import sizes_without_threshold
from hcwatch.render.style import GREY, NEUTRAL, Look, curve
from hcwatch.study.config.experiment import Simulated
from hcwatch.study.config.values import Grid, Steps, number
from hcwatch.study.items import Need, Sample
from hcwatch.study.planning.arms import Arm
from hcwatch.study.store.reader import Reader
from hcwatch.study.summary.rows import ArmColumns, Reals, Row, Wholes


@dataclass
class StatisticRow(Row):
    file = "statistics"
    arm: ArmColumns
    series: str  # change, null or histogram
    trial: Wholes
    time: Wholes
    value: Reals


class Trajectory(Simulated):
    change_time: Grid[Steps] = (2000,)
    horizon: Annotated[int, number(1, 10**6, whole=True)] = 1000
    histogram_delay: Steps = 100

    def _series(self, arm: Arm) -> dict[str, Sample]:
        before, after = arm.cell.change_time // 2, arm.cell.change_time + self.histogram_delay
        return {
            "change": Sample(arm.values(arm.changed), 1),
            "null": Sample(arm.values(arm.unchanged("values")), 1),
            "histogram": Sample(arm.values(arm.changed, (before, after)), self.trials),
        }

    def needs(self, arm: Arm) -> list[Need]:
        if arm.cell.change_time < 2:
            raise arm.refusal("change_time", "is 1; a trajectory needs at least 2.")
        return list(self._series(arm).values())

    def rows_of(self, arm: Arm, reader: Reader) -> Iterator[Row]:
        for series, sample in self._series(arm).items():
            values = reader.values(sample)
            yield StatisticRow(ArmColumns.of(arm), series, values.trial, values.time, values.value)


def _spans_decades(values: np.ndarray) -> bool:
    finite = np.abs(values[np.isfinite(values)])
    return len(finite) > 0 and finite.max() > 100 * max(np.quantile(finite, 0.25), 1)


def draw_runs(findings: Findings[Trajectory]) -> Figure:
    panels = panels_of(findings, findings.frame(StatisticRow).filter(pl.col("series") != "histogram"))
    figure, axes = new_figure(findings.style, [panel.title for panel in panels], columns=2)
    unchanged, mark = Look("no change", GREY), Look("change time", NEUTRAL, None, "--")
    looks = []
    for axis, (_, look, rows) in zip(axes, panels, strict=False):
        changed = Look(f"{look.label} with a change", look.color)
        looks.append(changed)
        for line, run in [(unchanged, rows.filter(series="null")), (changed, rows.filter(series="change"))]:
            curve(axis, line, run["time"], run["value"], linewidth=0.7)
        axis.axvline(rows["change_time"][0], color=mark.color, linestyle=mark.linestyle)
        values = rows["value"].to_numpy()
        if _spans_decades(values):
            axis.set_yscale("symlog")
            axis.set_ylim(values[np.isfinite(values)].min(initial=0) - 0.5, 1e4)
        axis.set(xlabel="time (steps)", ylabel="statistic")
    add_legend(figure, [*looks, unchanged, mark])
    return figure


def draw_histograms(findings: Findings[Trajectory]) -> Figure:
    panels = panels_of(findings, findings.frame(StatisticRow).filter(pl.col("value").is_finite(), series="histogram"))
    figure, axes = new_figure(findings.style, [panel.title for panel in panels] or ["no finite values"], columns=2)
    for axis, (_, look, rows) in zip(axes, panels, strict=False):
        values, times, label = rows["value"].to_numpy(), rows["time"].to_numpy(), "statistic"
        if _spans_decades(values):
            values, label = np.log10(np.maximum(values, 0.1)), "log₁₀ statistic (floored at 0.1)"
        bins, handles = np.histogram_bin_edges(values, 60), []
        for time, color in zip(np.unique(times), [GREY, look.color], strict=False):
            sns.histplot(x=values[times == time], bins=bins, ax=axis, color=color, linewidth=0)
            handles.append(Look(f"t = {time:,}", color, "s", "").handle)
        axis.legend(handles=handles, frameon=False, loc="upper center", ncols=2)
        axis.set(xlabel=label, ylabel="trials")
        axis.set_ylim(0, 1.2 * axis.get_ylim()[1])
    return figure


def _numbers(findings: Findings[Trajectory], of_histograms: bool) -> DataFrame:
    rows = findings.frame(StatisticRow).filter((pl.col("series") == "histogram") == of_histograms)
    return findings.numbers(rows, "series", "trial", "time", "value")


KIND = Kind(
    settings=Trajectory,
    rows=(StatisticRow,),
    question="What does the statistic do before and after a change?",
    figures=(
        FigureSpec(
            "trajectory",
            draw_runs,
            "The statistic over one run with a change and one without. Values past 10,000 are off the scale.",
            partial(_numbers, of_histograms=False),
        ),
        FigureSpec(
            "histogram",
            draw_histograms,
            "The statistic across trials before and after the change. The less the two overlap, the easier the "
            "detection.",
            partial(_numbers, of_histograms=True),
        ),
    ),
    sizes=sizes_without_threshold,
)
