"""-log of the smallest P-value."""

from hcwatch.chain.procedures.base import Setting
from hcwatch.chain.procedures.ranked import RankProcedure
from hcwatch.kernels.rank_terms import SMALLEST


class LogpMin(RankProcedure):
    title = "logp min"
    look = "#009E73", "v"
    revision = 1
    climbs_steadily = True
    form = SMALLEST

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting, alpha0=0.0)
