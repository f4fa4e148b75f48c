"""Run length and delay against the threshold, and against each other."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hcwatch.experiments.kind import FigureSpec, Kind, columns_of
from hcwatch.render.findings import Findings
from hcwatch.render.libraries import Axes, DataFrame, Figure, pl
from hcwatch.render.panels import by_procedure, panels_of
from hcwatch.render.sheet import add_legend, new_figure
from hcwatch.render.sizes import runs_in, sizes_caption, trials_with_a_change
from hcwatch.render.style import ASYMPTOTIC_DELAY, BANDS, GREY, NEUTRAL, Look, curve, plain_log
from hcwatch.simulation.calibration import MIN_ALARMS, Arl, NullRuns, estimate_arl, units_for
from hcwatch.simulation.following import HEADROOM, FollowedRuns
from hcwatch.study.config.experiment import Simulated
from hcwatch.study.items import Need, Run, Sample, Survivors
from hcwatch.study.planning.arms import Arm
from hcwatch.study.planning.drift import may_drift
from hcwatch.study.store.reader import Reader
from hcwatch.study.summary.rows import ArmColumns, Row, mean_and_error

_N_THRESHOLDS = 120
_RUN_LENGTH = Look("ARL", "#000000")
_CENSORED = Look("censored: a lower bound", NEUTRAL, None, ":")


@dataclass
class TradeoffRow(Row):
    file = "tradeoff"
    arm: ArmColumns
    null_trials: int
    null_horizon: int
    censored: int
    asymptotic_delay: int | None
    threshold: float
    arl: float
    arl_se: float
    edd: float
    edd_se: float


def _survivors(arm: Arm) -> Survivors | None:
    """If they must be followed, that is as far as the ARL at which some twenty of the null runs alarm."""
    run, n_trials = arm.null
    target = run.last_time * max(n_trials / (2 * MIN_ALARMS), 2) / HEADROOM
    return Survivors(run, n_trials, target) if may_drift(run, arm.plugins) else None


def _arl_at(level: float, units: np.ndarray, null: NullRuns, followed: FollowedRuns | None) -> Arl | None:
    """None where the runs do not fix it."""
    if followed:
        lengths = followed.lengths_at(level * units)
        arl, is_fixed = lengths.restricted_mean(), level <= followed.level and lengths.fix_a_mean
    else:
        arl = estimate_arl(null.stopping_times(level * units), null.horizon, null.warm_up)
        is_fixed = math.isfinite(arl.value)
    return arl if is_fixed and arl.alarms >= min(MIN_ALARMS, null.n_trials) else None


class Tradeoff(Simulated):
    takes_several_components = True

    def _changed(self, arm: Arm) -> Sample:
        return Sample(Run("records", arm.changed, arm.procedure, arm.last_time), self.trials)

    def needs(self, arm: Arm) -> list[Need]:
        return [need for need in (arm.null, _survivors(arm), self._changed(arm)) if need]

    def rows_of(self, arm: Arm, reader: Reader) -> Iterator[Row]:
        """Thresholds are the quantiles of the null record highs, as far as enough null runs alarm.

        Several components keep the proportions that they have at an ARL of the null horizon.
        """
        null, changed = reader.records(arm.null), reader.records(self._changed(arm))
        followed = reader.followed_runs(survivors, null) if (survivors := _survivors(arm)) else None
        units = units_for(null, null.horizon) if followed is None else followed.units
        highs = null.value / units[null.component]
        highs = highs[np.isfinite(highs)]
        if not len(highs):
            return
        for level in np.unique(np.quantile(highs, np.linspace(0, 1, _N_THRESHOLDS))):
            if not (arl := _arl_at(level, units, null, followed)):
                continue
            delays = changed.stopping_times(level * units) - arm.cell.change_time + 1
            edd = mean_and_error(np.minimum(delays[delays >= 1], self.horizon))
            yield TradeoffRow(
                arm=ArmColumns.of(arm),
                null_trials=null.n_trials,
                null_horizon=null.horizon,
                censored=int(np.isinf(delays).sum()),
                asymptotic_delay=arm.asymptotic_delay,
                threshold=level * units[0],
                arl=arl.value,
                arl_se=arl.se,
                edd=edd.value,
                edd_se=edd.se,
            )


def _draw_delay(axis: Axes, look: Look, rows: DataFrame, against: str) -> None:
    whole, censored = rows.filter(censored=0), rows.filter(pl.col("censored") > 0)
    curve(axis, look, whole[against], whole["edd"], whole["edd_se"])
    curve(axis, _CENSORED._replace(color=look.color), censored[against], censored["edd"])
    if len(censored):
        text = f"up to {censored['censored'][-1]} censored"
        axis.text(0.97, 0.04, text, transform=axis.transAxes, ha="right", fontsize="small")
    if delay := rows["asymptotic_delay"][0]:
        axis.axhline(delay, color=ASYMPTOTIC_DELAY.color, linestyle=ASYMPTOTIC_DELAY.linestyle)
    plain_log(axis, "y")


def draw_thresholds(findings: Findings[Tradeoff]) -> Figure:
    panels = panels_of(findings, findings.frame(TradeoffRow))
    titles = [panel.title for panel in panels for _side in ("left", "right")]
    figure, axes = new_figure(findings.style, titles or ["too few alarms"], columns=2, in_rows=True)
    looks = []
    for left, right, (_, look, rows) in zip(axes[::2], axes[1::2], panels, strict=False):
        delay = Look(f"delay of {look.label}", look.color)
        looks.append(delay)
        curve(left, _RUN_LENGTH, rows["threshold"], rows["arl"], rows["arl_se"])
        _draw_delay(left, delay, rows, "threshold")
        _draw_delay(right, delay, rows, "arl")
        diagonal = right.get_ylim()
        right.plot(diagonal, diagonal, color=GREY, linewidth=0.8, scaley=False)
        plain_log(right, "x")
        if np.ptp(rows["threshold"].to_numpy()) > 15 and rows["threshold"][0] < 2:
            left.set_xscale("symlog", linthresh=2)
            left.xaxis.set_major_formatter("{x:g}")
            left.autoscale(axis="x", tight=True)
        left.set(xlabel="threshold", ylabel="steps")
        right.set(xlabel="ARL (steps)", ylabel="mean delay (steps)")
    add_legend(figure, [*looks, _RUN_LENGTH, ASYMPTOTIC_DELAY, _CENSORED, Look("delay = ARL", GREY)])
    return figure


def draw_together(findings: Findings[Tradeoff]) -> Figure:
    """A panel for each cell. Markers are a few, and at other places on each line."""
    groups = findings.groups(findings.frame(TradeoffRow), "target_arl")
    figure, axes = new_figure(findings.style, [group.title for group in groups], sharey=True)
    looks, others = [], []
    for axis, group in zip(axes, groups, strict=False):
        for number, (look, rows) in enumerate(by_procedure(findings, group.frame.sort("threshold"))):
            whole, censored = rows.filter(censored=0), rows.filter(pl.col("censored") > 0)
            curve(axis, look, whole["arl"], whole["edd"], whole["edd_se"], markevery=(0.037 * (number % 5), 0.2))
            if len(censored):
                bound = Look(f"{look.label}, lower bound", look.color, None, (0, (1, 3)))
                curve(axis, bound, censored["arl"], censored["edd"])
                others.append(bound)
            looks.append(look)
        axis.set(xlabel="ARL (steps)", ylabel="mean delay (steps)")
    means = findings.frame(TradeoffRow).filter(censored=0)["edd"].drop_nulls()
    for axis in (axis for axis in axes if axis.lines):
        if len(means):
            axis.set_ylim(min(means) / 1.1, 1.3 * max(means))
        plain_log(axis, "x")
        plain_log(axis, "y")
    add_legend(figure, looks + others)
    return figure


def sizes(findings: Findings[Tradeoff]) -> str:
    null_runs = runs_in(findings.frame(TradeoffRow), "null")
    return sizes_caption(findings, trials_with_a_change(findings), null_runs, without=["target_arl"])


_numbers = columns_of(TradeoffRow, "threshold", "arl", "arl_se", "edd", "edd_se", "censored", "asymptotic_delay")
KIND = Kind(
    settings=Tradeoff,
    rows=(TradeoffRow,),
    question="How do delay and false alarms trade against each other?",
    figures=(
        FigureSpec(
            "tradeoff",
            draw_together,
            "Mean delay against the ARL as the threshold varies; the lowest line is the fastest at that ARL. Bands are "
            "one standard error of the delay. A line is dotted where trials reach the horizon.",
            _numbers,
        ),
        FigureSpec(
            "thresholds",
            draw_thresholds,
            "Left: run length and delay against the threshold. Right: one against the other. Along the diagonal an "
            f"alarm says nothing; the theory puts the bend at the asymptotic delay. {BANDS}",
            _numbers,
        ),
    ),
    sizes=sizes,
)
