"""After the alarm: how well the named streams match those that changed, and the interval for the change time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from hcwatch.chain.diagnosis.posterior import DEFAULT_LEVEL
from hcwatch.experiments.delays.errors import Outcomes
from hcwatch.experiments.delays.settings import RERUN, ROWS, Delays
from hcwatch.experiments.delays.tables import delay_sizes
from hcwatch.experiments.kind import FigureSpec, Kind, TableSpec, columns_of
from hcwatch.render.findings import Findings
from hcwatch.render.libraries import DataFrame, Figure
from hcwatch.render.markup import Table
from hcwatch.render.panels import by_procedure, panels_of
from hcwatch.render.sheet import add_legend, new_figure
from hcwatch.render.style import BANDS, GREY, NEUTRAL, Look, curve, grid_axis
from hcwatch.render.tables import Columns, block_of, estimate, procedure_title
from hcwatch.render.words import SYMBOLS, show
from hcwatch.simulation.naming import SELECTIONS
from hcwatch.study.config.values import Share
from hcwatch.study.items import Need, Sample
from hcwatch.study.planning.arms import Arm
from hcwatch.study.store.contents import NOT_TAKEN
from hcwatch.study.store.reader import Reader
from hcwatch.study.summary.frames import rows_in
from hcwatch.study.summary.rows import OF_INFERENCE, ArmColumns, Row, mean_and_error, share_and_error

_MEASURES = {"precision": "precision", "recall": "recall", "fdr": "false discovery rate"}
_OTHER_SELECTIONS = {
    "confirmed": Look("confirmed", "#000000", "x", "-"),
    "benjamini_hochberg": Look("Benjamini-Hochberg", NEUTRAL, ".", "--"),
    "bonferroni": Look("Bonferroni", NEUTRAL, ".", ":"),
}


@dataclass(frozen=True)
class IntervalColumns:
    """Of the confidence interval for the change time. All selections at one alarm have the same."""

    coverage: float
    coverage_se: float
    interval_length: float  # the steps in it
    interval_length_se: float

    @classmethod
    def of(cls, first: np.ndarray, last: np.ndarray, change_time: int) -> Self:
        covers = (first <= change_time) & (change_time <= last)
        return cls(*share_and_error(covers), *mean_and_error(last - first + 1))


@dataclass
class LocalisationRow(Row):
    """Means over the alarms after the change. Recall is correct / affected, and precision is correct / named."""

    file = "localisation"
    arm: ArmColumns
    selection: str
    alarms: int
    naming: int  # the alarms that name any stream, over which precision is taken
    named: float
    named_se: float
    precision: float
    precision_se: float
    recall: float
    recall_se: float
    start_error: float  # the steps between the true start and the procedure's own date for it, if it gives one
    start_error_se: float
    fdr: float = field(metadata=OF_INFERENCE)  # the mean share of the named that did not change, or 0 if none is named
    fdr_se: float = field(metadata=OF_INFERENCE)
    interval: IntervalColumns = field(metadata=OF_INFERENCE)


class Localisation(Delays):
    needs_pvalues = True

    level: Share = DEFAULT_LEVEL

    def changed(self, arm: Arm) -> Sample:
        run, n_trials = super().changed(arm)
        return Sample(replace(run, level=self.level), n_trials)

    def needs(self, arm: Arm) -> list[Need]:
        stage = arm.procedure.stage_class
        if not (stage.reads_pvalues or stage.locates):
            raise arm.refusal("procedures", f"has {arm.entry.label}, which has no P-values to name streams by.")
        return super().needs(arm)

    def rows_of(self, arm: Arm, reader: Reader) -> Iterator[Row]:
        stops = reader.stops(self.changed(arm))
        outcomes = Outcomes.of(arm, stops)
        detected = ~outcomes.false_alarm & ~outcomes.censored
        diagnosed = detected & (stops.earliest_start != NOT_TAKEN)
        interval = IntervalColumns.of(
            stops.earliest_start[diagnosed], stops.latest_start[diagnosed], arm.cell.change_time
        )
        for selection in SELECTIONS:
            counted, starts = (
                (diagnosed, stops.likeliest_start) if selection == "confirmed" else (detected, stops.own_start)
            )
            named, correct = stops.named(selection)[counted], stops.correct(selection)[counted]
            if not len(named) or named.min() < 0:  # no alarm, or a procedure without a selection of its own
                continue
            start_error = mean_and_error(np.abs(starts[counted & (starts != NOT_TAKEN)] - arm.cell.change_time))
            fdr = share_and_error((named - correct) / np.maximum(named, 1))
            count = mean_and_error(named)
            precision = share_and_error(correct[named > 0] / named[named > 0])
            recall = share_and_error(correct / stops.affected[counted])
            yield LocalisationRow(
                arm=ArmColumns.of(arm),
                selection=selection,
                alarms=len(named),
                naming=int(np.count_nonzero(named)),
                named=count.value,
                named_se=count.se,
                precision=precision.value,
                precision_se=precision.se,
                recall=recall.value,
                recall_se=recall.se,
                start_error=start_error.value,
                start_error_se=start_error.se,
                fdr=fdr.value,
                fdr_se=fdr.se,
                interval=interval,
            )

    def summarise(self, name: str, arms: Sequence[Arm], reader: Reader) -> Iterator[Row]:
        yield from super().summarise(name, arms, reader)
        for arm in arms:
            yield from self.rows_of(arm, reader)

    def warnings(self, rows: Sequence[Row]) -> list[str]:
        lack_them = any(math.isnan(row.interval.coverage) for row in rows if isinstance(row, LocalisationRow))
        message = f"stored trials have no interval and no confirmed streams; {RERUN} adds them."
        return super().warnings(rows) + [message] * lack_them


def draw_streams(findings: Findings[Localisation]) -> Figure:
    key, level = findings.main_key(), Look("level", GREY)
    panels = panels_of(findings, findings.frame(LocalisationRow), key)
    measured = [(panel, measure) for panel in panels for measure in _MEASURES]
    titles = [f"at the alarm of {panel.title}" for panel, _ in measured]
    figure, axes = new_figure(findings.style, titles or ["no alarms"], columns=len(_MEASURES))
    for axis, (panel, measure) in zip(axes, measured, strict=False):
        for selection, look in {"own": panel.look, **_OTHER_SELECTIONS}.items():
            rows = panel.rows.filter(selection=selection).sort(key)
            curve(axis, look, rows[key], rows[measure], rows[f"{measure}_se"])
        grid_axis(axis, key, findings.grid(key))
        axis.set_ylabel(_MEASURES[measure])
        if measure == "fdr":
            axis.axhline(findings.settings.level, color=level.color, zorder=1)
        axis.set(ylim=(0, None) if measure == "fdr" else (-0.03, 1.03))
    add_legend(figure, [*(panel.look for panel in panels), *_OTHER_SELECTIONS.values(), level])
    return figure


def _intervals(findings: Findings[Localisation]) -> DataFrame:
    return findings.frame(LocalisationRow).filter(selection="confirmed")


def draw_intervals(findings: Findings[Localisation]) -> Figure:
    key, promise = findings.main_key(), Look("promised", NEUTRAL, None, "--")
    groups = findings.groups(_intervals(findings), key)
    figure, axes = new_figure(findings.style, [group.title for group in groups for _side in "lr"], columns=2)
    looks = []
    for left, right, group in zip(axes[::2], axes[1::2], groups, strict=False):
        for look, rows in by_procedure(findings, group.frame.sort(key)):
            curve(left, look, rows[key], rows["coverage"], rows["coverage_se"])
            curve(right, look, rows[key], rows["interval_length"], rows["interval_length_se"])
            looks.append(look)
        left.axhline(1 - findings.settings.level, color=promise.color, linestyle=promise.linestyle)
        left.set_ylabel("coverage")
        right.set(ylabel="length of the interval (steps)", ylim=(0, None))
        for axis in (left, right):
            grid_axis(axis, key, findings.grid(key))
    add_legend(figure, [*looks, promise])
    return figure


def _table(findings: Findings[Localisation], frame: DataFrame, own: Columns[LocalisationRow]) -> Table:
    key = findings.main_key()
    columns = {"alarm of": procedure_title, SYMBOLS[key]: lambda row: show(getattr(row.arm, key)), **own}
    groups = [group for group in findings.groups(frame, key) if len(group.frame)]
    return Table([block_of(rows_in(group.frame, LocalisationRow), columns, group.title) for group in groups], frame)


def streams_table(findings: Findings[Localisation]) -> Table:
    columns: Columns[LocalisationRow] = {
        "selection": lambda row: "its own" if row.selection == "own" else _OTHER_SELECTIONS[row.selection].label,
        "alarms": lambda row: show(row.alarms),
        "naming any": lambda row: show(row.naming),
        "streams named": lambda row: estimate(row.named, row.named_se),
        "precision": lambda row: estimate(row.precision, row.precision_se),
        "recall": lambda row: estimate(row.recall, row.recall_se),
        "FDR": lambda row: estimate(row.fdr, row.fdr_se),
        "error of the start": lambda row: estimate(row.start_error, row.start_error_se),
    }
    return _table(findings, findings.frame(LocalisationRow), columns)


def intervals_table(findings: Findings[Localisation]) -> Table:
    columns: Columns[LocalisationRow] = {
        "alarms": lambda row: show(row.alarms),
        "coverage": lambda row: estimate(row.interval.coverage, row.interval.coverage_se),
        "length": lambda row: estimate(row.interval.interval_length, row.interval.interval_length_se),
        "error of the start": lambda row: estimate(row.start_error, row.start_error_se),
    }
    return _table(findings, _intervals(findings), columns)


def _interval_numbers(findings: Findings[Localisation]) -> DataFrame:
    return findings.numbers(_intervals(findings), *IntervalColumns.__dataclass_fields__)


_OF_THE_INTERVAL = "How often the confidence interval for the change time holds it, and the steps in that interval."
KIND = Kind(
    settings=Localisation,
    rows=(*ROWS, LocalisationRow),
    question="After an alarm, which streams changed, and when?",
    figures=(
        FigureSpec(
            "localisation",
            draw_streams,
            "Streams named at the alarm: by the procedure itself, as confirmed by the rows up to the alarm, and by two "
            "multiple tests of the P-values. Precision is the share of named streams that changed, and recall the "
            f"share of changed streams named. The false discovery rate counts an empty set as right. {BANDS}",
            columns_of(LocalisationRow, "selection", *(name + part for name in _MEASURES for part in ("", "_se"))),
        ),
        FigureSpec("interval", draw_intervals, f"{_OF_THE_INTERVAL} {BANDS}", _interval_numbers),
    ),
    tables=(
        TableSpec(
            "localisation",
            streams_table,
            "Means (standard errors) over the alarms after the change; precision over those that name any stream. FDR "
            "is the false discovery rate. The error of the start is the steps between the change and the date for it, "
            "if there is one.",
        ),
        TableSpec(
            "interval",
            intervals_table,
            f"{_OF_THE_INTERVAL} The error of the start is that of the likeliest one. All are means (standard errors) "
            "over the alarms after the change.",
        ),
    ),
    sizes=delay_sizes,
)
