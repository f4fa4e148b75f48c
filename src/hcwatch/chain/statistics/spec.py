"""What determines a stream's statistic and its P-values."""

from dataclasses import dataclass
from typing import Any

from hcwatch.sources.change import ChangeSize
from hcwatch.sources.families.spec import FamilySpec
from hcwatch.sources.noise.base import NoiseSpec

MIN_ASSUMED_SHIFT = 0.05  # a table has about 160 / shift^2 rows
MAX_WINDOW = 5000
DEFAULT_PATHS = 400_000
# WLCUSUM's P(Y_t >= y) is short of its limit by a share of about exp(-t^2 / (4 y w^2)): here, 0.2 % at y = 25.
SETTLED_TABLE_WINDOWS = 25


@dataclass(frozen=True)
class UserStatistic:
    """A statistic from a user's file, and what a trial run showed of it."""

    file: str
    digest: str  # stands for the code in the keys of stored results
    parameters: tuple[tuple[str, Any], ...]
    memory: int  # the steps in which it forgets its start, or for which that was tried in vain
    forgets: bool
    sees_falls: bool


@dataclass(frozen=True)
class StreamSpec:
    """A per-stream statistic and the source of its P-values. Fields that do not apply are None."""

    statistic: str
    pvalues: str
    shift: float | None = None  # in a family, that of a normal mean which is as hard to find in a typical stream
    window: int | None = None
    two_sided: bool = False
    paths: int | None = None
    seed: int | None = None
    table_windows: int | None = None  # how many windows a simulated table spans
    noise: NoiseSpec | None = None  # under which a table is simulated
    n_streams: int | None = None  # over which such a table is pooled, if their laws may differ
    user: UserStatistic | None = None
    family: FamilySpec | None = None
    change: ChangeSize | None = None  # that a family's likelihood ratio assumes

    @property
    def is_counted(self) -> bool:
        """Whether a built-in statistic's table comes from counting simulated streams, with no importance sampling."""
        return bool(self.paths and (self.noise or self.family) and not self.user)

    @property
    def assumed(self) -> ChangeSize:
        """The change that it is tuned to; neither size, if there is none."""
        return change_told(dict(self.user.parameters)) if self.user else self.change or ChangeSize(self.shift)


def change_told(parameters: dict[str, Any]) -> ChangeSize:
    """To a user's code."""
    sizes = (parameters.get(key) for key in ("assumed_shift", "assumed_ratio"))
    return ChangeSize(*(size if isinstance(size, int | float) else None for size in sizes))


def window_of(spec: StreamSpec) -> int:
    """For a statistic that takes one."""
    assert spec.window is not None
    return spec.window
