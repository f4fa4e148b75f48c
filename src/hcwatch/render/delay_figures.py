"""Figures of the experiments that run to an alarm."""

from typing import Any

import numpy as np
import polars as pl
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hcwatch.render.results import Experiment, describe, show
from hcwatch.render.style import (
    AXIS_LABELS,
    NEUTRAL,
    Look,
    add_legend,
    by_procedure,
    curve,
    grid_axis,
    new_figure,
    plain_log,
)

_THEORY = Look("asymptotic delay", NEUTRAL, None, "--")
_HIGHEST_RATIO = 4.0
_SELECTIONS = {
    "own": ("its own selection", "-"),
    "benjamini_hochberg": ("Benjamini-Hochberg", "--"),
    "bonferroni": ("Bonferroni", ":"),
}


def _joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def _delay_lines(experiment: Experiment, axis: Axes, frame: pl.DataFrame, key: str, column: str = "edd") -> list[Look]:
    """A censored mean is only a bound: it is hollow, off the line, and labelled with the number censored."""
    looks, labelled = [], dict.fromkeys(frame[key], 0)
    for look, rows in by_procedure(experiment, frame.sort(key)):
        whole = rows.with_columns(stretch=pl.col("censored").cum_sum()).filter(pl.col("censored") == 0)
        bounds = rows.filter(pl.col("censored") > 0)
        for stretch in whole.partition_by("stretch"):
            curve(axis, look, stretch[key], stretch[column], stretch[f"{column}_se"])
        for x, y, count in bounds.drop_nulls(column).select(key, column, "censored").rows():
            axis.plot(x, y, marker=look.marker, color=look.color, markerfacecolor="none", markeredgewidth=1)
            offset, labelled[x] = (5, 3 - 8 * labelled[x]), labelled[x] + 1
            axis.annotate(str(count), (x, y), xytext=offset, textcoords="offset points", fontsize=6, color=look.color)
        looks.append(look)
    grid_axis(axis, key, experiment.settings[key])
    return looks


def _against(experiment: Experiment, key: str, theory: bool = False) -> Figure:
    groups = experiment.groups(experiment.frame("delays"), key)
    figure, axes = new_figure([title for title, _ in groups], sharey=True)
    looks = []
    for axis, (_, frame) in zip(axes, groups, strict=False):
        looks += _delay_lines(experiment, axis, frame, key)
        if theory:
            points = frame.unique(key).sort(key)
            curve(axis, _THEORY, points[key], points["asymptotic_delay"])
            looks.append(_THEORY)
        axis.set_ylabel("mean delay (steps)")
    for axis in axes:
        plain_log(axis, "y")
    add_legend(figure, looks)
    return figure


def delay(experiment: Experiment) -> Figure:
    return _against(experiment, experiment.main_key)


def convergence(experiment: Experiment) -> Figure:
    return _against(experiment, "n_streams", theory=True)


def sigma(experiment: Experiment) -> Figure:
    return _against(experiment, "sigma", theory=True)


def ratio(experiment: Experiment) -> Figure:
    key = experiment.main_key
    groups = experiment.groups(experiment.frame("delays"), key)
    figure, axes = new_figure([title for title, _ in groups], sharey=True)
    looks = []
    for axis, (_, frame) in zip(axes, groups, strict=False):
        looks += _delay_lines(experiment, axis, frame, key, "ratio")
        axis.set_ylabel("delay over the best competitor's")
    ratios = experiment.frame("delays")["ratio"].drop_nulls().to_numpy()
    for axis in axes:
        axis.set_ylim(0.95 * ratios.min(initial=1), 1.05 * ratios[ratios < _HIGHEST_RATIO].max(initial=1.1))
        plain_log(axis, "y")
    add_legend(figure, looks)
    return figure


def grid(experiment: Experiment) -> Figure:
    across, down = experiment.given("beta", "n_affected"), experiment.given("r", "shift")
    delays = experiment.frame("delays")
    panels = [
        (_joined(look.label, title), rows)
        for title, frame in experiment.groups(delays, across, down)
        for look, rows in by_procedure(experiment, frame)
    ]
    figure, axes = new_figure([title for title, _ in panels], columns=2)
    xs, ys = experiment.settings[across], experiment.settings[down]
    whole = delays.filter(pl.col("censored") == 0)["edd"].drop_nulls().to_numpy()
    norm = LogNorm(1, whole.max(initial=2))
    for axis, (_, rows) in zip(axes, panels, strict=False):
        edd, error, censored = (
            rows.sort(down, across)[name].to_numpy().reshape(len(ys), len(xs)) for name in ("edd", "edd_se", "censored")
        )
        ticks: dict[str, Any] = {"xticklabels": [*map(show, xs)], "yticklabels": [*map(show, ys)]}
        sns.heatmap(edd, mask=censored > 0, ax=axis, norm=norm, cmap="crest", cbar=False, linewidths=0.5, **ticks)
        for (row, column), value in np.ndenumerate(edd if edd.size <= 100 else np.empty((0, 0))):
            count = censored[row, column]
            text = f"≥{value:.0f}\n[{count}]" if count else f"{value:.1f}\n({error[row, column]:.2f})"
            color = "white" if not count and norm(value) > 0.45 else "black"
            axis.text(column + 0.5, row + 0.5, text, ha="center", va="center", fontsize=7, color=color)
        axis.set(xlabel=AXIS_LABELS[across], ylabel=AXIS_LABELS[down])
        axis.grid(False)
        axis.invert_yaxis()
    figure.colorbar(axes[0].collections[0], ax=axes, label="mean delay (steps)", format="%g")
    return figure


def histogram(experiment: Experiment) -> Figure:
    """Of one cell of the grid, for each N; less the asymptotic delay in a convergence experiment."""
    keys = experiment.varying("n_streams")
    chosen = {key: experiment.settings[key][len(experiment.settings[key]) // 2] for key in keys}
    chosen |= {key: value for key in ("r", "beta") if (value := experiment.settings[f"histogram_{key}"]) is not None}
    sizes = experiment.settings["n_streams"]
    sizes = sorted({sizes[0], sizes[len(sizes) // 2], sizes[-1]})
    relative = experiment.row["kind"] == "convergence"
    trials = experiment.frame("trials").filter(pl.col("n_streams").is_in(sizes), **chosen)
    panels = [(look, n, rows.filter(n_streams=n)) for look, rows in by_procedure(experiment, trials) for n in sizes]
    titles = [_joined(look.label, f"N = {n:,}", describe(chosen, chosen)) for look, n, _ in panels]
    figure, axes = new_figure(titles, columns=3 if len(sizes) == 3 else 2)
    for axis, (look, n_streams, rows) in zip(axes, panels, strict=False):
        summary = experiment.frame("delays").filter(n_streams=n_streams, procedure=rows["procedure"][0], **chosen)
        origin = (summary["asymptotic_delay"][0] or 0) * relative
        delays = rows.filter(~pl.col("censored"))["delay"].drop_nulls().to_numpy() - origin
        if len(delays):
            width = max(1, int(np.ptp(delays)) // 30)
            bins = np.arange(delays.min() - 0.5, delays.max() + width, width)
            sns.histplot(x=delays, bins=bins, ax=axis, color=look.color, linewidth=0.3)
        if count := summary["censored"][0]:
            axis.text(0.98, 0.95, f"{count} censored", transform=axis.transAxes, ha="right", va="top", fontsize=8)
        elif len(delays):
            axis.axvline(delays.mean(), color=NEUTRAL, linestyle="--")
        axis.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axis.set(xlabel="delay less the asymptotic delay" if relative else "delay (steps)", ylabel="trials")
    add_legend(figure, [Look("mean", NEUTRAL, None, "--")])
    return figure


def localisation(experiment: Experiment) -> Figure:
    key = experiment.main_key
    groups = experiment.groups(experiment.frame("localisation"), key)
    panels = [(title, look, rows) for title, frame in groups for look, rows in by_procedure(experiment, frame)]
    measures = [(*panel, measure) for panel in panels for measure in ("precision", "recall")]
    titles = [_joined(f"at the alarm of {look.label}", title) for title, look, _, _ in measures]
    figure, axes = new_figure(titles or ["no alarms"], columns=2)
    for axis, (_, look, rows, measure) in zip(axes, measures, strict=False):
        for selection, (_, linestyle) in _SELECTIONS.items():
            own = rows.filter(selection=selection).sort(key)
            line = look if selection == "own" else Look("", NEUTRAL, ".", linestyle)
            curve(axis, line, own[key], own[measure], own[f"{measure}_se"])
        grid_axis(axis, key, experiment.settings[key])
        axis.set(ylabel=measure, ylim=(-0.03, 1.03))
    rivals = [Look(label, NEUTRAL, ".", linestyle) for label, linestyle in list(_SELECTIONS.values())[1:]]
    add_legend(figure, [look for _, look, _ in panels] + rivals)
    return figure


def arl(experiment: Experiment) -> Figure:
    thresholds = experiment.frame("thresholds")
    groups = thresholds.partition_by("n_streams", maintain_order=True)
    figure, axes = new_figure([f"N = {frame['n_streams'][0]:,}" for frame in groups])
    for axis, frame in zip(axes, groups, strict=False):
        procedures = list(by_procedure(experiment, frame))
        for place, (look, rows) in enumerate(procedures):
            for value, error, bound in rows.select("arl", "arl_se", "arl_lower_bound").rows():
                if value is None:
                    axis.plot(
                        bound, place, marker=look.marker, color=look.color, markerfacecolor="none", markeredgewidth=1
                    )
                    axis.annotate(
                        "lower bound", (bound, place), (-7, -2), textcoords="offset points", ha="right", fontsize=7
                    )
                else:
                    axis.errorbar(value, place, xerr=error, marker=look.marker, color=look.color, capsize=3)
        axis.axvline(frame["target_arl"][0], color=NEUTRAL, linestyle="--")
        axis.set_yticks(range(len(procedures)), [str(look.handle.get_label()) for look, _ in procedures])
        axis.set(xlabel="ARL at the published threshold (steps)", ylim=(len(procedures) - 0.5, -0.5))
        plain_log(axis, "x")
    add_legend(figure, [Look("the paper's target", NEUTRAL, None, "--")])
    return figure
