"""Figures of trajectories, survival, detection probability, the trade-off, P-values and the theory."""

import numpy as np
import polars as pl
import seaborn as sns
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hcwatch.render.results import SYMBOLS, Experiment, show
from hcwatch.render.style import AXIS_LABELS, NEUTRAL, Look, add_legend, by_procedure, curve, new_figure, plain_log

_GREY = "#aaaaaa"
_DASHES = ["-", "--", ":", "-."]
_SOURCES = {
    "exact": Look("exact", "#000000", "o", "-"),
    "monte_carlo": Look("Monte Carlo", "#DDAA33", "x", "--"),
    "asymptotic": Look("asymptotic", "#BB5566", "+", ":"),
}


def _panels(experiment: Experiment, frame: pl.DataFrame) -> list[tuple[str, Look, pl.DataFrame]]:
    return [
        (", ".join(filter(None, [look.label, title])), look, rows)
        for title, part in experiment.groups(frame)
        for look, rows in by_procedure(experiment, part)
    ]


def _is_wide(values: np.ndarray) -> bool:
    finite = np.abs(values[np.isfinite(values)])
    return len(finite) > 0 and finite.max() > 100 * max(np.quantile(finite, 0.25), 1)


def theory(experiment: Experiment) -> Figure:
    figure, axes = new_figure([f"r = {show(experiment.settings['r'])}", "σ = 1"])
    for axis, (against, by) in zip(axes, [("beta", "sigma"), ("r", "beta")], strict=True):
        parts = experiment.frame("theory").filter(against=against).partition_by(by, maintain_order=True)
        colors = sns.color_palette("cividis", len(parts) + 1).as_hex()
        looks = [
            Look(f"{SYMBOLS[by]} = {show(rows[by][0])}", colors[k], None, _DASHES[k % 4])
            for k, rows in enumerate(parts)
        ]
        for look, rows in zip(looks, parts, strict=True):
            curve(axis, look, rows[against], rows["asymptotic_delay"], drawstyle="steps-post")
        axis.legend(handles=[look.handle for look in looks], frameon=False)
        axis.yaxis.set_major_locator(MaxNLocator(integer=True))
        axis.set(xlabel=AXIS_LABELS[against], ylabel="asymptotic delay (steps)", ylim=(0, None))
    return figure


def trajectory(experiment: Experiment) -> Figure:
    panels = _panels(experiment, experiment.frame("statistics").filter(pl.col("series") != "histogram"))
    figure, axes = new_figure([title for title, _, _ in panels], columns=2)
    unchanged, change = Look("no change", _GREY), Look("change time", NEUTRAL, None, "--")
    looks = []
    for axis, (_, look, rows) in zip(axes, panels, strict=False):
        looks.append(Look(f"{look.label} with a change", look.color))
        for line, series in [(unchanged, "null"), (looks[-1], "change")]:
            curve(axis, line, *rows.filter(series=series).select("time", "value"), linewidth=0.7)
        axis.axvline(rows["change_time"][0], color=change.color, linestyle=change.linestyle)
        if _is_wide(rows["value"].to_numpy()):
            axis.set_yscale("symlog")
            axis.set_ylim(min(rows["value"].to_numpy().min(), 0) - 0.5, 1e4)
        axis.set(xlabel="time (steps)", ylabel="statistic")
    add_legend(figure, [*looks, unchanged, change])
    return figure


def histogram(experiment: Experiment) -> Figure:
    panels = _panels(experiment, experiment.frame("statistics").filter(pl.col("value").is_finite(), series="histogram"))
    figure, axes = new_figure([title for title, _, _ in panels] or ["no finite values"], columns=2)
    for axis, (_, look, rows) in zip(axes, panels, strict=False):
        values, times = rows["value"].to_numpy(), rows["time"].to_numpy()
        wide = _is_wide(values)
        values = np.log10(np.maximum(values, 0.1)) if wide else values
        bins, handles = np.histogram_bin_edges(values, 60), []
        for time, color in zip(np.unique(times), [_GREY, look.color], strict=False):
            sns.histplot(x=values[times == time], bins=bins, ax=axis, color=color, linewidth=0)
            handles.append(Look(f"t = {time:,}", color, "s", "").handle)
        axis.legend(handles=handles, frameon=False, loc="upper center", ncols=2)
        axis.set(xlabel="log₁₀ statistic (floored at 0.1)" if wide else "statistic", ylabel="trials")
        axis.set_ylim(0, 1.2 * axis.get_ylim()[1])
    return figure


def survival(experiment: Experiment) -> Figure:
    panels = [
        (f"{title}, b = {part['threshold'][0]:.3g} ({part['source'][0]})", look, part)
        for title, look, rows in _panels(experiment, experiment.frame("survival").drop_nulls("fit_arl"))
        for part in rows.partition_by("threshold", maintain_order=True)
    ]
    figure, axes = new_figure([title for title, _, _ in panels] or ["too few alarms"], columns=2)
    fit = Look("exponential fit", "#000000", None, "--")
    for axis, (_, look, rows) in zip(axes, panels, strict=False):
        curve(axis, look._replace(marker=None), rows["time"], rows["survival"], rows["survival_se"])
        curve(axis, fit, rows["time"], np.exp(-rows["time"].to_numpy() / rows["fit_arl"][0]), linewidth=1)
        r_squared = rows["fit_r2"][0]
        text = f"ARL {rows['arl'][0]:,.0f} ± {rows['arl_se'][0]:,.0f}" + (
            f"\nR² = {r_squared:.4f}" if r_squared else ""
        )
        height = 0.25 if rows["survival"][-1] > 0.4 else 0.95  # whichever side of the curve is free
        axis.text(0.97, height, text, transform=axis.transAxes, ha="right", va="top")
        axis.set(xlabel="time (steps)", ylabel="share of runs with no alarm", ylim=(0, 1.03))
    add_legend(figure, [*(look._replace(marker=None) for _, look, _ in panels), fit])
    return figure


def detection(experiment: Experiment) -> Figure:
    groups = experiment.groups(experiment.frame("detection"))
    figure, axes = new_figure([title for title, _ in groups], sharey=True)
    looks, mark = [], Look("asymptotic delay", NEUTRAL, None, "--")
    for axis, (_, frame) in zip(axes, groups, strict=False):
        seen = frame.with_columns(seen=pl.col("time") - pl.col("change_time") + 1).filter(pl.col("seen") > -5)
        for look, rows in by_procedure(experiment, seen):
            curve(axis, look, rows["seen"], rows["probability"], rows["probability_se"], markersize=3.5)
            looks.append(look)
        if delay := frame["asymptotic_delay"][0]:
            axis.axvline(delay, color=mark.color, linestyle=mark.linestyle)
        axis.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axis.set(xlabel="observations after the change", ylabel="probability of detection", ylim=(0, 1.03))
    add_legend(figure, [*looks, mark])
    return figure


def tradeoff(experiment: Experiment) -> Figure:
    panels = _panels(experiment, experiment.frame("tradeoff"))
    figure, axes = new_figure([title for title, _, _ in panels for _ in range(2)] or ["too few alarms"], columns=2)
    run_length, mark = Look("ARL", "#000000"), Look("asymptotic delay", NEUTRAL, None, "--")
    bound, looks = Look("censored: a lower bound", NEUTRAL, None, ":"), []
    for left, right, (_, look, rows) in zip(axes[::2], axes[1::2], panels, strict=False):
        looks.append(Look(f"delay of {look.label}", look.color))
        curve(left, run_length, rows["threshold"], rows["arl"], rows["arl_se"])
        for axis, x in [(left, "threshold"), (right, "arl")]:
            whole, censored = rows.filter(censored=0), rows.filter(pl.col("censored") > 0)
            curve(axis, looks[-1], whole[x], whole["edd"], whole["edd_se"])
            curve(axis, bound._replace(color=look.color), censored[x], censored["edd"])
            if len(censored):
                text = f"up to {censored['censored'][-1]} censored"
                axis.text(0.97, 0.04, text, transform=axis.transAxes, ha="right", fontsize=8)
            if delay := rows["asymptotic_delay"][0]:
                axis.axhline(delay, color=mark.color, linestyle=mark.linestyle)
            plain_log(axis, "y")
        limits = right.get_ylim()
        right.plot(limits, limits, color=_GREY, linewidth=0.8, scaley=False)
        plain_log(right, "x")
        if np.ptp(rows["threshold"].to_numpy()) > 15 and rows["threshold"][0] < 2:
            left.set_xscale("symlog", linthresh=2)
            left.xaxis.set_major_formatter("{x:g}")
            left.autoscale(axis="x", tight=True)
        left.set(xlabel="threshold", ylabel="steps")
        right.set(xlabel="ARL (steps)", ylabel="mean delay (steps)")
    add_legend(figure, [*looks, run_length, mark, bound, Look("delay = ARL", _GREY)])
    return figure


def _by_time(experiment: Experiment, name: str) -> tuple[Figure, list]:
    panels = [
        (f"{title or show(part['statistic'][0])}, t = {part['time'][0]:,}", part)
        for title, frame in experiment.groups(experiment.frame(name))
        for part in frame.partition_by("time", maintain_order=True)
    ]
    figure, axes = new_figure([title for title, _ in panels], sharey=True)
    return figure, [(axis, part) for axis, (_, part) in zip(axes, panels, strict=False)]


def tails(experiment: Experiment) -> Figure:
    figure, panels = _by_time(experiment, "pvalue_tails")
    looks = {source: look._replace(marker=None) for source, look in _SOURCES.items()}
    for axis, frame in panels:
        for source, look in looks.items():
            rows = frame.filter(pvalues=source)
            pvalues = np.exp(-rows["neglogp"].to_numpy())
            curve(axis, look, rows["value"], pvalues, pvalues * rows["neglogp_se"].fill_null(0).to_numpy())
        axis.set(xlabel="statistic, y", ylabel="P(Y ≥ y)", yscale="log")
    add_legend(figure, list(looks.values()))
    return figure


def validity(experiment: Experiment) -> Figure:
    figure, panels = _by_time(experiment, "pvalue_validity")
    for axis, frame in panels:
        axis.axhline(1, color=_GREY)
        for source, look in _SOURCES.items():
            rows = frame.filter(pl.col("count") >= 10, pvalues=source)
            ratio, error = rows["share"] / rows["level"], rows["share_se"] / rows["level"]
            curve(axis, look, rows["level"], ratio, error, markeredgewidth=1, markeredgecolor=look.color, markersize=4)
        axis.set(xlabel="level, α", ylabel="P(P-value ≤ α) / α", xscale="log")
    for axis, _ in panels:
        plain_log(axis, "y")
    add_legend(figure, list(_SOURCES.values()))
    return figure
