"""One of the pipeline's procedures, fed with the streams' P-values or normal scores."""

import numpy as np

from hcwatch.monitor.options import Options
from hcwatch.procedures.base import Setting, update_all
from hcwatch.procedures.registry import ProcedureSpec
from hcwatch.streams.block import Block, rows_for


class Combiner:
    def __init__(self, options: Options, kinds: np.ndarray) -> None:
        self._n_streams = len(kinds)
        self._rises_only = np.flatnonzero(kinds == "pvalue")
        # XS and Chan look for rises, so they are also shown every stream upside down.
        self._mirrored = options.procedure in ("xs", "chan")
        self.capacity = rows_for(len(kinds))
        self._block = Block(len(kinds) * (2 if self._mirrored else 1), rows=self.capacity)
        self.detector = options.spec.build(Setting(self._block.n_streams))

    def statistic(self, scores: np.ndarray, neglogp: np.ndarray, start: int, floor: np.ndarray | None) -> np.ndarray:
        """Rows by components, for up to `capacity` rows after `start`."""
        block, n = self._block, self._n_streams
        block.open(start, len(scores))
        if self.detector.reads_pvalues:
            block.scores[:, :n] = neglogp[:, :n]
        else:
            block.observations[:, :n] = scores[:, :n]
        if self._mirrored:
            block.observations[:, n : 2 * n] = -scores[:, :n]
            block.observations[:, n + self._rises_only] = 0
        return update_all([self.detector], block, [floor])[0]

    def select(self, neglogp: np.ndarray) -> np.ndarray:
        """The procedure's own selection, or HC's if it has none, and always the most extreme stream."""
        chosen = self.detector.select(neglogp)
        if chosen is None:
            chosen = ProcedureSpec.of("hc").build(Setting(self._n_streams)).select(neglogp)
        assert chosen is not None
        return np.union1d(chosen[neglogp[chosen] > 0], neglogp.argmax())
