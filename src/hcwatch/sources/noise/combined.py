"""Heavy tails, autocorrelation and correlated streams at once."""

import math
from typing import Any, ClassVar

import numpy as np

from hcwatch.sources.block import StepCost
from hcwatch.sources.noise.ar1 import Ar1
from hcwatch.sources.noise.equicorrelated import Equicorrelated
from hcwatch.sources.noise.factors import FactorModel
from hcwatch.sources.noise.student_t import StudentT


class Combined(FactorModel):
    """x = sqrt(rho) f + sqrt(1 - rho) u. The common f and each stream's u are AR(1)s with Student innovations."""

    revision = 1
    parameters: ClassVar = StudentT.parameters | Ar1.parameters | Equicorrelated.parameters
    has_heavy_tails = True

    def __init__(self, n_streams: int, df: float, phi: float, rho: float) -> None:
        loadings = np.full((1, n_streams), math.sqrt(rho))
        super().__init__(StudentT(n_streams + 1, df), np.full(n_streams + 1, phi), loadings)

    @classmethod
    def cost(cls, n_streams: int, **parameters: Any) -> StepCost:
        return StepCost(nanoseconds=2.2, bytes=200)
