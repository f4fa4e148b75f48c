"""One of the pipeline's procedures on normal scores, looking for rises and falls."""

import math
from dataclasses import dataclass

import numpy as np

from hcwatch.errors import InputError, require_one_of
from hcwatch.monitor.alarms import rows_since_the_change
from hcwatch.monitor.baseline import Scorer
from hcwatch.procedures.base import Setting, update_all
from hcwatch.procedures.registry import PROCEDURES, ProcedureSpec
from hcwatch.simulation.naming import benjamini_hochberg
from hcwatch.streams.block import Block
from hcwatch.streams.cusum import Cusum
from hcwatch.streams.glr import Glr
from hcwatch.streams.spec import DEFAULT_PATHS, MAX_WINDOW, MIN_ASSUMED_SHIFT, StreamSpec
from hcwatch.streams.tables import build_table

OFFERED = [name for name in PROCEDURES if name != "oracle"]
MAX_STREAMS, MAX_STREAMS_FOR_CWS = 100_000, 500
MAX_STREAMS_TIMES_ARL = 2e9
_FALSE_DISCOVERY_RATE = 0.01


@dataclass(frozen=True)
class Options:
    arl: float
    procedure: str
    statistic: str
    shift: float
    window: int
    settle: int
    seed: int

    def check(self, n_streams: int) -> None:
        require_one_of("procedure", self.procedure, OFFERED)
        require_one_of("statistic", self.statistic, ["glr", "cusum"])
        limits = {"arl": (2, MAX_STREAMS_TIMES_ARL // n_streams), "shift": (MIN_ASSUMED_SHIFT, 10)}
        limits |= {"window": (1, MAX_WINDOW), "settle": (0, 10**9), "seed": (0, 2**63)}
        for name, (low, high) in limits.items():
            value, whole = getattr(self, name), name in ("window", "settle", "seed")
            if not isinstance(value, int if whole else int | float) or not low <= value <= high:
                raise InputError(
                    f"{name} is {value!r}; it must be a {'whole ' * whole}number from {low} to {high:,.0f}."
                )
        if n_streams > (most := MAX_STREAMS_FOR_CWS if self.procedure == "cws" else MAX_STREAMS):
            raise InputError(f"there are {n_streams:,} streams; the limit for {self.procedure} is {most:,}.")
        if objection := self.spec.detector_class.objection(n_streams, **dict(self.spec.parameters)):
            raise InputError(f"{self.procedure} cannot watch {n_streams} streams: {objection}.")

    @property
    def spec(self) -> ProcedureSpec:
        has_window = "window" in PROCEDURES[self.procedure].defaults
        return ProcedureSpec.of(self.procedure, None, **({"window": self.window} if has_window else {}))


def stationary_table(options: Options) -> np.ndarray:
    """One row of two-sided -log P. The settled law serves at all times, which is safe just after a start."""
    if options.statistic == "glr":
        spec = StreamSpec("glr", "monte_carlo", None, options.window, True, DEFAULT_PATHS // 4, options.seed)
        return build_table(spec).neglogp[-1:].copy()
    one_sided = build_table(StreamSpec("cusum", "exact", options.shift)).neglogp[-1:]
    return np.maximum(one_sided - np.log(2 - np.exp(-one_sided)), 0)


class Watcher:
    def __init__(self, options: Options, kinds: np.ndarray, table: np.ndarray) -> None:
        self.n_streams = n = len(kinds)
        self.block = Block(n, table)
        self.elapsed = 0
        # Only small P-values are evidence, so those streams are not watched for falls.
        self._rises_only = np.flatnonzero(kinds == "pvalue")
        self._spare = np.zeros((2, self.block.capacity, self.block.width), np.float32)
        self._statistics: list[Cusum | Glr]
        if options.statistic == "cusum":
            self._statistics = [Cusum(n, options.shift), Cusum(n, options.shift)]
        else:
            self._statistics = [Glr(n, options.window, two_sided=True)]
            if len(self._rises_only):
                self._statistics.append(Glr(n, options.window, two_sided=False))
        # XS and Chan look for rises, so they are also shown every stream upside down.
        self._mirror = Block(2 * n, rows=self.block.capacity) if options.procedure in ("xs", "chan") else None
        self.detector = options.spec.build(Setting((self._mirror or self.block).n_streams))

    def _stream_scores(self) -> None:
        block, (first, *others) = self.block, self._statistics
        first.advance(block.observations, block.start, block.scores)
        flipped, scores = self._spare[:, : block.steps]
        for second in others:
            if isinstance(second, Cusum):
                second.advance(np.negative(block.observations, out=flipped), block.start, scores)
                scores[:, self._rises_only] = 0
                np.maximum(block.scores, scores, out=block.scores)
            else:
                second.advance(block.observations, block.start, scores)
                block.scores[:, self._rises_only] = scores[:, self._rises_only]

    def advance(self, scorer: Scorer, values: np.ndarray, floor: np.ndarray | None) -> np.ndarray:
        """The statistic for up to a block of rows: rows by components."""
        block, n = self.block, self.n_streams
        block.open(self.elapsed, len(values))
        scorer.score(values, block.observations)
        self._stream_scores()
        if mirror := self._mirror:
            mirror.open(self.elapsed, len(values))
            mirror.observations[:, :n] = block.observations[:, :n]
            mirror.observations[:, n : 2 * n] = -block.observations[:, :n]
            mirror.observations[:, n + self._rises_only] = 0
        self.elapsed += len(values)
        return update_all([self.detector], mirror or block, [floor])[0]

    def suspects(self, step: int, scores: np.ndarray) -> tuple[np.ndarray, int]:
        """The streams to name, the most extreme first, and the rows since they changed, given the latest scores.

        The procedure's own selection (HC's if it has none) dates the change. Once it is dated, a test of just the
        rows since then finds streams that a search over all dates cannot.
        """
        from scipy import special

        neglogp = self.block.neglogp[step, : self.n_streams]
        own = self.detector.select(neglogp)
        if own is None:
            own = ProcedureSpec.of("hc").build(Setting(self.n_streams)).select(neglogp)
        assert own is not None
        own = np.union1d(own, neglogp.argmax())
        length = rows_since_the_change(scores[:, own])
        sums = scores[-length:].sum(axis=0, dtype=float)
        sums[self._rises_only] = np.maximum(sums[self._rises_only], 0)
        since = -special.log_ndtr(-np.abs(sums) / math.sqrt(length)) - math.log(2)
        either = np.maximum(neglogp, since) - math.log(2)
        named = np.union1d(own, benjamini_hochberg(either, _FALSE_DISCOVERY_RATE))
        return named[np.argsort(-neglogp[named], kind="stable")], length

    def stream_arrays(self) -> list[np.ndarray]:
        return [array for statistic in self._statistics for array in statistic.arrays()]
