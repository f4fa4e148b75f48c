"""Alarms against known incidents.

An incident is found if an alarm falls from its first row to GRACE rows after its last. Any other alarm is false, and
the other rows are quiet. One alarm is not credited with a whole incident's rows, which would flatter random alarms.
"""

from typing import NamedTuple

import numpy as np

GRACE = 10


class IncidentScore(NamedTuple):
    incidents: int
    found: int
    false_alarms: int
    quiet_rows: int
    delays: np.ndarray  # for each incident: rows from its first to the alarm, both counted; NaN if it was missed


def quiet_rows_of(incidents: np.ndarray, n_rows: int, before: int = 0, after: int = GRACE) -> np.ndarray:
    """For each row, whether it is further than that from every incident."""
    quiet = np.ones(n_rows, bool)
    for first, last in incidents:
        quiet[max(first - before, 0) : max(last + after + 1, 0)] = False
    return quiet


def score_alarms(alarms: np.ndarray, incidents: np.ndarray, n_rows: int) -> IncidentScore:
    """`alarms` are rows in order, and `incidents` has a first and a last row for each. Rows count from 0."""
    quiet, (firsts, lasts) = quiet_rows_of(incidents, n_rows), incidents.T
    next_alarm = np.append(alarms, np.inf)[np.searchsorted(alarms, firsts)]
    delays = np.where(next_alarm <= lasts + GRACE, next_alarm - firsts + 1, np.nan)
    found = int(np.isfinite(delays).sum())
    return IncidentScore(len(incidents), found, int(quiet[alarms].sum()), int(quiet.sum()), delays)


def found_by_chance(incidents: np.ndarray, n_rows: int, rate: float) -> float:
    """sum 1 - (1 - rate)^rows over the incidents: the mean number found if each row has an alarm with that chance."""
    rows = np.minimum(incidents[:, 1] + GRACE + 1, n_rows) - incidents[:, 0]
    return float(np.sum(1 - (1 - min(rate, 1)) ** rows))
