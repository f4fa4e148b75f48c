"""Which streams of a family share a null law, and the table that holds all those laws side by side."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.kernels.lookup import NODES
from hcwatch.sources.families.base import Family
from hcwatch.sources.families.mix import StreamGroup, groups_of

MOST_COMPUTED_LAWS, MOST_SIMULATED_LAWS = 48, 8  # of one part
LARGEST_NEGLOGP = 60.0  # that the lattice resolves
_EVERY_TIME_UP_TO, _TIME_RATIO = 32, 1.04
_ROUNDING = 1e-4  # room for that of a score in 32 bits, relative to 1 + the score
_SMOOTH_STRIDE = 4


def laws_of(spec: StreamSpec, n_streams: int) -> list[StreamGroup]:
    """In the order of the table. The asymptotic one has a single law, which is not a group's."""
    assert spec.family
    return groups_of(spec.family, n_streams, MOST_SIMULATED_LAWS if spec.paths else MOST_COMPUTED_LAWS)


def n_laws_in(spec: StreamSpec) -> int:
    return len(laws_of(spec, spec.n_streams or 1)) if spec.family and spec.pvalues != "asymptotic" else 1


def streams_of_each_law(spec: StreamSpec, n_streams: int) -> Sequence[np.ndarray | slice]:
    return [law.streams for law in laws_of(spec, n_streams)] if n_laws_in(spec) > 1 else [slice(n_streams)]


def law_of_each_stream(spec: StreamSpec, n_streams: int) -> np.ndarray:
    numbers = np.zeros(n_streams, np.int64)
    for number, streams in enumerate(streams_of_each_law(spec, n_streams)):
        numbers[streams] = number
    return numbers


class ScoreLevels(NamedTuple):
    """The nodes at which a law is computed, and the scores that stand for them."""

    nodes: np.ndarray
    scores: np.ndarray

    @classmethod
    def up_to(cls, top: float, is_smooth: bool) -> "ScoreLevels":
        """Each score is a little below its node, so that an atom which rounding lifts past the node is counted."""
        nodes = NODES[:: _SMOOTH_STRIDE if is_smooth else 1]
        nodes = nodes[: np.searchsorted(nodes, top) + 1]
        return cls(nodes, np.maximum(nodes - _ROUNDING * (1 + nodes), 1e-9))

    def at_all_nodes(self, chances: np.ndarray) -> np.ndarray:
        """-log P from rows of chances at the levels. Past the last one it stays as it is there."""
        neglogp = -np.log(np.clip(chances, math.exp(-LARGEST_NEGLOGP), 1))
        return np.array([np.interp(NODES, self.nodes, row) for row in neglogp])


def row_times(last_time: int) -> np.ndarray:
    """A time between two rows takes the later one, whose P-values are larger."""
    count = math.ceil(math.log(max(last_time / _EVERY_TIME_UP_TO, 1), _TIME_RATIO)) + 1
    later = np.geomspace(min(_EVERY_TIME_UP_TO, last_time), last_time, count).round().astype(int)
    return np.union1d(np.arange(1, later[0]), later).astype(int)


def cells_in_a_deviation(n_laws: int) -> int:
    """Of the lattice. Counts with a smaller deviation are their own lattice."""
    return 6 if n_laws <= 6 else 3


def table_of_laws(times: np.ndarray, laws: Sequence[np.ndarray]) -> PValueTable:
    """Each has -log P by those times and NODES. A bound on P at one score also holds at all larger ones."""
    neglogp = np.hstack([np.maximum.accumulate(law, axis=1) for law in laws], dtype=np.float32)
    return PValueTable(times, neglogp, np.zeros_like(neglogp))


def table_ends(spec: StreamSpec) -> list[Family]:
    """Of each law. Like streams need no number."""
    return [law.ends for law in laws_of(spec, spec.n_streams or 1) if law.ends]
