"""How the procedures of one cell compare: differences and ratios of their delays, and which are best."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from hcwatch.chain.procedures.registry import is_oracle
from hcwatch.experiments.delays.errors import DelayError, side_by_side
from hcwatch.experiments.delays.trials import DelayRow
from hcwatch.study.summary.rows import ArmColumns, Reals, Row, Texts, Wholes

_LEVEL = 0.05
_MOST_RIVALS = 300


@dataclass
class ComparisonRow(Row):
    """`difference` is the procedure's `edd` less the rival's. With censored trials it compares lower bounds."""

    file = "comparisons"
    is_in_every_release = False
    arm: ArmColumns
    rival: Texts
    rival_variant: Texts
    difference: Reals
    difference_se: Reals  # it counts the shared trials, and both thresholds with their shared null runs
    paired_se: Reals  # it counts the shared trials alone
    censored: int
    rival_censored: Wholes


def critical_value(n_competitors: int) -> float:
    """Bonferroni's, for a two-sided test of one procedure against each of the others."""
    return NormalDist().inv_cdf(1 - _LEVEL / (2 * max(n_competitors - 1, 1)))


def _error_of_differences(parts: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.linalg.norm(parts - others, axis=-1)


class CellDelays:
    """The rows of one cell, which it completes in place."""

    def __init__(self, rows: Sequence[DelayRow], errors: Sequence[DelayError]) -> None:
        self._rows, self._edd = rows, np.array([row.edd for row in rows])
        self._parts = side_by_side(errors)
        self._trial_parts = side_by_side([error.given_the_threshold for error in errors])
        self._measured = [k for k, row in enumerate(rows) if not math.isnan(row.edd)]

    def comparisons(self) -> Iterator[ComparisonRow]:
        """Each ordered pair. In a huge cell, the rivals are the fastest procedures alone."""
        all_rivals = np.sort(np.argsort(self._edd, kind="stable")[:_MOST_RIVALS])
        for k, row in enumerate(self._rows):
            if len(rivals := all_rivals[all_rivals != k]):
                theirs = [self._rows[rival] for rival in rivals]
                yield ComparisonRow(
                    arm=row.arm,
                    rival=np.array([each.arm.procedure for each in theirs]),
                    rival_variant=np.array([each.arm.variant for each in theirs]),
                    difference=row.edd - self._edd[rivals],
                    difference_se=_error_of_differences(self._parts[k], self._parts[rivals]),
                    paired_se=_error_of_differences(self._trial_parts[k], self._trial_parts[rivals]),
                    censored=row.censored,
                    rival_censored=np.array([each.censored for each in theirs]),
                )

    def _error_of_ratios(self, parts: np.ndarray, yardstick: int) -> np.ndarray:
        """Of every delay over that one."""
        relative = parts / self._edd[:, np.newaxis]
        return self._edd / self._edd[yardstick] * _error_of_differences(relative, relative[yardstick])

    def set_against_the_oracle(self) -> None:
        """An oracle with censored trials is no yardstick."""
        oracles = [k for k in self._measured if is_oracle(self._rows[k].arm.method) and not self._rows[k].censored]
        if not oracles:
            return
        counts = np.array([[max(row.trials - row.false_alarms, 1)] for row in self._rows])
        plug_in_parts = self._trial_parts * np.sqrt(1 - 1 / counts)  # `oracle_ratio_se` divides by n, not n - 1
        paired, total = (self._error_of_ratios(parts, oracles[0]) for parts in (plug_in_parts, self._parts))
        for k in self._measured:
            row = self._rows[k]
            row.oracle_ratio = row.edd / self._edd[oracles[0]]
            row.oracle_ratio_se, row.oracle_ratio_total_se = paired[k], total[k]

    def rank(self, too_keen: Collection[int] = ()) -> None:
        """Set each delay against the least. `best` marks all that cannot be told from it.

        No oracle competes. The rows in `too_keen` owe their speed to more false alarms, and cannot be the best.
        """
        competitors = [k for k in self._measured if not is_oracle(self._rows[k].arm.method)]
        if not competitors:
            return
        first = min(competitors, key=lambda k: self._edd[k])
        fastest = self._rows[first]
        for row, error in zip(self._rows, self._error_of_ratios(self._parts, first), strict=True):
            row.ratio, row.ratio_total_se = row.edd / fastest.edd, error
            unpaired = math.hypot(row.edd_se / row.edd, fastest.edd_se / fastest.edd)
            row.ratio_se = 0.0 if row is fastest else row.ratio * unpaired
        competitors = [k for k in competitors if k not in too_keen]
        first = min(competitors, key=lambda k: self._edd[k], default=first)
        margins = critical_value(len(competitors)) * _error_of_differences(self._parts, self._parts[first])
        for k in competitors:
            row = self._rows[k]
            row.best = not (row.censored or row.edd - self._edd[first] > margins[k])
