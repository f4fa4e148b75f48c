"""Every procedure by name."""

from dataclasses import dataclass
from typing import Any

from hcwatch.chain.filters.base import FilterSpec
from hcwatch.chain.filters.registry import FILTERS
from hcwatch.chain.procedures.adaptive import Adaptive
from hcwatch.chain.procedures.base import Procedure, Setting
from hcwatch.chain.procedures.berk_jones import BerkJones
from hcwatch.chain.procedures.chen_chan import ChenChan
from hcwatch.chain.procedures.custom import Custom
from hcwatch.chain.procedures.cws import Cws
from hcwatch.chain.procedures.hc import HigherCriticism, HigherCriticism2008
from hcwatch.chain.procedures.logp_min import LogpMin
from hcwatch.chain.procedures.logp_sum import LogpSum
from hcwatch.chain.procedures.mei import Mei
from hcwatch.chain.procedures.monitor import WholeMonitor
from hcwatch.chain.procedures.multiscale.procedure import Multiscale
from hcwatch.chain.procedures.multivariate import Hotelling, Mewma, PcaResidual
from hcwatch.chain.procedures.oracle import Oracle
from hcwatch.chain.procedures.ssbh import Ssbh
from hcwatch.chain.procedures.window_mixture import Chan, XieSiegmund
from hcwatch.chain.scoring import ScoringSpec
from hcwatch.chain.statistics.registry import STATISTICS
from hcwatch.chain.statistics.spec import StreamSpec, change_told
from hcwatch.sources.change import ChangeSize

PROCEDURES: dict[str, type[Procedure]] = {
    "hc": HigherCriticism,
    "hc_2008": HigherCriticism2008,
    "berk_jones": BerkJones,
    "logp_min": LogpMin,
    "logp_sum": LogpSum,
    "ssbh": Ssbh,
    "chen_chan": ChenChan,
    "xs": XieSiegmund,
    "chan": Chan,
    "cws": Cws,
    "mei": Mei,
    "adaptive": Adaptive,
    "multiscale": Multiscale,
    "hotelling": Hotelling,
    "mewma": Mewma,
    "pca_residual": PcaResidual,
    "monitor": WholeMonitor,
    "oracle": Oracle,
}
CUSTOM = "custom"
ORACLES = [name for name, procedure in PROCEDURES.items() if procedure.is_oracle]


def is_oracle(name: str) -> bool:
    return name in ORACLES


@dataclass(frozen=True)
class ProcedureSpec:
    """Everything that determines a detection statistic. `stream` is None if it reads no P-values."""

    name: str
    parameters: tuple[tuple[str, Any], ...] = ()
    stream: StreamSpec | None = None
    scoring: ScoringSpec | None = None  # of a family's values, before it and its statistic read them
    filter: FilterSpec | None = None  # in its place, if the baseline is unknown

    @classmethod
    def of(cls, name: str, stream: StreamSpec | None = None, **parameters: Any) -> "ProcedureSpec":
        """With defaults filled in, and without a stream statistic that the procedure would not read."""
        stage = cls(name).stage_class
        filled = tuple(sorted((stage.defaults | parameters).items()))
        return cls(name, filled, stream if stage.reads_pvalues else None)

    @property
    def stage_class(self) -> type[Procedure]:
        return Custom if self.name == CUSTOM else PROCEDURES[self.name]

    @property
    def file(self) -> str | None:
        """Of a user's own procedure."""
        return dict(self.parameters).get("file")

    @property
    def runs_users_code(self) -> bool:
        """Whether it, its statistic or its filter is a user's."""
        return bool(self.file or (self.stream and self.stream.user) or (self.filter and self.filter.file))

    @property
    def assumed(self) -> ChangeSize:
        """The change that the procedure, or else the statistic that it reads, is tuned to."""
        if self.scoring and self.scoring.change:
            return self.scoring.change
        parameters = dict(self.parameters)
        own = change_told(parameters) if self.file else ChangeSize(parameters.get("shift"))
        return self.stream.assumed if self.stream and own == ChangeSize() else own

    @property
    def cusum_shift(self) -> float | None:
        """That of a built-in likelihood-ratio recursion, which sets how fast it moves and how soon it settles."""
        return self.stream.shift if self.stream else None if self.file else dict(self.parameters).get("shift")

    @property
    def window(self) -> int | None:
        """The steps that a built-in statistic or procedure looks back, if they are limited."""
        return self.stream.window if self.stream else None if self.file else dict(self.parameters).get("window")

    @property
    def sees_falls(self) -> bool:
        if (first := self.filter or self.scoring) and first.is_for_a_fall:
            return True
        if self.stream:
            return STATISTICS[self.stream.statistic].sees_falls(self.stream)
        return not self.file and self.stage_class.sees_falls(**dict(self.parameters))

    @property
    def may_see_falls(self) -> bool:
        """A user's procedure does not say. After a filter that mixes streams, a fall in some lifts the others."""
        return self.sees_falls or bool(self.file) or self.sees_mixed_streams

    @property
    def sees_mixed_streams(self) -> bool:
        return bool(self.filter and FILTERS[self.filter.name].mixes_streams)

    def build(self, setting: Setting) -> Procedure:
        """A new one, before its first step."""
        return self.stage_class(setting, **dict(self.parameters))
