"""Every per-stream statistic by name."""

from hcwatch.chain.statistics.base import Statistic
from hcwatch.chain.statistics.custom import CustomStatistic
from hcwatch.chain.statistics.cusum import Cusum
from hcwatch.chain.statistics.glr import Glr
from hcwatch.chain.statistics.wlcusum import WindowLimitedCusum

BUILT_IN_STATISTICS: dict[str, type[Statistic]] = {
    "cusum": Cusum,
    "glr": Glr,
    "wlcusum": WindowLimitedCusum,
}
CUSTOM_STATISTIC = "custom"
STATISTICS = BUILT_IN_STATISTICS | {CUSTOM_STATISTIC: CustomStatistic}
