"""Page's CUSUM for an assumed shift."""

import math
from typing import ClassVar, Self

import numpy as np

from hcwatch.chain.statistics.base import Statistic, TableSize
from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.chain.statistics.laws.walks import FAR_NEGLOGP, Walk, monte_carlo_table, with_tails
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.interrupts import interrupts_deferred
from hcwatch.kernels.cusum import advance_cusum
from hcwatch.kernels.lanes import aligned_zeros, padded
from hcwatch.kernels.lookup import NODES
from hcwatch.kernels.programs import Call, call
from hcwatch.kernels.steps import clear_at_the_start
from hcwatch.sources.block import StepCost
from hcwatch.state import Arrays


def settling_steps(shift: float) -> int:
    """Steps after which a likelihood-ratio recursion for this shift has about forgotten its start."""
    return math.ceil(30 / shift**2)


def steps_for_a_nat(shift: float) -> float:
    """Steps over which such a recursion's variance grows by 1."""
    return 1 / shift**2


def _shift(spec: StreamSpec) -> float:
    assert spec.shift is not None
    return spec.shift


def _walk(shift: float, steps: int) -> Walk:
    """The stationary tail falls as exp(-Y)."""
    return Walk(np.arange(1.0, steps + 1) * shift / 2, np.ones(steps), stationary_tail=shift * NODES)


def _exact_table(shift: float) -> PValueTable:
    with interrupts_deferred():  # some of SciPy's modules turn an interrupt into an error of their own
        from hcwatch.chain.statistics.laws.cusum import CusumLaw  # it imports SciPy, which is slow

    law = CusumLaw(shift)
    rows = [law.interpolate(row, NODES).astype(np.float32) for row in law.over_time()]
    rows.append(law.stationary_at(NODES).astype(np.float32))
    return PValueTable.of_every_time(with_tails(np.array(rows), _walk(shift, len(rows))))


class Cusum(Statistic):
    """Y_t = max(0, Y_{t-1} + shift x_t - shift^2 / 2). The score is Y / shift, and the asymptotic P-value exp(-Y)."""

    revision = 1
    table_revisions: ClassVar = {"exact": 1, "monte_carlo": 1, "asymptotic": 1}
    parameters = ("shift",)
    in_a_family: ClassVar[str | None] = "family_cusum"

    def __init__(self, n_streams: int, shift: float) -> None:
        self.shift = float(shift)
        self.latest = aligned_zeros(padded(n_streams))

    @classmethod
    def of(cls, spec: StreamSpec, n_streams: int) -> Self:
        return cls(n_streams, _shift(spec))

    def advance(self, observations: np.ndarray, start: int, scores: np.ndarray) -> None:
        if start == 0:
            self.latest.fill(0)
        advance_cusum(observations, self.shift, self.latest, scores)

    def calls_to_advance(self, cursor: np.ndarray, row: np.ndarray, scores: np.ndarray) -> list[Call] | None:
        return [
            call(clear_at_the_start, cursor, self.latest),
            call(advance_cusum, row, self.shift, self.latest, scores),
        ]

    def state(self) -> Arrays:
        return {"cusum": self.latest}

    @classmethod
    def table(cls, spec: StreamSpec) -> PValueTable:
        shift = _shift(spec)
        if spec.pvalues == "asymptotic":
            return PValueTable.of_every_time((NODES * shift)[np.newaxis])
        if spec.pvalues == "exact":
            return _exact_table(shift)
        steps = math.ceil(130 / shift**2) + 4
        drifts = np.concatenate([np.zeros(4), np.full(8, shift), np.geomspace(shift, 7.0 + shift / 2, 36)])
        return monte_carlo_table(spec, _walk(shift, steps), drifts, far=max(FAR_NEGLOGP / shift, 7.0))

    @classmethod
    def table_size(cls, spec: StreamSpec) -> TableSize:
        return TableSize.of_walks(170 / _shift(spec) ** 2 + 5)

    @classmethod
    def warm_up(cls, spec: StreamSpec) -> int:
        return settling_steps(_shift(spec))

    @classmethod
    def cost(cls, spec: StreamSpec, steps: float) -> StepCost:
        return StepCost(nanoseconds=0.5, bytes=0)

    @classmethod
    def values(cls, spec: StreamSpec, scores: np.ndarray) -> np.ndarray:
        return scores * _shift(spec)
