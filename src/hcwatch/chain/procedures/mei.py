"""Mei (2010): the sum of the streams' CUSUMs, or of the largest of them."""

from typing import Any, ClassVar

import numpy as np

from hcwatch.chain.procedures.base import Procedure, Setting
from hcwatch.chain.statistics.cusum import Cusum
from hcwatch.kernels.additive import sum_rows
from hcwatch.kernels.programs import Call, Stepping, call, in_turn
from hcwatch.kernels.steps import step_sum_of_largest
from hcwatch.sources.block import Block, StepCost
from hcwatch.state import Arrays


class Mei(Procedure):
    """The sum of the `top` largest Y_t = max(0, Y_{t-1} + shift x_t - shift^2 / 2); of all, unless `top` is given."""

    title = "Mei"
    look = "#997700", "p"
    revision = 1
    defaults: ClassVar = {"shift": 1.0, "top": None}
    reads_pvalues = False
    shared_pass = "mei"
    may_label_a_file = True

    def __init__(self, setting: Setting, shift: float, top: int | None) -> None:
        super().__init__(setting)
        self._cusum, self._top = Cusum(self.n_streams, shift), top or self.n_streams
        self._scores = np.empty((0, 0), np.float32)  # kept, since fresh pages cost more than the CUSUM does

    def update(self, block: Block, floor: np.ndarray | None) -> np.ndarray:
        if len(self._scores) < block.steps:
            self._scores = np.empty((block.capacity, block.width), np.float32)
        scores, values = self._scores[: block.steps], np.empty((block.steps, 1))
        self._cusum.advance(block.observations, block.start, scores)
        if self._top < self.n_streams:
            scores.sort(axis=1)  # faster than a partition, which half a row of zeros slows
            scores[:, : -self._top] = 0
        sum_rows(scores, values)
        return self._cusum.shift * values

    def step_calls(self, block: Block, stepping: Stepping) -> list[Call] | None:
        scores, top = np.empty_like(block.observations), self._top if self._top < self.n_streams else 0
        add_up = call(step_sum_of_largest, scores, top, self._cusum.shift, stepping.values)
        return in_turn(self._cusum.calls_to_advance(stepping.cursor, block.observations, scores), [add_up])

    def state(self) -> Arrays:
        return self._cusum.state()

    @classmethod
    def objection(cls, n_streams: int, **parameters: Any) -> str | None:
        top = parameters["top"]
        return f"top is {top:,}, which is more than there are streams" if top and top > n_streams else None

    @classmethod
    def cost(cls, n_streams: int, steps: float, **parameters: Any) -> StepCost:
        return StepCost(nanoseconds=(2.5 if parameters["top"] else 0.3) + 20 / n_streams, bytes=16)
