"""One of the pipeline's procedures, fed with the streams' P-values or normal scores."""

from dataclasses import replace

import numpy as np

from hcwatch.monitor.options import Options
from hcwatch.procedures.base import Setting, update_all
from hcwatch.procedures.registry import ProcedureSpec
from hcwatch.streams.block import Block, rows_for

_ON_RISES = ("xs", "chan", "mei", "multiscale")
_LARGEST_EXPONENT = 300.0


class Combiner:
    def __init__(self, options: Options, kinds: np.ndarray) -> None:
        self._n_streams = len(kinds)
        self._rises_only = np.flatnonzero(kinds == "pvalue")
        spec = options.spec
        parameters = dict(spec.parameters)
        looks_both_ways = (
            not options.digest and "direction" in parameters and not (options.side or len(self._rises_only))
        )
        if looks_both_ways:
            spec = ProcedureSpec.of(spec.name, None, **parameters | {"direction": "both"})
        # A procedure that looks for rises alone is also shown every stream upside down.
        self._mirrored = options.procedure in _ON_RISES and not (looks_both_ways or options.side)
        self._reads_both = bool(options.digest)
        self.capacity = rows_for(len(kinds))
        self._block = Block(len(kinds) * (2 if self._mirrored else 1), rows=self.capacity)
        self.detector = spec.build(Setting(self._block.n_streams))
        self.n_components = len(self.detector.components)

    def _show(self, scores: np.ndarray, observations: np.ndarray) -> None:
        n = self._n_streams
        observations[:, :n] = scores[:, :n]
        if self._mirrored:
            observations[:, n : 2 * n] = -scores[:, :n]
            observations[:, n + self._rises_only] = 0

    def statistic(self, scores: np.ndarray, neglogp: np.ndarray, start: int, floor: np.ndarray | None) -> np.ndarray:
        """Rows by components, for up to `capacity` rows after `start`."""
        block, n = self._block, self._n_streams
        block.open(start, len(scores))
        if self.detector.reads_pvalues:
            block.scores[:, :n] = neglogp[:, :n]
        if self._reads_both or not self.detector.reads_pvalues:
            self._show(scores, block.observations)
        return update_all([self.detector], block, [floor])[0]

    def select(self, neglogp: np.ndarray, recent_scores: np.ndarray, crossed: np.ndarray) -> np.ndarray:
        """The procedure's own selection, or HC's if it has none, and always the most extreme stream."""
        chosen = self.detector.select(neglogp)
        if self.detector.locates:
            observations = np.empty((len(recent_scores), self._block.n_streams), np.float32)
            self._show(recent_scores, observations)
            chosen = self.detector.locate(observations).streams % self._n_streams
        if chosen is None:
            chosen = ProcedureSpec.of("hc").build(Setting(self._n_streams)).select(neglogp)
        assert chosen is not None
        return np.union1d(chosen[neglogp[chosen] > 0], neglogp.argmax())


class BesideHc(Combiner):
    """Multiscale on the normal scores, with HC on the P-values as a second component.

    Peers and departures reach only the P-values, and without them little is found in unruly streams. The first
    component is exp(statistic / 2), whose tail falls as HC's does, so one factor can scale both thresholds.
    """

    def __init__(self, options: Options, kinds: np.ndarray) -> None:
        super().__init__(options, kinds)
        self._hc = Combiner(replace(options, procedure="hc"), kinds)
        self.n_components = 2

    def statistic(self, scores: np.ndarray, neglogp: np.ndarray, start: int, floor: np.ndarray | None) -> np.ndarray:
        own = np.exp(np.minimum(super().statistic(scores, neglogp, start, None) / 2, _LARGEST_EXPONENT))
        return np.hstack([own, self._hc.statistic(scores, neglogp, start, None if floor is None else floor[1:])])

    def select(self, neglogp: np.ndarray, recent_scores: np.ndarray, crossed: np.ndarray) -> np.ndarray:
        """By the component that crossed its threshold, and by HC if both did."""
        _, hc_crossed = crossed
        if hc_crossed:
            return self._hc.select(neglogp, recent_scores, crossed)
        return super().select(neglogp, recent_scores, crossed)


def combiner_for(options: Options, kinds: np.ndarray) -> Combiner:
    return BesideHc(options, kinds) if options.procedure == "multiscale" else Combiner(options, kinds)
