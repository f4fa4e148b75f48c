"""A mixture over sparsities: the evidence for one changed stream, for a few and for many, added together."""

import math
from typing import Any

import numpy as np

from hcwatch.kernels.additive import NEGLOGP_CAP, sparsity_evidence
from hcwatch.kernels.lanes import padded
from hcwatch.procedures.base import Detector, Setting
from hcwatch.streams.base import StepCost
from hcwatch.streams.block import IDENTITY_TABLE, Block

# Chosen by benchmarks/tune_adaptive.py, on sizes, shifts and seeds that no reported table uses.
SHARES_TIMES_ROOT_N = (1.6, 3.2)
LOG_WEIGHTS = np.array([-1.0, 0.0, 1.0])


def shares(n_streams: int, times_root_n: tuple[float, float]) -> tuple[float, float]:
    """The shares of streams that stand for a few and for many: c / (c + sqrt(N)) for each constant c."""
    few, many = (scale / (scale + math.sqrt(n_streams)) for scale in times_root_n)
    return few, many


class Adaptive(Detector):
    """log(mean(1 / p) / e + prod(1 - few + few h(p)) + e prod(1 - many + many h(p))), h(p) = 1 / (2 sqrt(p))."""

    title = "adaptive"
    revision = 1
    ignores_observations = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._shares = shares(self.n_streams, SHARES_TIMES_ROOT_N)

    def _weighted_evidence(self, neglogp: np.ndarray, table: np.ndarray, start: int) -> np.ndarray:
        evidence = np.empty((len(neglogp), 3))
        sparsity_evidence(neglogp, self.n_streams, table, start, self._shares, evidence)
        return evidence + LOG_WEIGHTS

    def update(self, block: Block, floor: np.ndarray | None) -> np.ndarray:
        evidence = self._weighted_evidence(block.neglogp, block.table, block.start)
        return np.logaddexp.reduce(evidence, axis=1, keepdims=True)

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
