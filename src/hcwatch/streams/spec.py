"""What determines a stream's P-values."""

from dataclasses import dataclass

MIN_ASSUMED_SHIFT = 0.05  # a table has about 160 / shift^2 rows
MAX_WINDOW = 5000
DEFAULT_PATHS = 400_000


@dataclass(frozen=True)
class StreamSpec:
    """A per-stream statistic and the source of its P-values. Fields that do not apply are None."""

    statistic: str
    pvalues: str
    shift: float | None = None
    window: int | None = None
    two_sided: bool = False
    paths: int | None = None
    seed: int | None = None
