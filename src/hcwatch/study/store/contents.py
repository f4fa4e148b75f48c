"""The stored columns of each kind of item. A field is a column of its name, and an array with an entry for each row."""

from dataclasses import dataclass

import numpy as np

from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.kernels.lookup import NODES
from hcwatch.simulation.run_lengths import Lengths

NOT_TAKEN = -1
ERRORS_IN_AN_INTERVAL = 3.92  # of a threshold, which is for 95 %
# Columns that a stored job may lack, which then read as NOT_TAKEN.
OPTIONAL_COLUMNS = {
    *("own_start", "group", "time_at_low", "time_at_high"),
    *("confirmed_named", "confirmed_correct", "likeliest_start", "earliest_start", "latest_start"),
}


@dataclass(frozen=True)
class TableEntries:
    """A P-value table: -log P and its standard error, by time, then by a family's law, and then by score."""

    time: np.ndarray
    score: np.ndarray
    neglogp: np.ndarray
    neglogp_se: np.ndarray

    @property
    def table(self) -> PValueTable:
        n_nodes = int(np.searchsorted(self.time, self.time[0], side="right"))
        scores, neglogp, error = (each.reshape(-1, n_nodes) for each in (self.score, self.neglogp, self.neglogp_se))
        is_at_the_nodes = np.array_equal(scores[0], np.resize(NODES, n_nodes))
        return PValueTable(self.time[::n_nodes], neglogp, error, None if is_at_the_nodes else scores)


@dataclass(frozen=True)
class Thresholds:
    """A row for each component of the statistic. All rows repeat what the null runs say of the ARL."""

    threshold: np.ndarray
    threshold_low: np.ndarray
    threshold_high: np.ndarray
    null_arl: np.ndarray
    null_arl_se: np.ndarray
    null_alarms: np.ndarray
    fit_arl: np.ndarray
    fit_r2: np.ndarray


@dataclass(frozen=True)
class Values:
    """A statistic at its record highs, or at chosen times."""

    trial: np.ndarray
    component: np.ndarray
    time: np.ndarray
    value: np.ndarray


@dataclass(frozen=True)
class Stops:
    """A row for each trial: its alarm's time, or its last step. Columns after `affected` may be NOT_TAKEN."""

    trial: np.ndarray
    time: np.ndarray
    alarmed: np.ndarray
    affected: np.ndarray
    own_named: np.ndarray
    own_correct: np.ndarray
    benjamini_hochberg_named: np.ndarray
    benjamini_hochberg_correct: np.ndarray
    bonferroni_named: np.ndarray
    bonferroni_correct: np.ndarray
    own_start: np.ndarray  # the first changed step, as the procedure dates it
    # The alarm's time at each end of a calibrated threshold's interval, in a trial with a change.
    time_at_low: np.ndarray
    time_at_high: np.ndarray
    # From the diagnosis at the alarm.
    confirmed_named: np.ndarray
    confirmed_correct: np.ndarray
    likeliest_start: np.ndarray
    earliest_start: np.ndarray
    latest_start: np.ndarray

    @property
    def lengths(self) -> Lengths:
        return Lengths(self.time.astype(np.int64), self.alarmed > 0)

    def named(self, selection: str) -> np.ndarray:
        return getattr(self, f"{selection}_named")

    def correct(self, selection: str) -> np.ndarray:
        return getattr(self, f"{selection}_correct")


@dataclass(frozen=True)
class Exceedances:
    """How many streams of a group had a P-value of at most `value` at that time."""

    trial: np.ndarray
    time: np.ndarray
    value: np.ndarray
    count: np.ndarray
    group: np.ndarray


@dataclass(frozen=True)
class Passages:
    """The weighted records of splitting, whose trials are repeats. A record has a row for each component, in order."""

    trial: np.ndarray
    time: np.ndarray
    weight: np.ndarray
    is_original: np.ndarray
    before: np.ndarray
    value: np.ndarray


@dataclass(frozen=True)
class RunLengths:
    """A row for each null run, once survivors were followed at one threshold: its alarm's time, or its last step."""

    time: np.ndarray
    alarmed: np.ndarray


@dataclass(frozen=True)
class LateHighs:
    """A row of value -inf for the last step of each null run, and then the record highs past the horizon.

    All rows repeat the level up to which they serve. It is NaN if the runs could not be followed.
    """

    run: np.ndarray
    component: np.ndarray
    time: np.ndarray
    value: np.ndarray
    level: np.ndarray


@dataclass(frozen=True)
class RecordedAlarms:
    """A row for each alarm on a recording, and one for each added step that was found.

    A run at every level also opens each level at which the alarms differ with a `row` that is NOT_TAKEN.
    """

    row: np.ndarray  # among the watched ones
    level: np.ndarray  # of the threshold; 0 is the calibrated one
    step: np.ndarray  # its number, or NOT_TAKEN

    def rows_at(self, level: int = 0) -> np.ndarray:
        """Of the alarms on the recording as it is."""
        stored = self.level[self.level <= level].max(initial=self.level.min(initial=0))
        return self.row[(self.level == stored) & (self.step == NOT_TAKEN) & (self.row != NOT_TAKEN)]


Contents = TableEntries | Thresholds | Values | Stops | Exceedances | Passages | RunLengths | LateHighs | RecordedAlarms
