"""The pipeline's statistic of each stream, on normal scores, looking for rises, or for falls too."""

import functools

import numpy as np

from hcwatch.monitor.options import Options
from hcwatch.streams.cusum import Cusum
from hcwatch.streams.glr import Glr
from hcwatch.streams.spec import DEFAULT_PATHS, StreamSpec
from hcwatch.streams.tables import build_table


@functools.lru_cache(maxsize=8)
def _table(spec: StreamSpec) -> np.ndarray:
    return build_table(spec).neglogp[-1:].copy()


def stationary_table(options: Options) -> np.ndarray:
    """One row of -log P. The settled law serves at all times, which is safe just after a start."""
    if options.statistic == "glr":
        two_sided, paths = not options.side, DEFAULT_PATHS // 4
        return _table(StreamSpec("glr", "monte_carlo", None, options.window, two_sided, paths, options.seed))
    one_sided = _table(StreamSpec("cusum", "exact", options.shift))
    return one_sided if options.side else np.maximum(one_sided - np.log(2 - np.exp(-one_sided)), 0)


class StreamStatistic:
    """GLR, or the larger of a CUSUM for rises and one for falls. With one direction, only rises count: for
    falls, the scores come upside down."""

    def __init__(self, options: Options, kinds: np.ndarray) -> None:
        n_streams = len(kinds)
        # Only small P-values are evidence, so those streams are not watched for falls.
        self.rises_only = np.flatnonzero(kinds == "pvalue")
        self._scratch = np.zeros((2, 0, 0), np.float32)  # kept, since fresh pages cost more than the CUSUM does
        self._parts: list[Cusum | Glr]
        if options.statistic == "cusum":
            self._parts = [Cusum(n_streams, options.shift) for _ in range(1 if options.side else 2)]
        else:
            self._parts = [Glr(n_streams, options.window, two_sided=not options.side)]
            if len(self.rises_only) and not options.side:
                self._parts.append(Glr(n_streams, options.window, two_sided=False))

    def advance(self, scores: np.ndarray, start: int, out: np.ndarray) -> None:
        """The statistic for the steps after `start`, which is 0 to begin afresh."""
        first, *others = self._parts
        first.advance(scores, start, out)
        for second in others:
            if self._scratch.shape[1] < len(out):
                self._scratch = np.zeros((2, *out.shape), out.dtype)
            other, negated = self._scratch[:, : len(out)]
            if isinstance(second, Cusum):
                second.advance(np.negative(scores, out=negated), start, other)
                other[:, self.rises_only] = 0
                np.maximum(out, other, out=out)
            else:
                second.advance(scores, start, other)
                out[:, self.rises_only] = other[:, self.rises_only]

    def of_record(self, scores: np.ndarray) -> np.ndarray:
        out = np.zeros_like(scores)
        self.advance(scores, 0, out)
        return out

    def arrays(self) -> list[np.ndarray]:
        """All that is carried from step to step. Streams are the first axis of each."""
        return [array for part in self._parts for array in part.arrays()]

    def forget(self, streams: np.ndarray) -> None:
        for array in self.arrays():
            array[streams] = 0
