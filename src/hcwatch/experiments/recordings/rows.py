"""The aggregated files of experiments on recordings."""

from dataclasses import dataclass
from typing import Self

from hcwatch.study.config.entries import title_of_entry
from hcwatch.study.planning.arms import Arm
from hcwatch.study.summary.rows import ProcedureColumns, Reals, Row, Wholes


@dataclass(frozen=True)
class WatcherColumns:
    """Whose row it is, whatever the recording."""

    experiment: str
    procedure: str
    method: str
    variant: str
    filter: str
    grid_statistic: str
    seed: int
    target_arl: float

    @classmethod
    def of(cls, arm: Arm) -> Self:
        entry, cell = arm.entry, arm.cell
        assert cell.target_arl
        own = entry.label, entry.name, arm.variant.label, title_of_entry(arm.filter_entry)
        return cls(arm.name, *own, cell.statistic, cell.seed, cell.target_arl)


@dataclass
class RecordingRow(Row):
    """One procedure on one recording at one target."""

    file = "recordings"
    is_in_every_release = False
    arm: ProcedureColumns
    recording: str
    set: str | None
    target_arl: float
    incidents: int
    found: int
    false_alarms: int
    quiet_rows: int
    rate_over_promise: float
    rate_over_promise_se: float  # Poisson
    found_by_chance: float
    delay: float
    delay_se: float
    steps: int
    steps_found: int
    threshold: float | None


@dataclass
class IncidentRow(Row):
    """Rows count from 0 in the watched file. The delay is null where the incident was missed."""

    file = "recording_incidents"
    is_in_every_release = False
    arm: WatcherColumns
    recording: str
    set: str | None
    first_row: Wholes
    last_row: Wholes
    delay: Reals


@dataclass
class TotalRow(Row):
    """Over a set of recordings. The last four are at no more false alarms than the `reference` procedure has."""

    file = "recording_totals"
    is_in_every_release = False
    arm: WatcherColumns
    set: str
    recordings: int
    incidents: int
    found: int
    found_se: float
    false_alarms: int
    false_alarms_se: float
    quiet_rows: int
    rate_over_promise: float
    rate_over_promise_se: float
    found_by_chance: float
    found_by_chance_se: float
    delay: float
    delay_se: float
    steps: int
    steps_found: int
    steps_found_se: float
    reference: str
    found_at_equal: int
    found_at_equal_se: float
    behind_reference: int
    behind_reference_se: float


@dataclass
class CurveRow(Row):
    """A set's totals with every threshold moved by a factor, wherever they differ from those of the factor below."""

    file = "recording_curves"
    is_in_every_release = False
    arm: WatcherColumns
    set: str
    factor: Reals
    found: Wholes
    found_se: Reals
    false_alarms: Wholes
    false_alarms_se: Reals
    found_by_chance: Reals


ROWS = (RecordingRow, IncidentRow, TotalRow, CurveRow)
