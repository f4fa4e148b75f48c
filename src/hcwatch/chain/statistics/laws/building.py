"""P-value tables, as procedures read them."""

import numpy as np

from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.chain.statistics.laws.under_noise import table_under_noise
from hcwatch.chain.statistics.registry import STATISTICS
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.kernels.lookup import NODES


def build_table(spec: StreamSpec) -> PValueTable:
    """-log P(score_t >= z), made to rise with z and fall with t as the true law does: the rank sieve relies on it."""
    if spec.user:  # procedures see its -log P as the score, so its law may change in any way
        return STATISTICS[spec.statistic].table(spec)
    table = table_under_noise(spec) if spec.is_counted else STATISTICS[spec.statistic].table(spec)
    by_law = np.maximum(table.neglogp, 0, dtype=np.float32).reshape(len(table.times), -1, len(NODES))
    neglogp = np.maximum.accumulate(by_law, axis=2).reshape(table.neglogp.shape)
    return PValueTable(table.times, np.minimum.accumulate(neglogp, axis=0), table.standard_error.astype(np.float32))
