"""What the procedures on ordered P-values share."""

import math
from typing import ClassVar

import numpy as np

from hcwatch.chain.procedures.base import Procedure, Setting
from hcwatch.kernels.cuts import cut_slots
from hcwatch.kernels.ladder import MOST_LEVELS
from hcwatch.kernels.lanes import LANES, aligned_zeros, padded
from hcwatch.kernels.programs import Call, Stepping, call
from hcwatch.kernels.rank_terms import Ranking, best_of_sorted, best_rank
from hcwatch.kernels.ranked import forget_cuts, scan_ranks, step_ranks
from hcwatch.kernels.ties import below_its_ties
from hcwatch.sources.block import Block, StepCost

_NO_TALLIES = np.zeros((0, 0), np.float32)


def leading_ranks(n_streams: int, alpha0: float) -> int:
    """floor(alpha0 N), at least 1, and not fooled by 0.29 * 100 = 28.999..."""
    return max(1, math.floor(alpha0 * n_streams + 1e-9))


def statistic_and_selection(form: int, neglogp: np.ndarray, top: int) -> tuple[float, np.ndarray]:
    """The statistic, and the streams whose P-value is at most the one that attains it."""
    descending = np.sort(neglogp)[::-1][:top].astype(np.float64)
    value, rank = best_rank(form, descending, len(neglogp))
    return value, np.flatnonzero(neglogp >= descending[rank - 1]) if rank else np.empty(0, np.intp)


class RankProcedure(Procedure):
    """The largest f(i, p_(i)) over the leading ranks, with f as `rank_term` has it for the `form`."""

    form: ClassVar[int]
    ignores_observations = True

    def __init__(self, setting: Setting, alpha0: float = 1.0) -> None:
        super().__init__(setting)
        self.top = leading_ranks(self.n_streams, alpha0)
        self._ranking = Ranking(self.form, self.n_streams, self.top)
        self._cuts, self._cuts_made_at = np.empty(cut_slots(self.top), np.float32), np.empty(2)
        self._kept = aligned_zeros(padded(self.n_streams) + LANES)
        self._scratch = np.empty(self.top)
        self._highest_floor, self._latest_row = math.inf, 0  # for which cuts may have been made

    def _best(self, ascending: np.ndarray, top: int, block: Block, step: int) -> float:
        row = block.table[min(block.start + step, len(block.table) - 1)]
        return best_of_sorted(self.form, ascending, top, self.n_streams, row, self._scratch)

    def update(self, block: Block, floor: np.ndarray | None) -> np.ndarray:
        values = np.empty((block.steps, 1))
        if floor is None:
            self._highest_floor = math.inf
            for step, scores in enumerate(np.sort(block.scores, axis=1)):
                values[step] = self._best(scores, self.top, block, step)
            return values
        level = float(floor[0])
        if block.start == 0 or block.start < self._latest_row or level < self._highest_floor:
            forget_cuts(self._cuts, self._cuts_made_at)
        work = self._cuts, self._cuts_made_at, self._kept, self._scratch
        step = 0
        while step < block.steps:
            scores, start = block.scores[step:], block.start + step
            tallies = _NO_TALLIES if block.tallies is None else block.tallies[step:]
            n_finished, level, rank, n_kept = scan_ranks(
                self._ranking, scores, tallies, block.table, start, level, *work, values[step:]
            )
            step += n_finished
            if step < block.steps:
                value = self._best(np.sort(self._kept[:n_kept]), rank, block, step)
                values[step], level = value, max(level, below_its_ties(value))
                step += 1
        self._highest_floor, self._latest_row = level, min(block.start + block.steps, len(block.table) - 1)
        return values

    def step_calls(self, block: Block, stepping: Stepping) -> list[Call]:
        """Each rung has a floor, and so cuts, of its own."""
        cuts, made_at = np.empty((MOST_LEVELS + 1, len(self._cuts)), np.float32), np.full((MOST_LEVELS + 1, 2), np.nan)
        work = cuts, made_at, self._kept, self._scratch
        return [call(step_ranks, stepping, self._ranking, block.scores, block.table, *work)]

    def select(self, neglogp: np.ndarray) -> np.ndarray:
        return statistic_and_selection(self.form, neglogp, self.top)[1]

    @classmethod
    def cost(cls, n_streams: int, steps: float, **parameters: float) -> StepCost:
        return StepCost(nanoseconds=0.1 + 25 / n_streams, bytes=16)
