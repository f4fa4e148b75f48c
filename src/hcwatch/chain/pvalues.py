"""The stage that turns scores into P-values."""

import numpy as np

from hcwatch.chain.stage import Stage
from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.sources.block import IDENTITY_TABLE, Block


class TabledPValues(Stage[Block]):
    """The block gets the table, and looks up only the scores that a procedure asks for."""

    def __init__(self, neglogp_by_time: np.ndarray = IDENTITY_TABLE) -> None:
        self._table = neglogp_by_time

    def apply(self, block: Block) -> None:
        block.table = self._table


class InterpolatedPValues(Stage[Block]):
    """For scores on any scale, whose table has its own at each time. The block's scores become -log P."""

    def __init__(self, table: PValueTable) -> None:
        self._table = table

    def apply(self, block: Block) -> None:
        table, neglogp = self._table, block.scores[:, : block.n_streams]
        assert table.scores is not None
        rows, firsts = np.unique(table.row_at(block.start + 1 + np.arange(block.steps)), return_index=True)
        for row, steps in zip(rows, map(slice, firsts, [*firsts[1:], None]), strict=True):
            neglogp[steps] = np.interp(block.raw_scores[steps], table.scores[row], table.neglogp[row])
        block.table = IDENTITY_TABLE


def pvalue_stage(table: PValueTable) -> Stage:
    return TabledPValues(table.neglogp_by_time) if table.scores is None else InterpolatedPValues(table)
