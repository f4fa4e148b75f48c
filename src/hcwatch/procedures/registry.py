"""Every procedure by name."""

from dataclasses import dataclass
from typing import Any

from hcwatch.procedures.adaptive import Adaptive
from hcwatch.procedures.base import Detector, Setting
from hcwatch.procedures.berk_jones import BerkJones
from hcwatch.procedures.chen_chan import ChenChan
from hcwatch.procedures.custom import Custom
from hcwatch.procedures.cws import Cws
from hcwatch.procedures.hc import HigherCriticism, HigherCriticism2008
from hcwatch.procedures.logp_min import LogpMin
from hcwatch.procedures.logp_sum import LogpSum
from hcwatch.procedures.mei import Mei
from hcwatch.procedures.multiscale.detector import Multiscale
from hcwatch.procedures.oracle import Oracle
from hcwatch.procedures.ssbh import Ssbh
from hcwatch.procedures.window_mixture import Chan, XieSiegmund
from hcwatch.streams.registry import STATISTICS
from hcwatch.streams.spec import StreamSpec

PROCEDURES: dict[str, type[Detector]] = {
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
    "oracle": Oracle,
}
CUSTOM = "custom"


@dataclass(frozen=True)
class ProcedureSpec:
    """Everything that determines a detection statistic. `stream` is None if it reads no P-values."""

    name: str
    parameters: tuple[tuple[str, Any], ...] = ()
    stream: StreamSpec | None = None

    @classmethod
    def of(cls, name: str, stream: StreamSpec | None = None, **parameters: Any) -> "ProcedureSpec":
        """With defaults filled in, and without a stream statistic that the procedure would not read."""
        detector = cls(name).detector_class
        filled = tuple(sorted((detector.defaults | parameters).items()))
        return cls(name, filled, stream if detector.reads_pvalues else None)

    @property
    def detector_class(self) -> type[Detector]:
        return Custom if self.name == CUSTOM else PROCEDURES[self.name]

    @property
    def sees_falls(self) -> bool:
        if self.stream:
            return STATISTICS[self.stream.statistic].sees_falls(self.stream)
        return self.detector_class.sees_falls(**dict(self.parameters))

    def build(self, setting: Setting) -> Detector:
        """A new detector of this procedure."""
        return self.detector_class(setting, **dict(self.parameters))
