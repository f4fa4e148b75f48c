"""The share of null runs without an alarm, P(T > t), and how well an exponential law fits it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hcwatch.experiments.delays import early
from hcwatch.experiments.delays.early import EarlyColumns
from hcwatch.experiments.delays.run_lengths import RunLengthRow
from hcwatch.experiments.delays.threshold_table import arl_text
from hcwatch.experiments.delays.thresholds import identity_of, run_length_row
from hcwatch.experiments.kind import FigureSpec, Kind, TableSpec, columns_of
from hcwatch.render.findings import Findings
from hcwatch.render.libraries import Figure
from hcwatch.render.markup import Table
from hcwatch.render.panels import Panel, panels_of
from hcwatch.render.sheet import add_legend, new_figure
from hcwatch.render.sizes import runs_in, sizes_caption
from hcwatch.render.style import BANDS, Look, curve
from hcwatch.render.tables import Columns, block_of, formatted, level, procedure_title
from hcwatch.render.words import show
from hcwatch.simulation.calibration import MIN_ALARMS, NullRuns, estimate_arl, exponential_fit, survival_curve
from hcwatch.simulation.early_alarms import early_alarms
from hcwatch.simulation.run_lengths import Lengths
from hcwatch.simulation.shares import share_error
from hcwatch.study.config.experiment import Simulated
from hcwatch.study.config.values import Grid, Level
from hcwatch.study.items import Need, Survivors
from hcwatch.study.planning.arms import Arm
from hcwatch.study.planning.drift import may_drift
from hcwatch.study.store.reader import Reader
from hcwatch.study.summary.frames import rows_in
from hcwatch.study.summary.rows import LAST, ArmColumns, Reals, Row, Wholes, noted


@dataclass
class SurvivalRow(Row):
    file = "survival"
    arm: ArmColumns
    source: str  # of the threshold: calibrated, given or fixed
    null_trials: int
    null_horizon: int
    alarms: int
    time: Wholes
    threshold: float
    survival: Reals
    survival_se: Reals
    arl: float | None = None
    arl_se: float | None = None
    fit_arl: float | None = None
    fit_r2: float | None = None
    early: EarlyColumns = field(default_factory=EarlyColumns)
    note: str | None = None
    arl_lower_bound: float | None = field(default=None, metadata=LAST)
    null_followed_to: int | None = field(default=None, metadata=LAST)


def _curve_at(arm: Arm, runs: NullRuns, source: str, thresholds: np.ndarray, followed: Lengths | None) -> SurvivalRow:
    times = runs.stopping_times(thresholds)
    arl = estimate_arl(times, runs.horizon, runs.warm_up)
    steps, share = survival_curve(times, runs.horizon)
    row = SurvivalRow(
        arm=ArmColumns.of(arm),
        source=source,
        null_trials=runs.n_trials,
        null_horizon=runs.horizon,
        alarms=arl.alarms,
        time=steps,
        threshold=thresholds[0],
        survival=share,
        survival_se=share_error(share, runs.n_trials) * (steps > 0),
    )
    if arl.alarms >= MIN_ALARMS and math.isfinite(arl.value):
        row.arl, row.arl_se = arl.value, arl.se
        row.fit_arl, row.fit_r2 = exponential_fit(times, runs.horizon)
    if followed:
        _take_the_mean(row, followed)
    if row.arl:
        found = early_alarms(times, runs.horizon, row.arl)
        row.early = EarlyColumns.of(found)
        if found.is_excessive:
            row.note = early.NOTE
    return row


def _take_the_mean(row: SurvivalRow, followed: Lengths) -> None:
    """In place of the exponential remainder."""
    row.null_followed_to, mean = followed.longest, followed.restricted_mean()
    if not followed.fix_a_mean:
        row.arl, row.arl_se, row.arl_lower_bound, row.note = None, None, followed.lower_bound(), followed.why_no_mean()
    elif mean.alarms >= MIN_ALARMS:
        row.arl, row.arl_se = mean.value, mean.se


class Survival(Simulated):
    needs_change = False
    needs_null_runs = True
    takes_several_components = True

    thresholds: Grid[Level] = (5.0,)

    def _fixed(self, arm: Arm) -> dict[float, Survivors | None]:
        """The fixed thresholds that suit the procedure, each with the survivors there if they must be followed."""
        if len(arm.procedure.stage_class.components) > 1:
            return {}
        drifts = may_drift(arm.null.run, arm.plugins)
        return {each: Survivors(*arm.null, given=((each,),)) if drifts else None for each in self.thresholds}

    def needs(self, arm: Arm) -> list[Need]:
        needs = arm.null, arm.calibrated, arm.survivors(arm.null), *self._fixed(arm).values()
        return [need for need in needs if need]

    def rows_of(self, arm: Arm, reader: Reader) -> Iterator[Row]:
        runs = reader.records(arm.null)
        if arm.calibrated:
            source, own = "calibrated", reader.thresholds(arm.calibrated).threshold
        else:
            source, own = "given", np.array(arm.given[0])
        curves = [(source, own, arm.survivors(arm.null))]
        curves += [("fixed", np.array([threshold]), survivors) for threshold, survivors in self._fixed(arm).items()]
        for source, thresholds, survivors in curves:
            followed = reader.followed_lengths(survivors) if survivors else None
            yield _curve_at(arm, runs, source, thresholds, followed)
            whose = replace(identity_of(arm), threshold=thresholds[0])
            if source == "fixed":
                whose.target_arl = whose.false_alarm_probability = None
            yield run_length_row(whose, "null", followed or Lengths.of(runs.stopping_times(thresholds), runs.horizon))

    def warnings(self, rows: Sequence[Row]) -> list[str]:
        """A fixed threshold is there to be looked at, and is not warned of."""
        curves = [row for row in rows if isinstance(row, SurvivalRow) and row.source != "fixed"]
        return noted((row.arm, row.note) for row in curves if row.note)


def draw(findings: Findings[Survival]) -> Figure:
    panels = [
        Panel(f"{title}, b = {rows['threshold'][0]:.3g} ({rows['source'][0]})", look._replace(marker=None), rows)
        for title, look, of_arm in panels_of(findings, findings.frame(SurvivalRow).drop_nulls("fit_arl"))
        for rows in of_arm.partition_by("threshold", maintain_order=True)
    ]
    figure, axes = new_figure(findings.style, [panel.title for panel in panels] or ["too few alarms"], columns=2)
    fit = Look("exponential fit", "#000000", None, "--")
    for axis, (_, look, rows) in zip(axes, panels, strict=False):
        curve(axis, look, rows["time"], rows["survival"], rows["survival_se"])
        curve(axis, fit, rows["time"], np.exp(-rows["time"].to_numpy() / rows["fit_arl"][0]), linewidth=1)
        arl, error, bound = rows.select("arl", "arl_se", "arl_lower_bound").row(0)
        text = f"ARL > {bound:,.0f}" if bound else f"ARL {arl:,.0f} ± {error:,.0f}"
        if r_squared := rows["fit_r2"][0]:
            text += f"\nR² = {r_squared:.4f}"
        height = 0.25 if rows["survival"][-1] > 0.4 else 0.95  # whichever side of the curve is free
        axis.text(0.97, height, text, transform=axis.transAxes, ha="right", va="top")
        axis.set(xlabel="time (steps)", ylabel="share of runs with no alarm", ylim=(0, 1.03))
    add_legend(figure, [*(panel.look for panel in panels), fit])
    return figure


def fit_table(findings: Findings[Survival]) -> Table:
    frame = findings.frame(SurvivalRow).filter(time=0)
    columns: Columns[SurvivalRow] = {
        "procedure": procedure_title,
        "threshold": lambda row: f"{level(row.threshold)} ({row.source})",
        "alarms": lambda row: show(row.alarms),
        "ARL": lambda row: arl_text(row.arl, row.arl_se, row.arl_lower_bound),
        early.HEADING: early.early_text,
        "fitted ARL": lambda row: formatted(row.fit_arl, ",.0f"),
        "R²": lambda row: formatted(row.fit_r2, ".3f"),
    }
    blocks = [block_of(rows_in(group.frame, SurvivalRow), columns, group.title) for group in findings.groups(frame)]
    return Table(blocks, frame.drop("time", "survival", "survival_se"))


def sizes(findings: Findings[Survival]) -> str:
    return sizes_caption(findings, runs_in(findings.frame(SurvivalRow), "null"), without=["sigma", "change_time"])


KIND = Kind(
    settings=Survival,
    rows=(SurvivalRow, RunLengthRow),
    question="Are the times to a false alarm exponential?",
    figures=(
        FigureSpec(
            "survival",
            draw,
            "Null runs without an alarm so far, and the least-squares exponential fit. A "
            f"threshold with fewer than {MIN_ALARMS} alarms has no panel. {BANDS}",
            columns_of(
                SurvivalRow, "threshold", "source", "time", "survival", "survival_se", "arl", "arl_se", "fit_arl"
            ),
        ),
    ),
    tables=(
        TableSpec(
            "fit",
            fit_table,
            ("The ARL (standard error) at each threshold, beside the least-squares exponential fit.", early.CAPTION),
        ),
    ),
    sizes=sizes,
)
