"""The first rows of streams that are not watched yet."""

from dataclasses import dataclass, field

import numpy as np

from hcwatch.monitor.rows.timeline import Placed

_ROWS_TO_LEARN, _CYCLES_TO_LEARN = 300, 3


def rows_to_learn(training_rows: int, periods: list[float]) -> int:
    return min(training_rows, max(_ROWS_TO_LEARN, round(_CYCLES_TO_LEARN * max(periods, default=0))))


def _no_rows() -> Placed:
    return Placed(np.zeros(0, np.int64), np.zeros(0, int), np.zeros(0), np.zeros(0, bool))


@dataclass
class Newcomers:
    columns: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # among the user's, in order
    ages: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # rows since and with its first value
    # The rows since the oldest began, of these columns, and then of the wholes of all shares.
    values: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    placed: Placed = field(default_factory=_no_rows)

    def add(self, matrix: np.ndarray, placed: Placed, idle: np.ndarray, wholes: list[int]) -> None:
        """Each of the `idle` columns becomes a newcomer at its first value."""
        present = ~np.isnan(matrix[:, idle])
        begins = present.any(axis=0) & ~np.isin(idle, self.columns)
        if not len(self.columns) and not begins.any():
            return
        n_old, n_new = len(self.columns), int(begins.sum())
        earlier = (
            np.insert(self.values, [n_old] * n_new, np.nan, axis=1) if n_old else np.zeros((0, n_new + len(wholes)))
        )
        self.columns = np.concatenate([self.columns, idle[begins]])
        self.ages = np.concatenate([self.ages, -present[:, begins].argmax(axis=0)]) + len(matrix)
        self.values = np.vstack([earlier, matrix[:, [*self.columns, *wholes]]])
        self.placed = Placed(*map(np.concatenate, zip(self.placed, placed, strict=True)))
        self.keep(np.ones(len(self.columns), bool))

    def keep(self, which: np.ndarray) -> None:
        n_wholes = self.values.shape[1] - len(which)
        self.columns, self.ages = self.columns[which], self.ages[which]
        first = len(self.values) - self.ages.max(initial=0)
        self.values = self.values[first:, np.concatenate([which, np.ones(n_wholes, bool)])]
        self.placed = self.placed.part(first)
