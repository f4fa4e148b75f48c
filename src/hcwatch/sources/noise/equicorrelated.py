"""Streams that move together."""

from typing import Any, ClassVar

from hcwatch.kernels.noise import equicorrelate
from hcwatch.sources.block import Block, StepCost
from hcwatch.sources.noise.base import Parameter
from hcwatch.sources.noise.normal import Normal


class Equicorrelated(Normal):
    """Independent steps, in each of which the streams are standard normal and any two have correlation `rho`."""

    revision = 1
    parameters: ClassVar = {"rho": Parameter(default=0.3, low=0, high=1, low_is_allowed=True)}

    def __init__(self, n_streams: int, rho: float) -> None:
        super().__init__(n_streams)
        self._rho = float(rho)

    def fill(self, block: Block) -> None:
        super().fill(block)
        equicorrelate(block.observations, self.n_streams, self._rho)

    @classmethod
    def cost(cls, n_streams: int, **parameters: Any) -> StepCost:
        return StepCost(nanoseconds=0.9, bytes=100)
