"""P-value tables, as procedures read them."""

import numpy as np

from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.chain.statistics.laws.under_noise import table_under_noise
from hcwatch.chain.statistics.registry import STATISTICS
from hcwatch.chain.statistics.spec import StreamSpec


def build_table(spec: StreamSpec) -> PValueTable:
    """-log P(score_t >= z), made to rise with z and fall with t as the true law does: the rank sieve relies on it."""
    if spec.user:  # procedures see its -log P as the score, so its law may change in any way
        return STATISTICS[spec.statistic].table(spec)
    table = table_under_noise(spec) if spec.noise else STATISTICS[spec.statistic].table(spec)
    neglogp = np.maximum.accumulate(np.maximum(table.neglogp, 0, dtype=np.float32), axis=1)
    return PValueTable(table.times, np.minimum.accumulate(neglogp, axis=0), table.standard_error.astype(np.float32))
