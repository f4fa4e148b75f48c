"""A mixture over sparsities: the evidence for one changed stream, for a few and for many, added together."""

import math
from typing import Any

import numpy as np

from hcwatch.chain.procedures.additive import AdditiveProcedure
from hcwatch.chain.procedures.base import Setting
from hcwatch.kernels.additive import NEGLOGP_CAP, sparsity_evidence
from hcwatch.kernels.lanes import padded
from hcwatch.kernels.programs import Call, Stepping, call
from hcwatch.kernels.steps import step_adaptive
from hcwatch.sources.block import IDENTITY_TABLE, StepCost

# Chosen by benchmarks/tune_adaptive.py, on sizes, shifts and seeds that no reported table uses.
SHARES_TIMES_ROOT_N = (1.6, 3.2)
LOG_WEIGHTS = np.array([-1.0, 0.0, 1.0])


def shares(n_streams: int, times_root_n: tuple[float, float]) -> tuple[float, float]:
    """The shares of streams that stand for a few and for many: c / (c + sqrt(N)) for each constant c."""
    few, many = (scale / (scale + math.sqrt(n_streams)) for scale in times_root_n)
    return few, many


class Adaptive(AdditiveProcedure):
    """log(mean(1 / p) / e + prod(1 - few + few h(p)) + e prod(1 - many + many h(p))), h(p) = 1 / (2 sqrt(p))."""

    title = "adaptive"
    look = "#D55E00", "*"
    revision = 1

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._shares = shares(self.n_streams, SHARES_TIMES_ROOT_N)

    def _weighted_evidence(self, neglogp: np.ndarray, table: np.ndarray, start: int) -> np.ndarray:
        evidence = np.empty((len(neglogp), 3))
        sparsity_evidence(neglogp, self.n_streams, table, start, self._shares, evidence)
        return evidence + LOG_WEIGHTS

    def exact(self, neglogp: np.ndarray, table: np.ndarray, start: int) -> np.ndarray:
        evidence = self._weighted_evidence(neglogp, table, start)
        return np.logaddexp.reduce(evidence, axis=1, keepdims=True)

    def exact_call(self, neglogp: np.ndarray, table: np.ndarray, stepping: Stepping) -> Call:
        mixture = self._shares, np.array(LOG_WEIGHTS, float), np.empty((1, 3))
        return call(step_adaptive, stepping.cursor, neglogp, self.n_streams, table, *mixture, stepping.values)

    def terms(self, neglogp: np.ndarray, table_row: np.ndarray) -> np.ndarray:
        inverse = np.exp(np.minimum(neglogp, NEGLOGP_CAP))
        h = np.where(neglogp > 0, np.sqrt(inverse) / 2, 1 / (1 + math.exp(-table_row[0] / 2)))
        return np.column_stack([inverse, *(np.log1p(share * (h - 1)) for share in self._shares)])

    def from_sums(self, sums: np.ndarray) -> np.ndarray:
        evidence = np.column_stack([np.log(sums[:, 0] / self.n_streams), sums[:, 1:]])
        return np.logaddexp.reduce(evidence + LOG_WEIGHTS, axis=1)

    def select(self, neglogp: np.ndarray) -> np.ndarray:
        """Streams more likely changed than not under the mixture, and always the most extreme one."""
        row = np.zeros((1, padded(len(neglogp))), np.float32)
        row[0, : len(neglogp)] = neglogp
        evidence = self._weighted_evidence(row, IDENTITY_TABLE, 0)[0]
        one, *others = np.exp(evidence - np.logaddexp.reduce(evidence))
        inverse = np.exp(np.minimum(neglogp, NEGLOGP_CAP), dtype=float)
        changed = one * inverse / inverse.sum()
        for weight, share in zip(others, self._shares, strict=True):
            odds = share / (1 - share) * np.sqrt(inverse) / 2
            changed += weight * odds / (1 + odds)
        return np.flatnonzero((changed > 0.5) | (neglogp == neglogp.max()))

    @classmethod
    def cost(cls, n_streams: int, steps: float, **parameters: Any) -> StepCost:
        return StepCost(nanoseconds=0.5 + 100 / n_streams, bytes=0)
