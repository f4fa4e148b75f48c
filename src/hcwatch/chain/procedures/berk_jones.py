"""Berk and Jones: the largest N KL(i/N, p_(i)) over the leading ranks with p_(i) < i/N."""

from typing import ClassVar

from hcwatch.chain.procedures.ranked import RankProcedure
from hcwatch.kernels.rank_terms import BERK_JONES
from hcwatch.sources.block import StepCost


class BerkJones(RankProcedure):
    title = "Berk-Jones"
    look = "#332288", "D"
    revision = 1
    form = BERK_JONES
    wants_tallies = True
    defaults: ClassVar = {"alpha0": 0.2}

    @classmethod
    def cost(cls, n_streams: int, steps: float, **parameters: float) -> StepCost:
        return StepCost(nanoseconds=0.4 + 50 / n_streams, bytes=16)
