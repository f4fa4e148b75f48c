"""-log of the smallest P-value."""

from hcwatch.kernels.rank_terms import SMALLEST
from hcwatch.procedures.base import Setting
from hcwatch.procedures.ranked import RankDetector


class LogpMin(RankDetector):
    title = "logp min"
    revision = 1
    form = SMALLEST

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting, alpha0=0.0)
