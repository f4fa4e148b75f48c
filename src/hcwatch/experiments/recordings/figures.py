"""The figures of an experiment on recordings. Each has a panel for each set."""

import numpy as np

from hcwatch.experiments.recordings.rows import CurveRow, IncidentRow, TotalRow
from hcwatch.experiments.recordings.scoring import EVERY_SET
from hcwatch.experiments.recordings.settings import Recordings
from hcwatch.render.findings import Findings, Group
from hcwatch.render.libraries import Axes, DataFrame, Figure, pl
from hcwatch.render.panels import by_procedure
from hcwatch.render.sheet import add_legend, new_figure
from hcwatch.render.style import NEUTRAL, Look, curve, grid_axis, plain_log
from hcwatch.render.words import joined
from hcwatch.simulation.shares import share_error

_CHANCE = Look("random alarms", NEUTRAL, None, ":")
_PROMISE = Look("as promised", NEUTRAL, None, "--")


def sets_in(findings: Findings[Recordings], *but: str) -> list[Group]:
    """The totals, cut by set and by every varying key but the given ones."""
    return [
        Group(joined("all recordings" if name == EVERY_SET else str(name), group.title), rows)
        for group in findings.groups(findings.frame(TotalRow), *but)
        for (name,), rows in group.frame.group_by("set", maintain_order=True)
    ]


def _belonging(frame: DataFrame, totals: DataFrame) -> DataFrame:
    return frame.filter(seed=totals["seed"][0], grid_statistic=totals["grid_statistic"][0])


def _counts_axis(axis: Axes, which: str, linear_up_to: float) -> None:
    """Logarithmic, but with room for 0."""
    getattr(axis, f"set_{which}scale")("symlog", linthresh=linear_up_to, linscale=0.4)
    getattr(axis, f"{which}axis").set_major_formatter("{x:,g}")


def found_numbers(findings: Findings[Recordings]) -> DataFrame:
    """The marks, and then the lines, which have a factor."""
    both = pl.concat([findings.frame(TotalRow), findings.frame(CurveRow)], how="diagonal_relaxed")
    columns = "set", "factor", "false_alarms", "false_alarms_se", "found", "found_se", "found_by_chance"
    return findings.numbers(both, *columns)


def delay_numbers(findings: Findings[Recordings]) -> DataFrame:
    incidents = findings.frame(IncidentRow).filter(target_arl=findings.settings.middle_target)
    return findings.numbers(incidents, "set", "recording", "first_row", "delay")


def draw_found(findings: Findings[Recordings]) -> Figure:
    sets, all_curves = sets_in(findings, "target_arl"), findings.frame(CurveRow)
    figure, axes = new_figure(findings.style, [own.title for own in sets])
    looks = []
    for axis, (_, totals) in zip(axes, sets, strict=False):
        curves = _belonging(all_curves, totals).filter(set=totals["set"][0])
        for look, rows in by_procedure(findings, curves):
            best = rows.group_by("false_alarms").agg(pl.max("found")).sort("false_alarms")
            style = {"color": look.color, "linestyle": look.linestyle, "linewidth": 0.8}
            axis.step(best["false_alarms"], best["found"].cum_max(), where="post", **style)
        for look, rows in by_procedure(findings, totals.sort("target_arl")):
            x, y, x_se, y_se = rows.select("false_alarms", "found", "false_alarms_se", "found_se").to_numpy().T
            is_swept = rows["variant"][0] in curves["variant"]
            curve(axis, look._replace(linestyle="") if is_swept else look, x, y, zorder=3)
            axis.errorbar(x, y, y_se, x_se, fmt="none", color=look.color, alpha=0.35, linewidth=0.8)
            looks.append(look)
        chance = pl.concat([each.select("false_alarms", "found_by_chance") for each in (curves, totals)])
        curve(axis, _CHANCE, *chance.sort("false_alarms").to_numpy().T)
        _counts_axis(axis, "x", 1)
        incidents = max(totals["incidents"][0], 1)
        axis.set(xlabel="false alarms", ylabel=f"incidents found, of {totals['incidents'][0]:,}")
        axis.set(xlim=(-0.2, None), ylim=(-0.04 * incidents, 1.04 * incidents))
        axis.locator_params("y", integer=True)
    add_legend(figure, [*looks, _CHANCE])
    return figure


def draw_rate(findings: Findings[Recordings]) -> Figure:
    sets = sets_in(findings, "target_arl")
    figure, axes = new_figure(findings.style, [own.title for own in sets], sharey=True)
    looks = []
    for axis, (_, totals) in zip(axes, sets, strict=False):
        for look, rows in by_procedure(findings, totals.sort("target_arl")):
            curve(axis, look, rows["target_arl"], rows["rate_over_promise"], rows["rate_over_promise_se"])
            looks.append(look)
        axis.axhline(1, color=_PROMISE.color, linestyle=_PROMISE.linestyle)
        grid_axis(axis, "target_arl", findings.grid("target_arl"))
        axis.set(ylabel="false alarms over the promise")
    _counts_axis(axes[0], "y", 1)
    axes[0].set_ylim(-0.1, 1.5 * axes[0].dataLim.y1)
    add_legend(figure, [*looks, _PROMISE])
    return figure


def draw_delay(findings: Findings[Recordings]) -> Figure:
    sets = sets_in(findings, "target_arl")
    all_incidents = findings.frame(IncidentRow).filter(target_arl=findings.settings.middle_target)
    figure, axes = new_figure(findings.style, [own.title for own in sets], sharey=True)
    looks = []
    for axis, (_, totals) in zip(axes, sets, strict=False):
        name, incidents = totals["set"][0], _belonging(all_incidents, totals)
        incidents = incidents if name == EVERY_SET else incidents.filter(set=name)
        within = np.unique([1, 10, *incidents["delay"].drop_nulls()])
        within = np.append(within, 1.3 * within[-1])
        for look, rows in by_procedure(findings, incidents):
            share = np.searchsorted(rows["delay"].drop_nulls().sort(), within, side="right") / len(rows)
            error, line = share_error(share, len(rows)), look._replace(marker=None)
            curve(axis, line, within, share, drawstyle="steps-post")
            axis.fill_between(
                within, share - error, share + error, step="post", color=look.color, alpha=0.15, linewidth=0
            )
            looks.append(line)
        axis.set(xlabel="delay (rows)", ylabel="share of incidents found", xlim=within[[0, -1]], ylim=(-0.03, 1.03))
        plain_log(axis, "x")
    add_legend(figure, looks)
    return figure
