"""A procedure that only fingerprints use, so that no real one's edit moves another piece's numbers."""

from dataclasses import dataclass

from hcwatch.procedures.base import Detector
from hcwatch.procedures.registry import ProcedureSpec


@dataclass(frozen=True, kw_only=True)
class StandIn(ProcedureSpec):
    name: str = "stand-in"
    detector: type[Detector]

    @property
    def detector_class(self) -> type[Detector]:
        return self.detector
