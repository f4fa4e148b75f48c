"""Autocorrelation."""

from typing import Any, ClassVar

from hcwatch.kernels.lanes import aligned_zeros, padded
from hcwatch.kernels.noise import autoregress
from hcwatch.sources.block import Block, StepCost
from hcwatch.sources.noise.base import Parameter
from hcwatch.sources.noise.normal import Normal
from hcwatch.state import Arrays


class Ar1(Normal):
    """Independent streams x_t = phi x_{t-1} + sqrt(1 - phi^2) e_t, with x_1 and all e standard normal."""

    revision = 1
    parameters: ClassVar = {"phi": Parameter(default=0.5, low=-1, high=1)}
    has_normal_streams = False

    def __init__(self, n_streams: int, phi: float) -> None:
        super().__init__(n_streams)
        self._phi, self._latest = float(phi), aligned_zeros(padded(n_streams))

    def fill(self, block: Block) -> None:
        super().fill(block)
        autoregress(block.observations, block.start, self._phi, self._latest)

    def state(self) -> Arrays:
        return {"latest": self._latest}

    @classmethod
    def long_run_variance(cls, **parameters: Any) -> float:
        return (1 + parameters["phi"]) / (1 - parameters["phi"])

    @classmethod
    def cost(cls, n_streams: int, **parameters: Any) -> StepCost:
        return StepCost(nanoseconds=0.85, bytes=104)
