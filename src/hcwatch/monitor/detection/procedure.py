"""One of the pipeline's procedures as the monitor runs it: in both directions, and begun afresh after an alarm."""

from dataclasses import replace

import numpy as np

from hcwatch.chain.chain import Chain
from hcwatch.chain.procedures.base import Procedure, Setting
from hcwatch.chain.procedures.hc import suspects
from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.kernels.programs import Call, Stepping, call, in_turn
from hcwatch.kernels.steps import clear_padding
from hcwatch.monitor.options import Options
from hcwatch.sources.block import Block, rows_for
from hcwatch.state import Arrays

_LARGEST_EXPONENT = 300.0


class Monitored(Procedure):
    """A procedure that reads the normal scores and looks for rises alone is also shown every stream upside down."""

    def __init__(self, options: Options, kinds: np.ndarray) -> None:
        super().__init__(Setting(len(kinds)))
        self._rises_only, spec = np.flatnonzero(kinds == "pvalue"), options.spec
        stage = spec.stage_class
        if "direction" in stage.defaults and not (options.side or len(self._rises_only)):
            spec = ProcedureSpec.of(spec.name, None, **dict(spec.parameters) | {"direction": "both"})
        self._is_mirrored = not (stage.reads_pvalues or spec.sees_falls or options.side)
        self._block = Block(len(kinds) * (1 + self._is_mirrored), rows=rows_for(len(kinds)))
        self._chain = Chain.of(self._block.n_streams, [spec])
        (self._procedure,) = self._chain.procedures
        self.components = self._procedure.components
        self._steps = np.zeros((), np.int64)  # since it last began afresh

    def _show(self, normal_scores: np.ndarray, observations: np.ndarray) -> None:
        n = self.n_streams
        observations[:, :n] = normal_scores[:, :n]
        if self._is_mirrored:
            observations[:, n : 2 * n] = -normal_scores[:, :n]
            observations[:, n + self._rises_only] = 0

    def _advance(self, normal_scores: np.ndarray, neglogp: np.ndarray, floor: np.ndarray | None) -> np.ndarray:
        block = self._block
        block.open(int(self._steps), len(normal_scores))
        self._steps += block.steps
        if self._procedure.reads_pvalues:
            block.scores[:, : self.n_streams] = neglogp[:, : self.n_streams]
        if not self._procedure.ignores_observations:
            self._show(normal_scores, block.observations)
        return self._chain.update(block, floor)

    def update(self, block: Block, floor: np.ndarray | None) -> np.ndarray:
        if block.start == 0:
            self._steps[...] = 0
        return self._advance(block.observations, block.scores, floor)

    def step_calls(self, block: Block, stepping: Stepping) -> list[Call] | None:
        if not self._procedure.ignores_observations:
            return None
        return in_turn([call(clear_padding, self.n_streams, block.scores)], self._procedure.step_calls(block, stepping))

    def begin_afresh(self, recent_scores: np.ndarray, thresholds: np.ndarray) -> None:
        """One that reads the normal scores has its own memory, so it is shown the last of them again."""
        self._steps[...] = 0
        if not self._procedure.reads_pvalues:
            for start in range(0, len(recent_scores), self._block.capacity):
                part = recent_scores[start : start + self._block.capacity]
                self._advance(part, np.zeros_like(part), thresholds)

    def suspects(self, neglogp: np.ndarray, recent_scores: np.ndarray, crossed: np.ndarray) -> np.ndarray:
        """`crossed` has a flag for each component."""
        if not self._procedure.locates:
            return suspects(neglogp, self._procedure.select(neglogp))
        observations = np.empty((len(recent_scores), self._block.n_streams), np.float32)
        self._show(recent_scores, observations)
        return suspects(neglogp, self._procedure.locate(observations).streams % self.n_streams)

    def state(self) -> Arrays:
        return {"steps": self._steps, **self._procedure.state()}

    def restore(self, arrays: Arrays) -> None:
        self._steps[...] = arrays["steps"]
        if len(arrays) > 1:
            self._procedure.restore(arrays)


class BesideHc(Monitored):
    """A procedure on the normal scores, with HC on the P-values as a second component.

    Peers and excursions reach only the P-values, and without them little is found in unruly streams. The first
    component is exp(statistic / 2), whose tail falls as HC's does, so one factor can scale both thresholds.
    """

    def __init__(self, options: Options, kinds: np.ndarray) -> None:
        super().__init__(options, kinds)
        self._hc, self.components = Monitored(replace(options, procedure="hc"), kinds), ("own", "hc")

    def _advance(self, normal_scores: np.ndarray, neglogp: np.ndarray, floor: np.ndarray | None) -> np.ndarray:
        self._hc._steps[...] = self._steps
        own = np.exp(np.minimum(super()._advance(normal_scores, neglogp, None) / 2, _LARGEST_EXPONENT))
        return np.hstack([own, self._hc._advance(normal_scores, neglogp, None if floor is None else floor[1:])])

    def suspects(self, neglogp: np.ndarray, recent_scores: np.ndarray, crossed: np.ndarray) -> np.ndarray:
        """By the component that crossed its threshold, and by HC if both did."""
        _, hc_crossed = crossed
        return suspects(neglogp) if hc_crossed else super().suspects(neglogp, recent_scores, crossed)
