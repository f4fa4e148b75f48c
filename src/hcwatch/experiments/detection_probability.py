"""At each time, the chance that the statistic exceeds the null's upper percentile at that time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from hcwatch.experiments.kind import FigureSpec, Kind, columns_of
from hcwatch.render.findings import Findings
from hcwatch.render.libraries import Figure, pl
from hcwatch.render.panels import by_procedure
from hcwatch.render.sheet import add_legend, new_figure
from hcwatch.render.sizes import sizes_without_threshold
from hcwatch.render.style import ASYMPTOTIC_DELAY, curve, whole_ticks
from hcwatch.simulation.shares import share_error
from hcwatch.study.config.experiment import Simulated
from hcwatch.study.config.values import number
from hcwatch.study.items import Need, Sample
from hcwatch.study.planning.arms import Arm
from hcwatch.study.store.reader import Reader
from hcwatch.study.summary.rows import ArmColumns, Reals, Row, Wholes


@dataclass
class DetectionRow(Row):
    file = "detection"
    arm: ArmColumns
    time: Wholes
    asymptotic_delay: int | None
    threshold: Reals
    probability: Reals
    probability_se: Reals


class DetectionProbability(Simulated):
    horizon: Annotated[int, number(1, 10_000, whole=True)] = 20
    level: Annotated[float, number(0, 0.5, above=True)] = 0.05

    def _changed(self, arm: Arm) -> Sample:
        return Sample(arm.values(arm.changed), self.trials)

    def _null(self, arm: Arm) -> Sample:
        return Sample(arm.values(arm.for_calibration("values")), self.trials)

    def needs(self, arm: Arm) -> list[Need]:
        return [self._changed(arm), self._null(arm)]

    def rows_of(self, arm: Arm, reader: Reader) -> Iterator[Row]:
        """The variance is p (1 - p) / n + m^2, where p moves by m with one standard error of the percentile."""
        null = reader.values(self._null(arm)).value.reshape(self.trials, -1)
        changed = reader.values(self._changed(arm)).value.reshape(self.trials, -1)
        level_se = math.sqrt(self.level * (1 - self.level) / self.trials)
        shares = np.clip([1 - self.level - level_se, 1 - self.level, 1 - self.level + level_se], 0, 1)
        lower, percentile, upper = np.quantile(null, shares, axis=0, method="higher")
        probability = np.mean(changed > percentile, axis=0)
        movement = (np.mean(changed > lower, axis=0) - np.mean(changed > upper, axis=0)) / 2
        yield DetectionRow(
            arm=ArmColumns.of(arm),
            time=np.arange(1, arm.last_time + 1),
            asymptotic_delay=arm.asymptotic_delay,
            threshold=percentile,
            probability=probability,
            probability_se=np.hypot(share_error(probability, self.trials), movement),
        )


def draw(findings: Findings[DetectionProbability]) -> Figure:
    groups = findings.groups(findings.frame(DetectionRow))
    figure, axes = new_figure(findings.style, [group.title for group in groups], sharey=True)
    looks = []
    for axis, (_, frame) in zip(axes, groups, strict=False):
        shown = frame.with_columns(seen=pl.col("time") - pl.col("change_time") + 1).filter(pl.col("seen") > -5)
        for look, rows in by_procedure(findings, shown):
            curve(
                axis,
                look,
                rows["seen"],
                rows["probability"],
                rows["probability_se"],
                markersize=0.65 * look.appearance["markersize"],
            )
            looks.append(look)
        if delay := frame["asymptotic_delay"][0]:
            axis.axvline(delay, color=ASYMPTOTIC_DELAY.color, linestyle=ASYMPTOTIC_DELAY.linestyle)
        whole_ticks(axis)
        axis.set(xlabel="observations after the change", ylabel="probability of detection", ylim=(0, 1.03))
    add_legend(figure, [*looks, ASYMPTOTIC_DELAY])
    return figure


KIND = Kind(
    settings=DetectionProbability,
    rows=(DetectionRow,),
    question="How soon after the change does the statistic stand out from the null?",
    figures=(
        FigureSpec(
            "detection",
            draw,
            "The share of trials whose statistic exceeds the null's upper percentile at the same time, with as many "
            "null trials. The theory puts the rise at the dashed line. Bands are one standard error, the percentile's "
            "included.",
            columns_of(DetectionRow, "time", "probability", "probability_se", "asymptotic_delay"),
        ),
    ),
    sizes=sizes_without_threshold,
)
