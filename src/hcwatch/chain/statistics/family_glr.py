"""The window-limited generalised likelihood ratio of a family's own parameter."""

from typing import ClassVar, NamedTuple, Self

import numpy as np

from hcwatch.chain.scoring import Scorer, ScoringSpec, deviance_of, lanes_of_part, scorer_of
from hcwatch.chain.statistics.base import Statistic, TableSize
from hcwatch.chain.statistics.glr import Glr
from hcwatch.chain.statistics.laws.by_law import n_laws_in, table_ends
from hcwatch.chain.statistics.laws.family_glr import glr_table
from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.chain.statistics.spec import StreamSpec, window_of
from hcwatch.kernels.deviance import Deviance, LaneRange, deviance_glr
from hcwatch.kernels.lanes import LANES, aligned_zeros
from hcwatch.sources.block import StepCost
from hcwatch.sources.families.base import Family
from hcwatch.sources.families.mix import parts_of
from hcwatch.sources.families.normal import NormalMean
from hcwatch.sources.families.spec import FamilySpec
from hcwatch.state import Arrays


class _Part(NamedTuple):
    lanes: LaneRange
    deviance: Deviance
    rings: np.ndarray
    scorer: Scorer | None  # of a user's family, which gets the GLR of its normal scores


class FamilyGlr(Statistic):
    """Y_t = sqrt(2 G), where G is the largest log likelihood ratio of the last k <= window values, over k and over the
    parameter after the change. For normal streams that is `Glr`. The asymptotic P-value is exp(-Y^2 / 2)."""

    revision = 1
    table_revisions: ClassVar = {"exact": 1, "asymptotic": 1}
    parameters = Glr.parameters
    reads_a_family = True

    def __init__(self, n_streams: int, spec: FamilySpec, window: int, two_sided: bool) -> None:
        self._two_sided, self._parts = two_sided, []
        for part in parts_of(spec, n_streams):
            family, scorer = part.family, None
            if not isinstance(family, Family):
                family, scorer = NormalMean(family.n_streams), scorer_of(ScoringSpec(spec, "normal_score"), part)
            lanes = lanes_of_part(part.streams, family.is_squared)
            rings = aligned_zeros(len(lanes.is_inside) // LANES, window * LANES)
            self._parts.append(_Part(lanes, deviance_of(family, part.streams), rings, scorer))

    @classmethod
    def of(cls, spec: StreamSpec, n_streams: int) -> Self:
        assert spec.family
        return cls(n_streams, spec.family, window_of(spec), spec.two_sided)

    def advance(self, observations: np.ndarray, start: int, scores: np.ndarray) -> None:
        for lanes, deviance, rings, scorer in self._parts:
            if scorer:
                scorer(observations, scores)
            deviance_glr(scores if scorer else observations, start, lanes, deviance, self._two_sided, rings, scores)

    def state(self) -> Arrays:
        return {f"window_{number}": part.rings for number, part in enumerate(self._parts)}

    @classmethod
    def table(cls, spec: StreamSpec) -> PValueTable:
        if spec.pvalues == "asymptotic":
            return Glr.table(spec)
        return glr_table(table_ends(spec), window_of(spec), spec.two_sided)

    @classmethod
    def has_a_smooth_law(cls, spec: StreamSpec, family: Family) -> bool:
        return not family.is_discrete

    @classmethod
    def table_size(cls, spec: StreamSpec) -> TableSize:
        window, n_laws = window_of(spec), n_laws_in(spec)
        seconds = (n_laws + 4) * (1 + spec.two_sided) * 4e-5 * window**1.5
        return TableSize(rows=min(window, 100) * n_laws, times=window, path_seconds=0, seconds=seconds)

    @classmethod
    def warm_up(cls, spec: StreamSpec) -> int:
        return window_of(spec)

    @classmethod
    def cost(cls, spec: StreamSpec, steps: float) -> StepCost:
        return StepCost(nanoseconds=3 + 0.4 * min(window_of(spec), steps / 2), bytes=4 * (window_of(spec) + 8))
