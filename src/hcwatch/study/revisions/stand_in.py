"""A procedure that only fingerprints use, so that no real one's edit moves another piece's numbers."""

from dataclasses import dataclass

from hcwatch.chain.procedures.base import Procedure
from hcwatch.chain.procedures.registry import ProcedureSpec


@dataclass(frozen=True, kw_only=True)
class StandIn(ProcedureSpec):
    name: str = "stand-in"
    stage: type[Procedure]

    @property
    def stage_class(self) -> type[Procedure]:
        return self.stage
