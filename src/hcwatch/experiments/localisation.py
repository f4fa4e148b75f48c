"""How well the streams named at the alarm match those that changed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hcwatch.experiments.delays.settings import ROWS, Delays
from hcwatch.experiments.delays.tables import delay_sizes
from hcwatch.experiments.delays.trials import Outcomes
from hcwatch.experiments.kind import FigureSpec, Kind, TableSpec
from hcwatch.render.findings import Findings
from hcwatch.render.libraries import Figure
from hcwatch.render.markup import Table
from hcwatch.render.panels import panels_of
from hcwatch.render.style import BANDS, NEUTRAL, Look, add_legend, curve, grid_axis, new_figure
from hcwatch.render.tables import Columns, block_of, estimate, procedure_title
from hcwatch.render.words import SYMBOLS, show
from hcwatch.simulation.naming import SELECTIONS
from hcwatch.study.config.values import Share
from hcwatch.study.items import Need, Sample
from hcwatch.study.planning.arms import Arm
from hcwatch.study.store.contents import NOT_TAKEN
from hcwatch.study.store.reader import Reader
from hcwatch.study.summary.frames import rows_in
from hcwatch.study.summary.rows import ArmColumns, Row, mean_and_error

_MULTIPLE_TESTS = {
    "benjamini_hochberg": Look("Benjamini-Hochberg", NEUTRAL, ".", "--"),
    "bonferroni": Look("Bonferroni", NEUTRAL, ".", ":"),
}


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


class Localisation(Delays):
    needs_pvalues = True

    level: Share = 0.05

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
        starts = stops.own_start[detected & (stops.own_start != NOT_TAKEN)]
        start_error = mean_and_error(np.abs(starts - arm.cell.change_time))
        for selection in SELECTIONS:
            named, correct = stops.named(selection)[detected], stops.correct(selection)[detected]
            if not len(named) or named.min() < 0:  # no alarm, or a procedure without a selection of its own
                continue
            count = mean_and_error(named)
            precision = mean_and_error(correct[named > 0] / named[named > 0])
            recall = mean_and_error(correct / stops.affected[detected])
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
            )

    def summarise(self, name: str, arms: Sequence[Arm], reader: Reader) -> Iterator[Row]:
        yield from super().summarise(name, arms, reader)
        for arm in arms:
            yield from self.rows_of(arm, reader)


def draw(findings: Findings[Localisation]) -> Figure:
    key = findings.main_key()
    panels = panels_of(findings, findings.frame(LocalisationRow), key)
    measured = [(panel, measure) for panel in panels for measure in ("precision", "recall")]
    figure, axes = new_figure([f"at the alarm of {panel.title}" for panel, _ in measured] or ["no alarms"], columns=2)
    for axis, (panel, measure) in zip(axes, measured, strict=False):
        for selection, look in {"own": panel.look, **_MULTIPLE_TESTS}.items():
            rows = panel.rows.filter(selection=selection).sort(key)
            curve(axis, look, rows[key], rows[measure], rows[f"{measure}_se"])
        grid_axis(axis, key, findings.grid(key))
        axis.set(ylabel=measure, ylim=(-0.03, 1.03))
    add_legend(figure, [*(panel.look for panel in panels), *_MULTIPLE_TESTS.values()])
    return figure


def table(findings: Findings[Localisation]) -> Table:
    frame, key = findings.frame(LocalisationRow), findings.main_key()
    columns: Columns[LocalisationRow] = {
        "alarm of": procedure_title,
        SYMBOLS[key]: lambda row: show(getattr(row.arm, key)),
        "selection": lambda row: "its own" if row.selection == "own" else _MULTIPLE_TESTS[row.selection].label,
        "alarms": lambda row: show(row.alarms),
        "naming any": lambda row: show(row.naming),
        "streams named": lambda row: estimate(row.named, row.named_se),
        "precision": lambda row: estimate(row.precision, row.precision_se, 2),
        "recall": lambda row: estimate(row.recall, row.recall_se, 2),
        "error of the start": lambda row: estimate(row.start_error, row.start_error_se),
    }
    groups = findings.groups(frame, key)
    return Table([block_of(rows_in(group.frame, LocalisationRow), columns, group.title) for group in groups], frame)


KIND = Kind(
    settings=Localisation,
    rows=(*ROWS, LocalisationRow),
    figures=(
        FigureSpec(
            "localisation",
            draw,
            "Streams named at the alarm, by the procedure itself and by two multiple tests of the same P-values. "
            "Precision is the share of named streams that changed, and recall the share of changed streams named. "
            f"{BANDS}",
        ),
    ),
    tables=(
        TableSpec(
            "localisation",
            table,
            "Means (standard errors) over the alarms after the change; precision over those that name any stream. "
            "The error of the start is the steps between the change and the procedure's date for it, if it has one.",
        ),
    ),
    sizes=delay_sizes,
)
