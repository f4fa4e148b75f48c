"""The delays in one cell of the grid."""

from typing import Any, Self

import numpy as np
from pydantic import model_validator

from hcwatch.experiments.delays.settings import Delays
from hcwatch.experiments.delays.trials import DelayRow, TrialRow
from hcwatch.render.findings import Findings
from hcwatch.render.libraries import DataFrame, Figure, pl, sns
from hcwatch.render.panels import Panel, by_procedure
from hcwatch.render.sheet import add_legend, new_figure
from hcwatch.render.style import NEUTRAL, Look, whole_ticks
from hcwatch.render.words import describe, joined
from hcwatch.study.config.values import Beta, KeyProblem, Strength

MEAN_MARK = "The mean is marked unless trials were censored; those are counted in the corner."
_MEAN = Look("mean", NEUTRAL, None, "--")


class WithHistogram(Delays):
    histogram_r: Strength | None = None
    histogram_beta: Beta | None = None

    @property
    def histogram_cell(self) -> dict[str, float]:
        """The values that the config chooses, by grid key."""
        chosen = {"r": self.histogram_r, "beta": self.histogram_beta}
        return {key: value for key, value in chosen.items() if value is not None}

    @model_validator(mode="after")
    def _on_the_grid(self) -> Self:
        for key, value in self.histogram_cell.items():
            if value not in (getattr(self, key) or ()):
                raise KeyProblem(f"histogram_{key}", f"is {value}; it must be one of the values of {key}.")
        return self


def _middle(values: tuple) -> float:
    return values[len(values) // 2]


def _shown(findings: Findings[WithHistogram]) -> tuple[dict[str, Any], list[float], DataFrame]:
    """The chosen cell, or else the middle one; the least, the middle and the largest N; and the trials there."""
    cell = {key: _middle(findings.grid(key)) for key in findings.varying("n_streams")}
    cell |= findings.settings.histogram_cell
    all_sizes = findings.settings.n_streams
    sizes = sorted({min(all_sizes), _middle(all_sizes), max(all_sizes)})
    return cell, sizes, findings.frame(TrialRow).filter(pl.col("n_streams").is_in(sizes), **cell)


def histogram_numbers(findings: Findings[WithHistogram]) -> DataFrame:
    """How many trials have each delay."""
    trials = findings.numbers(_shown(findings)[2], "censored", "delay").drop_nulls("delay")
    counts = trials.group_by(trials.columns).len("trials").sort(trials.columns)
    theory = findings.numbers(findings.frame(DelayRow), "asymptotic_delay")
    return counts.join(theory, theory.columns[:-1], nulls_equal=True, maintain_order="left")


def draw_histograms(findings: Findings[WithHistogram], less_theory: bool = False) -> Figure:
    cell, sizes, trials = _shown(findings)
    panels = [
        Panel(joined(look.label, describe({"n_streams": size} | cell)), look, rows.filter(n_streams=size))
        for look, rows in by_procedure(findings, trials)
        for size in sizes
    ]
    figure, axes = new_figure(findings.style, [panel.title for panel in panels], columns=3 if len(sizes) == 3 else 2)
    for axis, (_, look, rows) in zip(axes, panels, strict=False):
        summary = findings.frame(DelayRow).filter(n_streams=rows["n_streams"][0], variant=rows["variant"][0], **cell)
        delays = rows.filter(~pl.col("censored"))["delay"].drop_nulls().to_numpy()
        if less_theory:
            delays = delays - (summary["asymptotic_delay"][0] or 0)
        if len(delays):
            width = max(1, int(np.ptp(delays)) // 30)
            bins = np.arange(delays.min() - 0.5, delays.max() + width, width)
            sns.histplot(x=delays, bins=bins, ax=axis, color=look.color, linewidth=0.3)
        if count := summary["censored"][0]:
            axis.text(0.98, 0.95, f"{count} censored", transform=axis.transAxes, ha="right", va="top", fontsize="small")
        elif len(delays):
            axis.axvline(delays.mean(), color=_MEAN.color, linestyle=_MEAN.linestyle)
        whole_ticks(axis)
        axis.set(xlabel="delay less the asymptotic delay" if less_theory else "delay (steps)", ylabel="trials")
    add_legend(figure, [_MEAN])
    return figure
