"""The null law of any statistic under any noise or in any family, by counting simulated streams.

Their laws are pooled; in a family, those that lie close together.
"""

import math
from typing import NamedTuple

import numpy as np

from hcwatch.chain.statistics.laws.by_law import law_of_each_stream
from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.chain.statistics.registry import STATISTICS
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.chain.statistics.staging import build_statistic
from hcwatch.kernels.lookup import NODES, count_cells
from hcwatch.sources.block import Block
from hcwatch.sources.families.rows import build_source
from hcwatch.sources.noise.registry import slowing

REVISION = 1  # raise it when these tables change; they and what reads them are then computed again
ALIKE_STREAMS_IN_A_RUN = 512
GROUPS = 20  # of independent runs, whose scatter gives the standard error
_TIME_RATIO = 1.06  # between rows
_FEWEST_COUNTED = 100
_MAX_RELATIVE_ERROR = 0.15
_FITTED_SPAN = 2.0  # of -log P, twice over
_HEAVIEST_TAIL = 0.5  # the Pareto shape at which the variance becomes infinite
_WEIGHT_OF_A_POOLED_ROW = 1000.0


class Span(NamedTuple):
    """The table's last time, and the last simulated step. The steps between them all count towards its last row."""

    last_time: int
    last_step: int

    @classmethod
    def of(cls, spec: StreamSpec) -> "Span":
        statistic = STATISTICS[spec.statistic]
        last_time = math.ceil(statistic.table_size(spec).times * (slowing(spec.noise) if spec.shift else 1))
        has_settled = not statistic.starts_keen
        return cls(last_time, last_time + max(last_time, 300) if has_settled else last_time)

    @property
    def times(self) -> np.ndarray:
        """Of the rows."""
        count = math.ceil(math.log(self.last_time) / math.log(_TIME_RATIO)) + 1
        return np.unique(np.geomspace(1, self.last_time, count).round().astype(int))


def _counts(spec: StreamSpec, span: Span) -> tuple[np.ndarray, np.ndarray]:
    """How many scores reached each node, by law, group, row and node; and how many each group had, by law and row."""
    assert spec.paths is not None
    n_streams, times = spec.n_streams or ALIKE_STREAMS_IN_A_RUN, span.times
    noise, statistic = build_source(spec.family, spec.noise, n_streams), build_statistic(spec, n_streams)
    laws = law_of_each_stream(spec, n_streams)
    row_at = np.full(span.last_step, -1)
    row_at[times - 1] = np.arange(len(times))
    row_at[span.last_time :] = len(times) - 1
    runs = math.ceil(spec.paths / n_streams / GROUPS)
    block, counts = Block(n_streams), np.zeros((GROUPS, len(times), laws.max() + 1, len(NODES)))
    for run in range(runs * GROUPS):
        noise.begin(f"{spec.seed}/table/{run}")
        for start in range(0, span.last_step, block.capacity):
            block.open(start, min(block.capacity, span.last_step - start))
            noise.fill(block)
            statistic.apply(block)
            count_cells(block.scores, laws, row_at[start:], counts[run % GROUPS])
    reached = np.cumsum(counts[..., ::-1], axis=3)[..., ::-1]
    return np.moveaxis(reached, 2, 0), runs * np.outer(np.bincount(laws), np.bincount(row_at[row_at >= 0]))


def _with_tail(neglogp: np.ndarray) -> np.ndarray:
    """Go on past the known nodes as a generalised Pareto law, -log P = L + log(1 + xi (z - z_2) / scale) / xi.

    With z_0, z_1 and z_2 the scores at -log P = L - 2 d, L - d and L, Pickands's estimate of xi is
    log((z_2 - z_1) / (z_1 - z_0)) / d. It is kept above 0, which is conservative for a light tail.
    """
    known, last = len(neglogp), neglogp[-1]
    step = min(_FITTED_SPAN, (last - neglogp[0]) / 2)
    beyond = NODES[known:] - NODES[known - 1]
    if step <= 0:
        return np.append(neglogp, last + beyond)
    low, middle = np.interp([last - 2 * step, last - step], neglogp, NODES[:known])
    lower_gap, upper_gap = np.maximum([middle - low, NODES[known - 1] - middle], NODES[1])
    shape = np.clip(math.log(upper_gap / lower_gap) / step, 1e-6, _HEAVIEST_TAIL)
    scale = upper_gap * shape / -math.expm1(-shape * step)
    return np.append(neglogp, last + np.log1p(shape * beyond / scale) / shape)


def _law(reached: np.ndarray, group_sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """-log P and its standard error."""
    from scipy.optimize import isotonic_regression  # slow to import, and only the jobs that build tables need it

    shares = reached / group_sizes[:, np.newaxis]
    with np.errstate(divide="ignore", invalid="ignore"):
        neglogp = -np.log(shares.mean(axis=0))
        error = shares.std(axis=0, ddof=1) / math.sqrt(GROUPS) / shares.mean(axis=0)
    is_sound = np.logical_and.accumulate((reached.sum(axis=0) >= _FEWEST_COUNTED) & (error < _MAX_RELATIVE_ERROR), 1)
    # A row with too few positive scores takes the next one, and the last what its counts cannot contradict.
    row = math.log(GROUPS * group_sizes[-1] / (reached[:, -1, 0].sum() + 1)) + NODES
    for index in reversed(range(len(neglogp))):
        if is_sound[index].any():
            row = _with_tail(neglogp[index, is_sound[index]])
        neglogp[index] = row
    # The law only widens with time. Pooling the rows that say otherwise averages their noise.
    weights = np.where(group_sizes > group_sizes.min(), _WEIGHT_OF_A_POOLED_ROW, 1.0)
    columns = [isotonic_regression(column, weights=weights, increasing=False).x for column in neglogp.T]
    return np.column_stack(columns), np.where(is_sound, error, np.nan)


def table_under_noise(spec: StreamSpec) -> PValueTable:
    """P(score_t >= z) as a share of the streams, as far as enough reach z, and then a fitted tail."""
    span = Span.of(spec)
    neglogp, error = zip(*map(_law, *_counts(spec, span)), strict=True)
    return PValueTable(span.times, np.hstack(neglogp), np.hstack(error))
