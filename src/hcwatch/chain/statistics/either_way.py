"""A statistic that looks for falls as well as rises, and its stationary law."""

import functools
from dataclasses import replace

import numpy as np

from hcwatch.chain.statistics.laws.building import build_table
from hcwatch.chain.statistics.registry import STATISTICS
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.kernels.programs import Call, call, in_turn
from hcwatch.kernels.steps import negate_row, raise_to_row
from hcwatch.state import Arrays, Stateful


@functools.lru_cache(maxsize=8)
def stationary_table(spec: StreamSpec, both_ways: bool) -> np.ndarray:
    """One row of -log P, which is safe just after a start too. Of the larger of two sides, P = 1 - (1 - p)^2."""
    own = build_table(spec).neglogp[-1:].copy()
    return np.maximum(own - np.log(2 - np.exp(-own)), 0) if both_ways and not spec.two_sided else own


class EitherWay(Stateful):
    """A one-sided statistic also sees the streams upside down, and the larger score counts.

    The streams in `rises_only` are never watched for falls.
    """

    def __init__(self, spec: StreamSpec, n_streams: int, both_ways: bool, rises_only: np.ndarray) -> None:
        statistic = STATISTICS[spec.statistic]
        self._rises_only, self._scratch = rises_only, np.zeros((2, 0, 0), np.float32)
        self._parts = {"main": statistic.of(spec, n_streams)}
        if both_ways and not spec.two_sided:
            self._parts["falls"] = statistic.of(spec, n_streams)
        elif both_ways and len(rises_only):
            self._parts["rises"] = statistic.of(replace(spec, two_sided=False), n_streams)

    def advance(self, observations: np.ndarray, start: int, scores: np.ndarray) -> None:
        """As a statistic's."""
        self._parts["main"].advance(observations, start, scores)
        if len(self._parts) == 1:
            return
        if self._scratch.shape[1] < len(scores):  # kept, since fresh pages cost more than a CUSUM does
            self._scratch = np.zeros((2, *scores.shape), scores.dtype)
        other, negated = self._scratch[:, : len(scores)]
        if "falls" in self._parts:
            self._parts["falls"].advance(np.negative(observations, out=negated), start, other)
            other[:, self._rises_only] = 0
            np.maximum(scores, other, out=scores)
        else:
            self._parts["rises"].advance(observations, start, other)
            scores[:, self._rises_only] = other[:, self._rises_only]

    def calls_to_advance(self, cursor: np.ndarray, row: np.ndarray, scores: np.ndarray) -> list[Call] | None:
        """As a statistic's."""
        main = self._parts["main"].calls_to_advance(cursor, row, scores)
        if len(self._parts) == 1 or len(self._rises_only):
            return main if len(self._parts) == 1 else None
        negated, falls = np.empty_like(row), np.empty_like(scores)
        other = self._parts["falls"].calls_to_advance(cursor, negated, falls)
        return in_turn(main, [call(negate_row, row, negated)], other, [call(raise_to_row, falls, scores)])

    def state(self) -> Arrays:
        """Streams are the first axis of each array."""
        return {f"{side}_{name}": array for side, part in self._parts.items() for name, array in part.state().items()}
