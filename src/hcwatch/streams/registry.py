"""Every per-stream statistic by name."""

from hcwatch.streams.base import Statistic
from hcwatch.streams.cusum import Cusum
from hcwatch.streams.glr import Glr
from hcwatch.streams.wlcusum import WindowLimitedCusum

STATISTICS: dict[str, type[Statistic]] = {
    "cusum": Cusum,
    "glr": Glr,
    "wlcusum": WindowLimitedCusum,
}
