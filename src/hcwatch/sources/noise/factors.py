"""Streams that share several factors."""

from typing import Any, ClassVar

import numpy as np

from hcwatch.kernels.factors import join_factors
from hcwatch.kernels.lanes import lanes_of
from hcwatch.sources.block import Block, StepCost
from hcwatch.sources.draws import uniforms
from hcwatch.sources.noise.ar1 import Recursions
from hcwatch.sources.noise.base import Noise, Parameter
from hcwatch.sources.noise.normal import Normal
from hcwatch.state import Arrays


class FactorModel(Noise):
    """x = loadings' f + sqrt(1 - |loadings|^2) u, where the factors f and each stream's own u are independent AR(1)s.

    `innovations` and `phis` are for the streams, and then for the factors.
    """

    def __init__(self, innovations: Noise, phis: np.ndarray, loadings: np.ndarray) -> None:
        super().__init__(loadings.shape[1])
        self._innovations, self._recursions = innovations, Recursions(phis)
        self._loadings, self._own = lanes_of(loadings), lanes_of(np.sqrt(1 - np.square(loadings).sum(axis=0)))
        self._wide = Block(len(phis), rows=2)

    def begin(self, label: str) -> None:
        self._innovations.begin(label)

    def draw_from(self, rng: np.random.Generator) -> None:
        self._innovations.draw_from(rng)

    def fill(self, block: Block) -> None:
        if self._wide.capacity < block.capacity:
            self._wide = Block(self._wide.n_streams, rows=block.capacity)
        self._wide.open(block.start, block.steps)
        self._innovations.fill(self._wide)
        self._recursions.apply(self._wide)
        join_factors(self._wide.observations, self.n_streams, self._own, self._loadings, block.observations)

    def state(self) -> Arrays:
        return self._recursions.state()

    @classmethod
    def long_run_variance(cls, **parameters: Any) -> float:
        return Recursions.long_run_variance(parameters["phi"])


class SeveralFactors(FactorModel):
    """Normal streams and `count` factors, whose numbers are drawn once and are the same in every trial.

    The factors' share of a stream's variance is uniform from 0 to `rho`. Loadings on the first are positive, and on the
    others of either sign. Each factor, and each stream's own noise, has an autocorrelation uniform from 0 to `phi`.
    """

    revision = 1
    is_exchangeable = False
    parameters: ClassVar = {
        "count": Parameter(default=3, low=0, high=101, is_whole=True),
        "rho": Parameter(default=0.8, low=0, high=1, low_is_allowed=True),
        "phi": Parameter(default=0.8, low=-1, high=1),
    }

    def __init__(self, n_streams: int, count: int, rho: float, phi: float) -> None:
        loadings = np.array([uniforms(f"factors/loadings {factor}", n_streams) for factor in range(count)])
        loadings[1:] = 2 * loadings[1:] - 1
        loadings *= np.sqrt(rho * uniforms("factors/shares", n_streams)) / np.linalg.norm(loadings, axis=0)
        phis = phi * np.r_[uniforms("factors/own phis", n_streams), uniforms("factors/phis", count)]
        super().__init__(Normal(n_streams + count), phis, loadings)

    @classmethod
    def cost(cls, n_streams: int, **parameters: Any) -> StepCost:
        return StepCost(nanoseconds=1 + 0.08 * parameters["count"], bytes=200 + 12 * parameters["count"])
