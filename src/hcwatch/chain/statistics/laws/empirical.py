"""The null law of a statistic of any scale at each time: the quantiles of simulated streams, and a fitted tail."""

import itertools
import math

import numpy as np

from hcwatch.chain.stage import Stage
from hcwatch.chain.statistics.laws.by_law import streams_of_each_law
from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.sources.block import Block
from hcwatch.sources.families.rows import build_source

_ALIKE_STREAMS_IN_A_RUN = 2000
_GROUPS = 20  # of independent runs, whose scatter gives the standard error
_TIME_RATIO = 1.02  # between rows
_POOLED_STEPS = 64  # after the last time, which all count towards the last row
_RANK_RATIO = 1 + 1 / 128
_FEWEST_COUNTED, _MAX_RELATIVE_ERROR = 100, 0.15
_COUNTED_NODES, _TAIL_NODES, _LAST_NEGLOGP = 384, 128, 700.0
_NORMAL_INDEX, _POWER_LAW_INDEX = 0.5, 1.5
_LARGEST = 1e300


def streams_in_a_run(spec: StreamSpec) -> int:
    return spec.n_streams or _ALIKE_STREAMS_IN_A_RUN


def row_times(last_time: int) -> np.ndarray:
    count = math.ceil(math.log(last_time) / math.log(_TIME_RATIO)) + 1
    return np.unique(np.geomspace(1, last_time, count).round().astype(int))


class _Scores:
    """The scores of one time. Each group keeps some order statistics, weighted by the ranks that they stand for."""

    def __init__(self, batch_size: int) -> None:
        self._batch_size, self._waiting, self._n_waiting = batch_size, list[np.ndarray](), 0
        self._kept: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def add(self, scores: np.ndarray, group: int) -> None:
        self._waiting.append(scores.copy())
        self._n_waiting += len(scores)
        if self._n_waiting >= self._batch_size:
            self.thin(group)

    def thin(self, group: int) -> None:
        if count := self._n_waiting:
            edges = np.unique(np.geomspace(1, count + 1, math.ceil(math.log(count + 1, _RANK_RATIO))).round()) - 1
            kept = np.sort(np.concatenate(self._waiting))[::-1][((edges[:-1] + edges[1:]) // 2).astype(int)]
            self._kept.append((kept, np.diff(edges), np.full(len(kept), group, np.int8)))
            self._waiting, self._n_waiting = [], 0

    def law(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The distinct scores y in rising order, -log P(Y >= y), and its standard error, as far as that is small."""
        scores, weights, groups = map(np.concatenate, zip(*self._kept, strict=True))
        distinct, places = np.unique(scores, return_inverse=True)
        at = np.bincount(places * _GROUPS + groups, weights, len(distinct) * _GROUPS).reshape(-1, _GROUPS)
        reached = np.cumsum(at[::-1], axis=0)[::-1]
        total = reached.sum(axis=1)
        error = reached.std(axis=1, ddof=1) * math.sqrt(_GROUPS) / total
        is_sound = np.logical_and.accumulate((total >= _FEWEST_COUNTED) & (error < _MAX_RELATIVE_ERROR))
        return distinct[is_sound], np.log(total[0] / total[is_sound]), error[is_sound]


def _tail_quantiles(scores: np.ndarray, neglogp: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The scores at these higher -log P, on de Valk's generalised Weibull tail.

    With y_0, y_1 and y_2 the scores at a quarter, half and all of the last known -log P, the score at x times that is
    y_2 + (y_2 - y_1) (x^theta - 1) / (1 - 2^-theta), where theta = log2((y_2 - y_1) / (y_1 - y_0)). It is kept from
    falling below a normal law's. A tail that is much heavier than an exponential one is fitted on a log scale.
    """
    base, span = neglogp[1], neglogp[-1] - neglogp[1]  # above an atom at the lowest score
    origin, *anchors = np.interp(base + span * np.array([1 / 12, 1 / 4, 1 / 2, 1]), neglogp, scores)

    def index_of(low: float, middle: float, high: float) -> float:
        return math.log2((high - middle) / (middle - low))

    is_power_law = index_of(*anchors) > _POWER_LAW_INDEX
    low, middle, high = np.log(np.array(anchors) - origin) if is_power_law else anchors
    index = max(index_of(low, middle, high), _NORMAL_INDEX)
    with np.errstate(over="ignore"):
        fitted = high + (high - middle) * (((levels - base) / span) ** index - 1) / (1 - 2**-index)
        return np.clip(origin + np.exp(fitted) if is_power_law else fitted, scores[-1], _LARGEST)


def _row(sample: _Scores) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The scores at the nodes, -log P and its standard error. Nodes are closest where P is large."""
    scores, neglogp, error = sample.law()
    nodes = np.searchsorted(neglogp, neglogp[-1] * np.linspace(0, 1, _COUNTED_NODES) ** 2)
    levels = neglogp[-1] + np.geomspace(0.05, _LAST_NEGLOGP, _TAIL_NODES)
    if len(scores) > 2 and np.isfinite(np.ptp(scores[1:])) and np.ptp(scores[1:]) > 1e-9 * abs(scores[-1]):
        tail = np.maximum(_tail_quantiles(scores, neglogp, levels), np.nextafter(scores[-1], np.inf))
    else:  # too few values to show a scale
        tail = scores[-1] + (levels - neglogp[-1]) * max(abs(scores[-1]), 1)
    return np.r_[scores[nodes], tail], np.r_[neglogp[nodes], levels], np.r_[error[nodes], np.full(len(tail), np.nan)]


def empirical_table(spec: StreamSpec, statistic: Stage, last_time: int) -> PValueTable:
    """Streams are pooled, in a family by their laws. The statistic is for `streams_in_a_run`, and writes raw scores."""
    assert spec.paths is not None
    n_streams, times = streams_in_a_run(spec), row_times(last_time)
    row_at = {time: row for row, time in enumerate(times.tolist())}
    row_at |= dict.fromkeys(np.linspace(last_time, 2 * last_time, _POOLED_STEPS, dtype=int).tolist(), len(times) - 1)
    noise, block = build_source(spec.family, spec.noise, n_streams), Block(n_streams)
    laws = streams_of_each_law(spec, n_streams)
    samples, runs = (
        [[_Scores(spec.paths // len(laws)) for _ in laws] for _ in times],
        math.ceil(spec.paths / n_streams / _GROUPS),
    )
    for group in range(_GROUPS):
        for run in range(group * runs, (group + 1) * runs):
            noise.begin(f"{spec.seed}/table/{run}")
            for start in range(0, 2 * last_time, block.capacity):
                block.open(start, min(block.capacity, 2 * last_time - start))
                noise.fill(block)
                statistic.apply(block)
                for time, scores in enumerate(block.raw_scores, start=start + 1):
                    if time in row_at:
                        for sample, streams in zip(samples[row_at[time]], laws, strict=True):
                            sample.add(scores[streams], group)
        for sample in itertools.chain(*samples):
            sample.thin(group)
    by_time_and_law = map(_row, itertools.chain(*samples))
    scores, neglogp, error = (np.reshape(each, (len(times), -1)) for each in zip(*by_time_and_law, strict=True))
    return PValueTable(times, neglogp.astype(np.float32), error.astype(np.float32), scores)
