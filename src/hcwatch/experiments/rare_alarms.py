"""What rarer false alarms cost: the delay for a late change against the ARL."""

import math
from typing import Self

from pydantic import model_validator

from hcwatch.experiments.delays.figures import HOLLOW, delay_numbers, draw_delays
from hcwatch.experiments.delays.settings import ROWS, Delays
from hcwatch.experiments.delays.tables import delay_sizes, delay_tables
from hcwatch.experiments.kind import FigureSpec, Kind
from hcwatch.render.findings import Findings
from hcwatch.render.libraries import Figure
from hcwatch.render.words import show
from hcwatch.study.config.procedure import Arl, Procedures, procedures_named
from hcwatch.study.config.values import Grid, KeyProblem, Steps


class RareAlarms(Delays):
    target_arl: Grid[Arl] = (1e2, 1e3, 1e4, 1e6, 1e8)
    change_time: Grid[Steps] = (201,)
    procedures: Procedures = procedures_named("hc", "chen_chan")

    @model_validator(mode="after")
    def _targets_are_arls(self) -> Self:
        if self.false_alarm_probability:
            raise KeyProblem("false_alarm_probability", "is given, but this kind sets delays against target_arl.")
        return self


def _as_a_power(arl: float) -> str:
    exponent = round(math.log10(arl))
    if arl == 10**exponent:
        return f"$10^{{{exponent}}}$"
    return f"{arl:.2g}" if arl >= 1e5 else show(arl)


def draw(findings: Findings[RareAlarms]) -> Figure:
    """Delays grow as the logarithm of the ARL, and so make straight lines on a linear scale."""
    figure = draw_delays(findings, against="target_arl", is_log=False)
    for axis in figure.axes:
        axis.set_xticks(axis.get_xticks(), [_as_a_power(arl) for arl in axis.get_xticks()])
    return figure


KIND = Kind(
    settings=RareAlarms,
    rows=ROWS,
    question="How much delay do rarer false alarms cost?",
    figures=(
        FigureSpec(
            "arl",
            draw,
            "Mean delay against the ARL that the threshold is set for. Trials that alarm before the change are left "
            f"out, which at a short ARL is most of them. {HOLLOW}",
            delay_numbers,
        ),
    ),
    tables=delay_tables(across="target_arl"),
    sizes=delay_sizes,
)
