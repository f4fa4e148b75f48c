"""The null runs' lengths at a threshold: each run's, and their percentiles."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hcwatch.simulation.run_lengths import Lengths
from hcwatch.simulation.splitting.estimate import Alarms
from hcwatch.study.summary.rows import PERCENTILES, Flags, ProcedureColumns, Row, Wholes


@dataclass
class RunLengthRow(Row):
    """The length of a censored run is its last step, at which it had not yet alarmed."""

    file = "run_lengths"
    is_in_every_release = False
    arm: ProcedureColumns
    assumed_affected: float | None
    target_arl: float | None
    false_alarm_probability: float | None
    within: int | None
    threshold: float | None
    runs: str  # validation for fresh runs, or null for those that thresholds are set on
    trial: Wholes
    run_length: Wholes
    censored: Flags


@dataclass(frozen=True)
class RunLengthPercentiles:
    """Null where the runs end too soon to tell."""

    run_length_p10: float | None = None
    run_length_p10_se: float | None = None
    run_length_p50: float | None = None
    run_length_p50_se: float | None = None
    run_length_p90: float | None = None
    run_length_p90_se: float | None = None

    @classmethod
    def of(cls, outcome: Lengths | Alarms) -> Self:
        pairs = (outcome.quantile(percentile / 100) for percentile in PERCENTILES)
        return cls(*(float(each) if np.isfinite(each) else None for pair in pairs for each in pair))
