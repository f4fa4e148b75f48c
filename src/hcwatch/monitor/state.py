"""All that a monitor saves."""

from dataclasses import dataclass, field, replace

import numpy as np

from hcwatch.monitor.alarms.incidents import IncidentLog
from hcwatch.monitor.alarms.watch import Watch
from hcwatch.monitor.calibration.check import Check
from hcwatch.monitor.rows.columns import Columns
from hcwatch.monitor.rows.gathering import Gathering
from hcwatch.monitor.rows.timeline import Timeline
from hcwatch.monitor.rows.totals import Totals
from hcwatch.monitor.sensors.constants import Constants
from hcwatch.monitor.sensors.faults import Faults
from hcwatch.monitor.turnover.newcomers import Newcomers


@dataclass
class MonitorState:
    """The names of its fields, and of theirs, are the stored format."""

    columns: Columns
    timeline: Timeline
    watch: Watch
    relative_error: float  # of the ARL at the threshold
    hard_to_watch: dict[str, str]
    check: Check
    faults: Faults | None = None  # None in a state of format 1 or 2, which has no record of gaps and holds
    constants: Constants | None = None
    totals: Totals = field(default_factory=lambda: Totals.starting(np.zeros(0, int), np.zeros((0, 0)), np.zeros(0)))
    newcomers: Newcomers = field(default_factory=Newcomers)
    retired: list[str] = field(default_factory=list)
    periods_to_try: list[float] | None = None  # on a newcomer, if no stream has a cycle; None for a search
    samples: list[np.ndarray] = field(default_factory=list)  # of each view's training residuals
    n_calibrated: int = 0  # the number of streams that the threshold was set for
    incidents: IncidentLog = field(default_factory=IncidentLog)
    # For rows that are passed from Python.
    gathering: Gathering | None = None
    strict: bool = True
    ignored: list[str] | None = None  # labels that are no streams; None until a row has been passed

    def rename(self, names: list[str]) -> None:
        """For columns that had no names."""
        new, declared = dict(zip(self.columns.all_names, names, strict=True)), self.columns.declared
        kinds = {new[name]: kind for name, kind in declared.kinds.items()}
        shares = {new[part]: new[whole] for part, whole in declared.shares.items()}
        declared = replace(declared, kinds=kinds, shares=shares)
        self.columns = replace(self.columns, all_names=names, named=True, declared=declared)
        self.hard_to_watch = {new[name]: reason for name, reason in self.hard_to_watch.items()}
        self.retired = [new[name] for name in self.retired]
        self.incidents.rename(new)

    @property
    def active(self) -> np.ndarray:
        """The columns that are watched, if only as constants."""
        return np.concatenate([self.columns.watched, self.constants.streams if self.constants else []]).astype(int)

    @property
    def idle(self) -> np.ndarray:
        """The columns that are learnt once they have values."""
        is_idle = np.ones(len(self.columns.all_names), bool)
        is_idle[self.active] = is_idle[self.columns.unwatched] = False
        return np.flatnonzero(is_idle)

    @property
    def wholes(self) -> list[int]:
        """The columns that shares are of."""
        return [self.columns.index[name] for name in dict.fromkeys(self.columns.declared.shares.values())]

    @property
    def learning(self) -> list[str]:
        return sorted(self.columns.all_names[k] for k in self.newcomers.columns)

    @property
    def gone(self) -> list[str]:
        """The columns that no row is expected to have."""
        return [self.columns.all_names[k] for k in np.setdiff1d(self.idle, self.newcomers.columns)]
