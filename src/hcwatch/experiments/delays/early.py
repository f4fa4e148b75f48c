"""Early false alarms, as every table with an ARL shows them."""

from dataclasses import dataclass
from typing import Protocol, Self

from hcwatch.render.captions import If
from hcwatch.render.tables import NOTHING, estimate
from hcwatch.simulation.early_alarms import EarlyAlarms

NOTE = "Far more false alarms come early than under an exponential law, so a cold start flatters the delays."
HEADING = "early alarms, %"
CAPTION = If(
    HEADING,
    "Early alarms are the null runs that alarm within a twentieth of the ARL (standard error) / that share under an "
    "exponential law.",
)


@dataclass(frozen=True)
class EarlyColumns:
    early_steps: int | None = None
    early_share: float | None = None
    early_share_se: float | None = None
    early_share_exponential: float | None = None

    @classmethod
    def of(cls, early: EarlyAlarms) -> Self:
        return cls(early.steps, early.share, early.se, early.exponential)


class WithEarlyAlarms(Protocol):
    @property
    def early(self) -> EarlyColumns: ...


def early_text(row: WithEarlyAlarms) -> str:
    share, error, exponential = row.early.early_share, row.early.early_share_se, row.early.early_share_exponential
    if share is None or error is None or exponential is None:
        return NOTHING
    return f"{estimate(100 * share, 100 * error)} / {100 * exponential:.1f}"
