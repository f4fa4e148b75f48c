"""Autocorrelation."""

from typing import Any, ClassVar

import numpy as np

from hcwatch.kernels.lanes import aligned_zeros, lanes_of, padded
from hcwatch.kernels.noise import autoregress
from hcwatch.sources.block import Block, StepCost
from hcwatch.sources.noise.base import Parameter
from hcwatch.sources.noise.normal import Normal
from hcwatch.state import Arrays, Stateful


class Recursions(Stateful):
    """x_t = phi x_{t-1} + sqrt(1 - phi^2) e_t, with a phi for each stream."""

    def __init__(self, phis: np.ndarray) -> None:
        self._phis, self._scales = lanes_of(phis), lanes_of(np.sqrt(1 - phis**2))
        self._latest = aligned_zeros(padded(len(phis)))

    def apply(self, block: Block) -> None:
        """To observations that are the e."""
        autoregress(block.observations, block.start, self._phis, self._scales, self._latest)

    def state(self) -> Arrays:
        return {"latest": self._latest}

    @staticmethod
    def long_run_variance(phi: float) -> float:
        return (1 + phi) / (1 - phi)


class Ar1(Normal):
    """Independent streams x_t = phi x_{t-1} + sqrt(1 - phi^2) e_t, with x_1 and all e standard normal."""

    revision = 1
    parameters: ClassVar = {"phi": Parameter(default=0.5, low=-1, high=1)}
    has_normal_streams = False

    def __init__(self, n_streams: int, phi: float) -> None:
        super().__init__(n_streams)
        self._recursions = Recursions(np.full(n_streams, float(phi)))

    def fill(self, block: Block) -> None:
        super().fill(block)
        self._recursions.apply(block)

    def state(self) -> Arrays:
        return self._recursions.state()

    @classmethod
    def long_run_variance(cls, **parameters: Any) -> float:
        return Recursions.long_run_variance(parameters["phi"])

    @classmethod
    def cost(cls, n_streams: int, **parameters: Any) -> StepCost:
        return StepCost(nanoseconds=0.85, bytes=104)
