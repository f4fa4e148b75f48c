"""The stage that turns scores into P-values."""

from collections.abc import Sequence

import numpy as np

from hcwatch.chain.stage import Stage
from hcwatch.chain.statistics.laws.by_law import law_of_each_stream, laws_of, streams_of_each_law
from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.chain.statistics.registry import STATISTICS
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.kernels.lanes import aligned_zeros, padded
from hcwatch.kernels.lookup import NODES, look_up_by_law, round_down_to_nodes
from hcwatch.kernels.programs import Call, Stepping, call
from hcwatch.sources.block import IDENTITY_TABLE, Block
from hcwatch.sources.families.mix import StreamGroup


class TabledPValues(Stage[Block]):
    """The block gets the table, and looks up only the scores that a procedure asks for."""

    def __init__(self, neglogp_by_time: np.ndarray = IDENTITY_TABLE) -> None:
        self._table = neglogp_by_time

    def apply(self, block: Block) -> None:
        block.table = self._table

    def step_calls(self, block: Block, stepping: Stepping) -> list[Call]:
        block.table = self._table
        return []


class InterpolatedPValues(Stage[Block]):
    """For scores on any scale, whose table has its own at each time. The block's scores become -log P."""

    def __init__(self, table: PValueTable, laws: Sequence[np.ndarray | slice]) -> None:
        self._laws = [(streams, table.of_law(law, len(laws))) for law, streams in enumerate(laws)]
        self._row_at = table.row_at

    def apply(self, block: Block) -> None:
        rows, firsts = np.unique(self._row_at(block.start + 1 + np.arange(block.steps)), return_index=True)
        for row, steps in zip(rows, map(slice, firsts, [*firsts[1:], None]), strict=True):
            for streams, table in self._laws:
                assert table.scores is not None
                scores = block.raw_scores[steps, streams]
                block.scores[steps, streams] = np.interp(scores, table.scores[row], table.neglogp[row])
        block.table = IDENTITY_TABLE


def _is_smooth(spec: StreamSpec, law: StreamGroup) -> bool:
    return bool(law.ends and not spec.is_counted and STATISTICS[spec.statistic].has_a_smooth_law(spec, law.ends))


class PValuesWithAtoms(TabledPValues):
    """For like streams whose law has atoms. A score gets the P-value of the node below it."""

    def apply(self, block: Block) -> None:
        round_down_to_nodes(block.scores)
        super().apply(block)

    def step_calls(self, block: Block, stepping: Stepping) -> list[Call]:
        return [call(round_down_to_nodes, block.scores), *super().step_calls(block, stepping)]


class PValuesByLaw(Stage[Block]):
    """For unlike streams of a family, each of which reads its own law. The block's scores become -log P."""

    def __init__(self, spec: StreamSpec, table: PValueTable, n_streams: int) -> None:
        self._table, self._row_at = table.neglogp, table.row_at_each_time
        self._firsts = aligned_zeros(padded(n_streams), dtype=np.uint32)
        self._is_smooth = aligned_zeros(padded(n_streams))
        self._firsts[:n_streams] = law_of_each_stream(spec, n_streams) * len(NODES)
        for law in laws_of(spec, n_streams):
            self._is_smooth[law.streams] = _is_smooth(spec, law)

    def apply(self, block: Block) -> None:
        look_up_by_law(block.scores, self._table, self._row_at, block.start, self._firsts, self._is_smooth)
        block.table = IDENTITY_TABLE


def pvalue_stage(spec: StreamSpec, table: PValueTable, n_streams: int) -> Stage:
    if table.scores is not None:
        return InterpolatedPValues(table, streams_of_each_law(spec, n_streams))
    if not spec.family or spec.pvalues == "asymptotic":
        return TabledPValues(table.neglogp_by_time)
    law, *others = laws_of(spec, n_streams)
    if others:
        return PValuesByLaw(spec, table, n_streams)
    return (TabledPValues if _is_smooth(spec, law) else PValuesWithAtoms)(table.neglogp[table.row_at_each_time])
