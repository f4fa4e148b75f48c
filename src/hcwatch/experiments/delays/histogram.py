"""The delays in one cell of the grid."""

from typing import Self

import numpy as np
from pydantic import model_validator

from hcwatch.experiments.delays.settings import Delays
from hcwatch.experiments.delays.trials import DelayRow, TrialRow
from hcwatch.render.findings import Findings
from hcwatch.render.libraries import Figure, pl, sns
from hcwatch.render.panels import Panel, by_procedure
from hcwatch.render.style import NEUTRAL, Look, add_legend, new_figure, whole_ticks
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


def draw_histograms(findings: Findings[WithHistogram], less_theory: bool = False) -> Figure:
    """Of the chosen cell, or else the middle one, at the least, the middle and the largest N."""
    cell = {key: _middle(findings.grid(key)) for key in findings.varying("n_streams")}
    cell |= findings.settings.histogram_cell
    all_sizes = findings.settings.n_streams
    sizes = sorted({min(all_sizes), _middle(all_sizes), max(all_sizes)})
    trials = findings.frame(TrialRow).filter(pl.col("n_streams").is_in(sizes), **cell)
    panels = [
        Panel(joined(look.label, describe({"n_streams": size} | cell)), look, rows.filter(n_streams=size))
        for look, rows in by_procedure(findings, trials)
        for size in sizes
    ]
    figure, axes = new_figure([panel.title for panel in panels], columns=3 if len(sizes) == 3 else 2)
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
            axis.text(0.98, 0.95, f"{count} censored", transform=axis.transAxes, ha="right", va="top", fontsize=8)
        elif len(delays):
            axis.axvline(delays.mean(), color=_MEAN.color, linestyle=_MEAN.linestyle)
        whole_ticks(axis)
        axis.set(xlabel="delay less the asymptotic delay" if less_theory else "delay (steps)", ylabel="trials")
    add_legend(figure, [_MEAN])
    return figure
