"""The null law of a statistic's score, as a table."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hcwatch.kernels.lookup import NODES


@dataclass(frozen=True)
class PValueTable:
    """-log P by time (rows) and score (columns, at the look-up's NODES).

    The first row is for time 1, and the last for all later times. Between rows -log P is linear in 1 / t, as it
    is in the tail of a law whose scale grows with t. A family's row has the columns of one law after another, and a
    time between its rows takes the later one.
    """

    times: np.ndarray
    neglogp: np.ndarray
    standard_error: np.ndarray  # of -log P: 0 if not simulated, NaN on a Monte Carlo row's analytic tail
    # In place of NODES, the scores of each row, for a statistic of any scale. A time between rows takes the later one.
    scores: np.ndarray | None = None

    @classmethod
    def of_every_time(cls, neglogp: np.ndarray, standard_error: np.ndarray | None = None) -> Self:
        if standard_error is None:
            standard_error = np.zeros(neglogp.shape, np.float32)
        return cls(np.arange(1, len(neglogp) + 1), neglogp, standard_error)

    def row_at(self, times: np.ndarray) -> np.ndarray:
        """In a family's table, or one with its own scores."""
        return np.minimum(np.searchsorted(self.times, times), len(self.times) - 1)

    @property
    def row_at_each_time(self) -> np.ndarray:
        """The same from time 1 to the last row's."""
        return self.row_at(np.arange(1, self.times[-1] + 1))

    def of_law(self, law: int, n_laws: int) -> "PValueTable":
        """Of a family's table. Its columns say which scores they are at."""
        width = self.neglogp.shape[1] // n_laws
        own = slice(law * width, (law + 1) * width)
        scores = np.broadcast_to(NODES, (len(self.times), width)) if self.scores is None else self.scores[:, own]
        return PValueTable(self.times, self.neglogp[:, own], self.standard_error[:, own], scores)

    def _at(self, rows: np.ndarray, time: int) -> np.ndarray:
        if self.scores is not None:
            return rows[self.row_at(np.array(time))]
        index = int(np.searchsorted(self.times, time, side="right")) - 1
        if time == self.times[index] or index == len(rows) - 1:
            return rows[index]
        before, after = self.times[index : index + 2]
        share = (1 / before - 1 / time) / (1 / before - 1 / after)
        return (rows[index] + share * (rows[index + 1].astype(float) - rows[index])).astype(rows.dtype)

    def neglogp_at(self, time: int) -> np.ndarray:
        return self._at(self.neglogp, time)

    def scores_at(self, time: int) -> np.ndarray:
        return NODES if self.scores is None else self._at(self.scores, time)

    def standard_error_at(self, time: int) -> np.ndarray:
        return self._at(self.standard_error, time)

    @cached_property
    def neglogp_by_time(self) -> np.ndarray:
        """A row for each time up to the last, as the kernels read it."""
        last = int(self.times[-1])
        if last == len(self.times):
            return self.neglogp
        rows = map(self.neglogp_at, range(1, last + 1))
        return np.fromiter(rows, np.dtype((self.neglogp.dtype, self.neglogp.shape[1])), count=last)
