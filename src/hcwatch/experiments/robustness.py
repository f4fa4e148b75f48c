"""Procedures under other noise: the false alarms at the normal model's threshold, and the delay at the right one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import model_validator

from hcwatch.chain.procedures.registry import is_oracle
from hcwatch.experiments.delays.measured import Measured
from hcwatch.experiments.delays.settings import ROWS, Delays
from hcwatch.experiments.delays.tables import delay_sizes, delay_tables, delay_text
from hcwatch.experiments.delays.threshold_table import measured_text
from hcwatch.experiments.delays.trials import MeanDelay
from hcwatch.experiments.kind import FigureSpec, Kind, TableSpec, columns_of
from hcwatch.render.captions import EARLY_TRIALS, LOWER_BOUND, ORACLE, If
from hcwatch.render.findings import Findings, Group
from hcwatch.render.libraries import Axes, Figure, pl
from hcwatch.render.markup import Line, Table, TableBlock
from hcwatch.render.panels import looks_of
from hcwatch.render.sheet import add_legend, new_figure
from hcwatch.render.style import TARGET, Look, hollow_marker, literal, plain_log
from hcwatch.render.tables import procedure_title
from hcwatch.render.words import joined
from hcwatch.study.config.keys import CalibrateOn
from hcwatch.study.config.noise import Noises, noises_named
from hcwatch.study.config.values import Grid
from hcwatch.study.items import Need
from hcwatch.study.planning.arms import Arm
from hcwatch.study.store.reader import Reader
from hcwatch.study.summary.frames import rows_in
from hcwatch.study.summary.rows import ArmColumns, Row

_COLOURS = ("#000000", "#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = "osD^v<>P"
_INCHES_FOR_A_POINT = 0.075


@dataclass
class RobustnessRow(Row):
    """The ARL and the probability are measured at the normal model's threshold, and the delay at the noise's own."""

    file = "robustness"
    arm: ArmColumns
    normal_threshold: float | None
    measured: Measured
    threshold: float | None
    delay: MeanDelay


class Robustness(Delays):
    noise: Noises | None = noises_named("normal", "student_t", "ar1", "equicorrelated")
    calibrate_on: Grid[CalibrateOn] | None = ("noise", "normal")

    @model_validator(mode="before")
    @classmethod
    def _a_family_has_no_noise_model(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("family") and not given.get("noise"):
            return given | {"noise": "normal"}
        return given

    def needs(self, arm: Arm) -> list[Need]:
        """Its own table needs both thresholds, whichever the config lists."""
        at_normal = arm.calibrated_on("normal")
        if not self.validation(at_normal).n_trials:
            raise arm.refusal("validation_trials", "is 0; a robustness experiment measures the ARL with those runs.")
        return [*super().needs(arm), *self.validation_needs(at_normal), *super().needs(arm.calibrated_on("noise"))]

    def rows_of(self, arm: Arm, reader: Reader) -> Iterator[Row]:
        own = arm.calibrated_on("noise")
        at_normal = self.threshold_of(arm.calibrated_on("normal"), reader)
        yield RobustnessRow(
            arm=ArmColumns.of(own),
            normal_threshold=at_normal.threshold,
            measured=at_normal.measured,
            threshold=reader.thresholds(own.calibrated).threshold[0] if own.calibrated else at_normal.threshold,
            delay=MeanDelay.of(self.delay_of(own, reader)),
        )

    def summarise(self, name: str, arms: Sequence[Arm], reader: Reader) -> Iterator[Row]:
        yield from super().summarise(name, arms, reader)
        for arm in arms:
            if arm.cell.calibrate_on == arms[0].cell.calibrate_on:
                yield from self.rows_of(arm, reader)


def _departure(findings: Findings[Delays]) -> str:
    """The grid key in which the streams depart from normal ones."""
    return "family" if findings.settings.family and len(findings.grid("noise")) == 1 else "noise"


def _groups(findings: Findings[Robustness]) -> list[Group]:
    """One for each change."""
    return findings.groups(findings.frame(RobustnessRow), _departure(findings), "calibrate_on")


def _null_groups(findings: Findings[Robustness]) -> list[Group]:
    """One for each set of thresholds, at the first change. The shift counts only where a procedure is tuned to it."""
    frame = findings.frame(RobustnessRow)
    of_the_change = ["n_affected", "beta", "sigma", "change_time", "signs", "shift_spread", "stagger", "ramp"]
    of_the_change += ["duration"]
    is_tuned = frame["assumed_shift"].count() or frame["assumed_ratio"].count()
    if findings.settings.assumed_shift or findings.settings.assumed_ratio or not is_tuned:
        of_the_change += ["shift", "r", "grid_ratio"]
    frame = frame.filter(*(pl.col(key) == findings.grid(key)[0] for key in of_the_change if findings.grid(key)), True)
    return findings.groups(frame, _departure(findings), "calibrate_on", *of_the_change)


def _measure(findings: Findings[Robustness]) -> str:
    return "chance of a false alarm" if findings.settings.false_alarm_probability else "ARL"


def _by_procedure(findings: Findings[Robustness], group: Group) -> list[list[RobustnessRow]]:
    """Each procedure's rows, in the order of the noise models or families."""
    parts = (group.frame.filter(variant=variant.label) for variant in findings.procedures())
    return [rows_in(part, RobustnessRow) for part in parts if len(part)]


def _block(
    findings: Findings[Robustness], heading: str, group: Group, text: Callable[[RobustnessRow], str]
) -> TableBlock:
    lines = [
        Line([procedure_title(rows[0]), *map(text, rows)], apart=is_oracle(rows[0].arm.method))
        for rows in _by_procedure(findings, group)
    ]
    key = _departure(findings)
    return TableBlock(joined(heading, group.title), [key, *findings.grid(key)], lines)


def table(findings: Findings[Robustness]) -> Table:
    heading = f"Realised {_measure(findings)} at the normal threshold"
    blocks = [
        _block(findings, heading, group, lambda row: measured_text(row.measured)) for group in _null_groups(findings)
    ]
    blocks += [
        _block(findings, "Delay at the right threshold", group, lambda row: delay_text(row.delay))
        for group in _groups(findings)
    ]
    return Table(blocks, findings.frame(RobustnessRow))


@dataclass
class _Point:
    value: float | None
    error: float | None
    is_a_bound: bool


def _false_alarms(row: RobustnessRow) -> _Point:
    measured = row.measured
    if row.arm.within:
        return _Point(measured.measured_probability, measured.measured_probability_se, False)
    return _Point(measured.arl or measured.arl_lower_bound, measured.arl_se, measured.arl is None)


def _delay(row: RobustnessRow) -> _Point:
    return _Point(row.delay.edd, row.delay.edd_total_se, row.delay.censored > 0)


def _draw_points(
    findings: Findings[Robustness],
    axis: Axes,
    group: Group,
    looks: list[Look],
    point_of: Callable[[RobustnessRow], _Point],
) -> None:
    """A band for each procedure, with a point for each noise model."""
    by_procedure, of_procedures = _by_procedure(findings, group), looks_of(findings)
    offsets = (np.arange(len(looks)) - (len(looks) - 1) / 2) * 0.75 / len(looks)
    for place, rows in enumerate(by_procedure):
        if place % 2:
            axis.axhspan(place - 0.5, place + 0.5, color="#f2f2f2", zorder=0, linewidth=0)
        for point, look, height in zip(map(point_of, rows), looks, place + offsets, strict=True):
            if point.value is not None and point.is_a_bound:
                hollow_marker(axis, look, point.value, height)
            elif point.value is not None:
                axis.errorbar(point.value, height, xerr=point.error, marker=look.marker, color=look.color, markersize=4)
    axis.set_yticks(
        range(len(by_procedure)), [literal(of_procedures[rows[0].arm.variant].label) for rows in by_procedure]
    )
    axis.set_ylim(len(by_procedure) - 0.5, -0.5)
    axis.grid(False, axis="y")


def draw(findings: Findings[Robustness]) -> Figure:
    looks = [
        Look(noise, _COLOURS[index % len(_COLOURS)], _MARKERS[index % len(_MARKERS)], "")
        for index, noise in enumerate(findings.grid(_departure(findings)))
    ]
    null_groups, groups = _null_groups(findings), _groups(findings)
    titles = [joined("normal threshold", group.title) for group in null_groups]
    titles += [joined("right threshold", group.title) for group in groups]
    columns = 3 if len(titles) == 3 else 2
    panel_height = np.clip(1 + len(findings.procedures()) * _INCHES_FOR_A_POINT * max(len(looks), 3), 2.5, 9)
    figure, axes = new_figure(findings.style, titles, columns, panel=(3.5, panel_height))
    for axis, group in zip(axes, null_groups, strict=False):
        _draw_points(findings, axis, group, looks, _false_alarms)
        target = group.frame["target_arl"][0] or group.frame["false_alarm_probability"][0]
        axis.axvline(target, color=TARGET.color, linestyle=TARGET.linestyle)
        axis.set_xlabel(f"realised {_measure(findings)}")
        if not findings.settings.false_alarm_probability:
            plain_log(axis, "x")
    for axis, group in zip(axes[len(null_groups) :], groups, strict=False):
        _draw_points(findings, axis, group, looks, _delay)
        axis.set_xlabel("mean delay (steps)")
        if group.frame["edd"].count():
            plain_log(axis, "x")
    add_legend(figure, [*looks, TARGET])
    return figure


_HOW_TO_READ = (
    "The false alarms under each noise model or family at the threshold that normal noise sets, and the mean delay "
    "once the threshold is set under that model."
)
_OF_THE_ORACLE = If(ORACLE, "The oracle's false alarms are those for the grid's first change.")
_DRAWN = (
    *("arl", "arl_se", "arl_lower_bound", "measured_probability", "measured_probability_se"),
    *("edd", "edd_total_se", "censored"),
)
KIND = Kind(
    settings=Robustness,
    rows=(*ROWS, RobustnessRow),
    question="What becomes of the false alarms and the delay when the streams are not independent and normal?",
    figures=(
        FigureSpec(
            "robustness",
            draw,
            (_HOW_TO_READ, _OF_THE_ORACLE, "Bars are one standard error, and a hollow marker is a lower bound."),
            columns_of(RobustnessRow, *_DRAWN),
        ),
    ),
    tables=(
        TableSpec(
            "robustness",
            table,
            (_HOW_TO_READ, _OF_THE_ORACLE, "Standard errors are in parentheses.", LOWER_BOUND, EARLY_TRIALS),
        ),
        *delay_tables(across=_departure),
    ),
    sizes=delay_sizes,
)
