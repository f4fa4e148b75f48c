"""The asymptotic delay against sparsity and strength. Nothing is simulated."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hcwatch.experiments.kind import FigureSpec, Kind, columns_of
from hcwatch.render.findings import Findings
from hcwatch.render.libraries import Figure, matplotlib, sns
from hcwatch.render.sheet import new_figure
from hcwatch.render.style import Look, curve
from hcwatch.render.words import AXIS_LABELS, describe, show
from hcwatch.simulation.theory import asymptotic_delay, detection_boundary
from hcwatch.study.config.experiment import Experiment
from hcwatch.study.config.values import Beta, Grid, Strength
from hcwatch.study.planning.arms import Arm
from hcwatch.study.store.reader import Reader
from hcwatch.study.summary.rows import Row

_POINTS = 401
_DASHES = ["-", "--", ":", "-."]


@dataclass
class TheoryRow(Row):
    file = "theory"
    experiment: str
    against: str  # the key that varies along its curve
    asymptotic_delay: int
    r: float
    beta: float
    sigma: float
    boundary: float


def _point(name: str, against: str, r: float, beta: float, sigma: float) -> TheoryRow:
    return TheoryRow(name, against, asymptotic_delay(r, beta, sigma), r, beta, sigma, detection_boundary(beta, sigma))


class Theory(Experiment):
    """Delay against beta at `r` for each `sigma`, and against r up to `max_r` for each `beta`."""

    r: Strength = 0.05
    sigma: Grid[Strength] = (0.5, 1.0, 2.0)
    beta: Grid[Beta] = (0.6, 0.75, 0.9)
    max_r: Strength = 0.25

    def summarise(self, name: str, arms: Sequence[Arm], reader: Reader) -> Iterator[Row]:
        for sigma in self.sigma:
            for beta in np.linspace(0.5, 1, _POINTS):
                yield _point(name, "beta", self.r, beta, sigma)
        for beta in self.beta:
            for r in np.linspace(self.max_r / 25, self.max_r, _POINTS):
                yield _point(name, "r", r, beta, 1.0)


def draw(findings: Findings[Theory]) -> Figure:
    figure, axes = new_figure(findings.style, [f"r = {show(findings.settings.r)}", "σ = 1"])
    for axis, (against, by) in zip(axes, [("beta", "sigma"), ("r", "beta")], strict=True):
        curves = findings.frame(TheoryRow).filter(against=against).partition_by(by, maintain_order=True)
        colors, handles = sns.color_palette("cividis", len(curves) + 1).as_hex(), []
        for index, rows in enumerate(curves):
            look = Look(describe({by: rows[by][0]}), colors[index], None, _DASHES[index % len(_DASHES)])
            curve(axis, look, rows[against], rows["asymptotic_delay"], drawstyle="steps-post")
            handles.append(look.handle)
        axis.legend(handles=handles, frameon=False)
        axis.yaxis.set_major_locator(matplotlib.ticker.MaxNLocator(integer=True))
        axis.set(xlabel=AXIS_LABELS[against], ylabel="asymptotic delay (steps)", ylim=(0, None))
    return figure


KIND = Kind(
    settings=Theory,
    rows=(TheoryRow,),
    question="What is the least possible delay when the streams are many?",
    figures=(
        FigureSpec(
            "theory",
            draw,
            "The least possible delay as N grows, which HC attains: the smallest integer above ρ*(β, σ) / r.",
            columns_of(TheoryRow, "against", "r", "beta", "sigma", "asymptotic_delay"),
        ),
    ),
    sizes=lambda findings: "Computed from the formula; nothing is simulated.",
)
