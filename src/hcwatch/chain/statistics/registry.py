"""Every per-stream statistic by name."""

from hcwatch.chain.statistics.base import Statistic
from hcwatch.chain.statistics.custom import CustomStatistic
from hcwatch.chain.statistics.cusum import Cusum
from hcwatch.chain.statistics.family_cusum import FamilyCusum
from hcwatch.chain.statistics.family_glr import FamilyGlr
from hcwatch.chain.statistics.glr import Glr
from hcwatch.chain.statistics.wlcusum import WindowLimitedCusum

BUILT_IN_STATISTICS: dict[str, type[Statistic]] = {
    "cusum": Cusum,
    "glr": Glr,
    "wlcusum": WindowLimitedCusum,
}
CUSTOM_STATISTIC = "custom"
# A config does not name these: they stand for the two above in a family.
FAMILY_STATISTICS: dict[str, type[Statistic]] = {"family_cusum": FamilyCusum, "family_glr": FamilyGlr}
STATISTICS = BUILT_IN_STATISTICS | FAMILY_STATISTICS | {CUSTOM_STATISTIC: CustomStatistic}
