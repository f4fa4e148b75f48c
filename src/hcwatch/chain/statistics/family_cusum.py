"""Page's CUSUM of a family's own log likelihood ratios."""

import math
from typing import ClassVar, Self

import numpy as np

from hcwatch.chain.scoring import Scoring, ScoringSpec
from hcwatch.chain.statistics.base import TableSize
from hcwatch.chain.statistics.cusum import Cusum
from hcwatch.chain.statistics.laws import family_cusum
from hcwatch.chain.statistics.laws.by_law import n_laws_in, table_ends
from hcwatch.chain.statistics.laws.family_cusum import NATS_IN_A_SCORE
from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.kernels.lookup import NODES
from hcwatch.kernels.programs import Call
from hcwatch.sources.block import StepCost
from hcwatch.sources.families.base import Family
from hcwatch.sources.families.registry import FAMILIES

_STEPS_FOR_RARE_EVENTS = 100  # which settle more slowly than a normal shift of their divergence


class FamilyCusum(Cusum):
    """Y_t = max(0, Y_{t-1} + log f_after(x_t) / f_before(x_t)), for the assumed change of each stream's own law.

    The score is 4 Y, and the asymptotic P-value exp(-Y), which is valid at every time.
    """

    revision = 1
    table_revisions: ClassVar = {"exact": 1, "asymptotic": 1}
    in_a_family = None
    reads_a_family = True

    def __init__(self, n_streams: int, scoring: ScoringSpec) -> None:
        super().__init__(n_streams, NATS_IN_A_SCORE)
        self._scoring = Scoring(scoring, n_streams)

    @classmethod
    def of(cls, spec: StreamSpec, n_streams: int) -> Self:
        assert spec.family
        return cls(n_streams, ScoringSpec(spec.family, "likelihood_ratio", spec.change, NATS_IN_A_SCORE))

    def advance(self, observations: np.ndarray, start: int, scores: np.ndarray) -> None:
        self._scoring.write(observations, scores)
        super().advance(scores, start, scores)

    def calls_to_advance(self, cursor: np.ndarray, row: np.ndarray, scores: np.ndarray) -> list[Call] | None:
        return None

    @classmethod
    def table(cls, spec: StreamSpec) -> PValueTable:
        if spec.pvalues == "asymptotic":
            return PValueTable.of_every_time(cls.values(spec, NODES)[np.newaxis])
        assert spec.change
        return family_cusum.cusum_table(table_ends(spec), spec.change)

    @classmethod
    def has_a_smooth_law(cls, spec: StreamSpec, family: Family) -> bool:
        assert spec.change
        return family_cusum.is_smooth(family, spec.change)

    @classmethod
    def table_size(cls, spec: StreamSpec) -> TableSize:
        times, n_laws = super().table_size(spec).times, n_laws_in(spec)
        seconds = min(max(family_cusum.TABLE_SECONDS, n_laws * family_cusum.LAW_SECONDS), 1e-3 * times * n_laws)
        return TableSize(rows=100 * n_laws, times=times, path_seconds=0, seconds=seconds)

    @classmethod
    def warm_up(cls, spec: StreamSpec) -> int:
        """On counts, a P-value that has all but settled can still be on the other side of a threshold at an atom."""
        assert spec.family
        if any(FAMILIES[part.name].is_discrete for part in spec.family.parts if not part.user):
            return max(math.ceil(super().table_size(spec).times), _STEPS_FOR_RARE_EVENTS)
        return super().warm_up(spec)

    @classmethod
    def cost(cls, spec: StreamSpec, steps: float) -> StepCost:
        assert spec.family
        return StepCost(nanoseconds=1.2 + ScoringSpec(spec.family, "likelihood_ratio").cost.nanoseconds, bytes=40)

    @classmethod
    def sees_falls(cls, spec: StreamSpec) -> bool:
        return bool(spec.change and spec.change.is_a_fall)

    @classmethod
    def values(cls, spec: StreamSpec, scores: np.ndarray) -> np.ndarray:
        return scores * NATS_IN_A_SCORE
