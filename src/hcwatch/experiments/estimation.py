"""What it costs to learn the baseline: the ARL and the delay against the number of training rows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from pydantic import model_validator

from hcwatch.experiments.delays.figures import HOLLOW, draw_lines
from hcwatch.experiments.delays.settings import ROWS, Delays
from hcwatch.experiments.delays.tables import delay_sizes, delay_tables, delay_text
from hcwatch.experiments.delays.threshold_table import arl_text
from hcwatch.experiments.delays.trials import DelayRow, MeanDelay
from hcwatch.experiments.kind import FigureSpec, Kind, TableSpec, columns_of
from hcwatch.render.captions import EARLY_TRIALS, LOWER_BOUND, If
from hcwatch.render.findings import Findings
from hcwatch.render.libraries import Axes, DataFrame, Figure
from hcwatch.render.markup import Table
from hcwatch.render.panels import by_procedure
from hcwatch.render.sheet import add_legend, new_figure
from hcwatch.render.style import TARGET, curve, grid_axis, hollow_marker, plain_log
from hcwatch.render.tables import NOTHING, Columns, block_of, estimate, level, procedure_title
from hcwatch.render.words import joined, show
from hcwatch.simulation.following import LONGEST_RUN
from hcwatch.simulation.training_sets import RUNS_PER_SET, TRAINING_SETS, ConditionalArls
from hcwatch.study.config.filter import Filters
from hcwatch.study.config.keys import Training
from hcwatch.study.config.procedure import Procedures, procedures_named
from hcwatch.study.config.values import Grid, KeyProblem, Steps
from hcwatch.study.items import TARGETS_IN_A_VALIDATION, Need, Sample
from hcwatch.study.planning.arms import Arm
from hcwatch.study.store.reader import Reader
from hcwatch.study.summary.frames import rows_in
from hcwatch.study.summary.rows import PERCENTILES, ArmColumns, Row


@dataclass
class EstimationRow(Row):
    """The `known_` columns are at the threshold of a known baseline, and all others at the arm's own."""

    file = "estimation"
    arm: ArmColumns
    known_threshold: float | None
    known_arl: float | None
    known_arl_se: float | None
    known_arl_lower_bound: float | None
    threshold: float | None
    arl: float | None
    arl_se: float | None
    arl_lower_bound: float | None
    delay: MeanDelay
    # Of the ARL given the training rows. There are none without a filter, or where the runs are too short to tell.
    arl_p10: float | None = None
    arl_p10_se: float | None = None
    arl_p50: float | None = None
    arl_p50_se: float | None = None
    arl_p90: float | None = None
    arl_p90_se: float | None = None
    share_reaching_target: float | None = None
    share_reaching_target_se: float | None = None


def _add_the_spread(row: EstimationRow, arls: ConditionalArls, target: float) -> None:
    for percentile in PERCENTILES:
        if quantile := arls.quantile(percentile / 100):
            vars(row).update({f"arl_p{percentile}": quantile.value, f"arl_p{percentile}_se": quantile.se})
    row.share_reaching_target, row.share_reaching_target_se = arls.share_reaching(target)


class Estimation(Delays):
    training: Grid[Training] = (50, 200, 1000)
    filter: Filters = ("standardise", "self_starting")
    change_time: Grid[Steps] = (101,)
    procedures: Procedures = procedures_named("multiscale")

    @model_validator(mode="after")
    def _arls_are_measured(self) -> Self:
        if self.false_alarm_probability:
            raise KeyProblem("false_alarm_probability", "is given, but this kind measures ARLs; give target_arl.")
        return self

    def _by_training_set(self, arm: Arm) -> Sample | None:
        """Fresh null runs, several after each set of training rows."""
        if not arm.is_filtered:
            return None
        scenario, n_trials = arm.in_training_sets(arm.unchanged("validation"))
        horizon = arm.setting("validation_horizon") or round(TARGETS_IN_A_VALIDATION * (arm.cell.target_arl or 0))
        return Sample(arm.to_the_alarm(scenario, min(horizon, LONGEST_RUN)), n_trials)

    def needs(self, arm: Arm) -> list[Need]:
        if not self.validation(arm).n_trials:
            raise arm.refusal("validation_trials", "is 0; an estimation experiment measures the ARL with those runs.")
        needs = [*super().needs(arm), *self.validation_needs(arm.calibrated_on("known")), self._by_training_set(arm)]
        return [need for need in needs if need]

    def rows_of(self, arm: Arm, reader: Reader) -> Iterator[Row]:
        known, own = self.threshold_of(arm.calibrated_on("known"), reader), self.threshold_of(arm, reader)
        row = EstimationRow(
            arm=ArmColumns.of(arm),
            known_threshold=known.threshold,
            known_arl=known.measured.arl,
            known_arl_se=known.measured.arl_se,
            known_arl_lower_bound=known.measured.arl_lower_bound,
            threshold=own.threshold,
            arl=own.measured.arl,
            arl_se=own.measured.arl_se,
            arl_lower_bound=own.measured.arl_lower_bound,
            delay=MeanDelay.of(self.delay_of(arm, reader)),
        )
        if (sample := self._by_training_set(arm)) and arm.cell.target_arl:
            arls = ConditionalArls.of(reader.stops(sample).lengths, arm.setting("runs_per_set"), sample.run.last_time)
            _add_the_spread(row, arls, arm.cell.target_arl)
        yield row

    def summarise(self, name: str, arms: Sequence[Arm], reader: Reader) -> Iterator[Row]:
        yield from super().summarise(name, arms, reader)
        for arm in arms:
            yield from self.rows_of(arm, reader)


def _percentile(percentile: int) -> Callable[[EstimationRow], str]:
    def text(row: EstimationRow) -> str:
        value, error = getattr(row, f"arl_p{percentile}"), getattr(row, f"arl_p{percentile}_se")
        if value is None:
            return NOTHING if row.share_reaching_target is None else "too long to tell"
        return estimate(value, error)

    return text


def table(findings: Findings[Estimation]) -> Table:
    columns: Columns[EstimationRow] = {
        "procedure": procedure_title,
        "rows": lambda row: show(row.arm.training),
        "ARL as if known": lambda row: arl_text(row.known_arl, row.known_arl_se, row.known_arl_lower_bound),
        "threshold": lambda row: level(row.threshold),
        "ARL": lambda row: arl_text(row.arl, row.arl_se, row.arl_lower_bound),
        **{f"{percentile}th": _percentile(percentile) for percentile in PERCENTILES},
        "share on target": lambda row: estimate(row.share_reaching_target, row.share_reaching_target_se),
        "delay": lambda row: delay_text(row.delay),
    }
    frame, blocks = findings.frame(EstimationRow), []
    for group in findings.groups(frame, "training"):
        parts = (rows for _, rows in by_procedure(findings, group.frame.sort("training")))
        blocks.append(block_of([row for rows in parts for row in rows_in(rows, EstimationRow)], columns, group.title))
    return Table(blocks, frame)


def _draw_known_arls(findings: Findings[Estimation], axis: Axes, frame: DataFrame) -> None:
    for look, rows in by_procedure(findings, frame):
        curve(axis, look, rows["training"], rows["known_arl"], rows["known_arl_se"])
        for training, bound in rows.select("training", "known_arl_lower_bound").drop_nulls().rows():
            hollow_marker(axis, look, training, bound)
    axis.set_ylabel("ARL")


def _draw_spreads(findings: Findings[Estimation], axis: Axes, frame: DataFrame) -> None:
    """Procedures stand side by side, so that their bars can be told apart."""
    of_each = list(by_procedure(findings, frame.drop_nulls("arl_p10")))
    step = (max(findings.grid("training")) / min(findings.grid("training"))) ** (0.1 / max(len(of_each), 4))
    for place, (look, rows) in enumerate(of_each):
        x = rows["training"] * step ** (place - (len(of_each) - 1) / 2)
        curve(axis, look, x, rows["arl_p50"])
        axis.vlines(x, rows["arl_p10"], rows["arl_p90"].fill_null(rows["arl_p50"]), color=look.color)
    axis.set_ylabel("ARL given the training rows")


def draw(findings: Findings[Estimation]) -> Figure:
    groups = findings.groups(findings.frame(EstimationRow), "training")
    headings = "a known baseline's threshold", "own threshold", "own threshold"
    titles = [joined(heading, group.title) for group in groups for heading in headings]
    figure, axes = new_figure(findings.style, titles, panel=(3.2, 2.6))
    delays, looks = findings.groups(findings.frame(DelayRow), "training"), []
    for group, of_delays, first in zip(groups, delays, range(0, len(axes), len(headings)), strict=False):
        (known, spread, delay), frame = axes[first : first + len(headings)], group.frame.sort("training")
        _draw_known_arls(findings, known, frame)
        _draw_spreads(findings, spread, frame)
        for axis in (known, spread):
            axis.axhline(frame["target_arl"][0], color=TARGET.color, linestyle=TARGET.linestyle, linewidth=0.8)
            grid_axis(axis, "training", findings.grid("training"))
        looks += draw_lines(findings, delay, of_delays.frame, "training", "edd")
        delay.set_ylabel("mean delay (steps)")
    for axis in axes:
        plain_log(axis, "y")
    add_legend(figure, [*looks, TARGET])
    return figure


def sizes(findings: Findings[Estimation]) -> str:
    sets, runs = findings.settings.training_sets or TRAINING_SETS, findings.settings.runs_per_set or RUNS_PER_SET
    return f"{delay_sizes(findings)} Percentiles are from {sets:,} training sets with {runs:,} null runs each."


_HOW_TO_READ = (
    "The mean ARL at the threshold for known standard normal streams. Then, at each procedure's own threshold, the "
    "10th, 50th and 90th percentiles of the ARL over sets of training rows, and the mean delay."
)
_DRAWN = (
    *("known_arl", "known_arl_se", "known_arl_lower_bound", "edd", "edd_total_se", "censored"),
    *(f"arl_p{percentile}{part}" for percentile in PERCENTILES for part in ("", "_se")),
)
KIND = Kind(
    settings=Estimation,
    rows=(*ROWS, EstimationRow),
    question="What does it cost to learn the baseline from so many training rows?",
    figures=(
        FigureSpec(
            "estimation",
            draw,
            f"{_HOW_TO_READ} A bar spans the outer percentiles, and ends at the median "
            f"if the runs are too short to tell the 90th. {HOLLOW}",
            columns_of(EstimationRow, *_DRAWN),
        ),
    ),
    tables=(
        TableSpec(
            "estimation",
            table,
            (
                _HOW_TO_READ,
                If("on target", "The share on target is that of the sets."),
                "Standard errors are in parentheses.",
                LOWER_BOUND,
                EARLY_TRIALS,
            ),
        ),
        *delay_tables(across="training"),
    ),
    sizes=sizes,
)
