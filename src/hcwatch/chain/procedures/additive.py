"""What the procedures share that add up a term for each stream's P-value."""

from abc import abstractmethod

import numpy as np

from hcwatch.chain.procedures.base import Procedure, Setting
from hcwatch.kernels.lanes import aligned_zeros, padded
from hcwatch.kernels.lookup import look_up
from hcwatch.kernels.programs import Call, Stepping, call
from hcwatch.kernels.steps import step_look_up
from hcwatch.kernels.tallies import N_BINS, UPPER_EDGES
from hcwatch.sources.block import IDENTITY_TABLE, Block

_ROUNDING_MARGIN = 1e-6  # for each stream


class AdditiveProcedure(Procedure):
    """Given a block's tallies, it computes only the steps that might beat the floor.

    A score is at most its bin's upper edge, and its -log P never rises with time. So the terms at those edges, at the
    block's first step, bound the sums from above.
    """

    ignores_observations = wants_tallies = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._edges, self._at_edges = aligned_zeros(2, 1, padded(N_BINS))
        self._edges[0, :N_BINS] = UPPER_EDGES
        self._table_row = -1  # for which the next two were made
        self._at_zero = self._rises = np.empty(0)

    @abstractmethod
    def exact(self, neglogp: np.ndarray, table: np.ndarray, start: int) -> np.ndarray:
        """The statistic for the steps after `start`: steps by one component."""

    @abstractmethod
    def exact_call(self, neglogp: np.ndarray, table: np.ndarray, stepping: Stepping) -> Call:
        """The same for one step."""

    @abstractmethod
    def terms(self, neglogp: np.ndarray, table_row: np.ndarray) -> np.ndarray:
        """A stream's term of each sum, or a bound on it, at each -log P: values by sums. They rise with a P below 1."""

    def from_sums(self, sums: np.ndarray) -> np.ndarray:
        """The statistic at each step, from steps by sums."""
        return sums[:, 0]

    def _bounds(self, block: Block, tallies: np.ndarray) -> np.ndarray:
        table_row = min(block.start, len(block.table) - 1)
        if table_row != self._table_row:
            look_up(self._edges, block.table, table_row, self._at_edges)
            terms = self.terms(self._at_edges[0, :N_BINS].astype(float), block.table[table_row])
            self._table_row, self._at_zero, self._rises = table_row, terms[0], np.diff(terms, axis=0).astype(np.float32)
        bounds = self.from_sums(self.n_streams * self._at_zero + tallies[:, 1:] @ self._rises)
        return np.where(tallies[:, -1] > 0, np.inf, bounds + _ROUNDING_MARGIN * self.n_streams)

    def step_calls(self, block: Block, stepping: Stepping) -> list[Call]:
        if block.table is IDENTITY_TABLE:
            return [self.exact_call(block.scores, block.table, stepping)]
        neglogp = aligned_zeros(1, block.width)
        look_up_call = call(step_look_up, stepping.cursor, block.scores, block.table, neglogp)
        return [look_up_call, self.exact_call(neglogp, block.table, stepping)]

    def update(self, block: Block, floor: np.ndarray | None) -> np.ndarray:
        if floor is not None and block.tallies is not None:
            steps = np.flatnonzero(self._bounds(block, block.tallies) > floor[0])
            if 2 * len(steps) < block.steps:
                values = np.full((block.steps, 1), -np.inf)
                for step in steps.tolist():
                    values[step] = self.exact(block.neglogp_at(step), block.table, block.start + step)
                return values
        return self.exact(block.neglogp, block.table, block.start)
