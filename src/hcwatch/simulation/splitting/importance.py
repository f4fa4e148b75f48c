"""Importance sampling for the oracle under normal noise, which takes a hundredth of the steps of counting.

False alarms are made common by simulating a change, and each is then given the weight that it has without one. A copy
leaves the null run at a random step, with the change that the oracle expects. Its record highs get the weight
1 / (the sum of the likelihood ratios of all recent change times), by Siegmund and Yakir's (2000) identity.
"""

import math
from typing import NamedTuple

import numpy as np

from hcwatch.chain.chain import Branch, Chain
from hcwatch.chain.procedures.base import Setting
from hcwatch.chain.procedures.oracle import Oracle
from hcwatch.simulation.splitting.effort import Effort
from hcwatch.simulation.splitting.records import WeightedRecords
from hcwatch.simulation.trials import RecordHighs
from hcwatch.sources.block import Block
from hcwatch.sources.draws import seeded_rng
from hcwatch.sources.noise.normal import Normal
from hcwatch.state import State, copy_of

_STRIDE = 4  # steps between looks at a copy
_WEAKENED_STEPS = 2  # the length of a copy with a weakened change


class _Passage(NamedTuple):
    time: int
    weight: float
    is_original: bool
    before: float
    after: float


def _nats_in_a_step(n_streams: int, shift: float, share: float) -> float:
    """N E[m log m] under the null, with m = 1 - share + share L."""
    values = np.linspace(-10, 10 + shift, 2001)
    null, changed = (np.exp(-((values - mean) ** 2) / 2) / math.sqrt(2 * math.pi) for mean in (0, shift))
    log_mixture = np.logaddexp(math.log(max(1 - share, 1e-300)), math.log(share) + shift * (values - shift / 2))
    return n_streams * float(np.trapezoid(((1 - share) * null + share * changed) * log_mixture, values))


def _guiding_change(n_streams: int, shift: float, share: float, target: float) -> tuple[float, float]:
    """Its shift and share: the oracle's, or weaker if that would leap far past any threshold in one step."""
    while _nats_in_a_step(n_streams, abs(shift), share) > max(math.log(target) - 1, 2):
        if share > 0.5 or share * n_streams <= 1:
            shift *= 0.97
        else:
            share *= 0.97
    return shift, share


class ImportanceSampler:
    def __init__(self, n_streams: int, shift: float, n_affected: float, effort: Effort) -> None:
        self._effort, self._noise = effort, Normal(n_streams)
        self._block = Block(n_streams, rows=2 * _STRIDE)
        self._shift, self._share = _guiding_change(n_streams, shift, n_affected / n_streams, effort.target)
        oracles = [Oracle(Setting(n_streams), shift, n_affected)]
        self._length = oracles[0].window
        if (self._shift, self._share) != (shift, n_affected / n_streams):
            self._length = _WEAKENED_STEPS
            oracles.append(Oracle(Setting(n_streams), self._shift, self._share * n_streams, self._length))
        self._guide, self._no_floors = oracles[-1], dict.fromkeys(range(len(oracles)))
        self._chain = Chain({}, [Branch({}, range(len(oracles)))], oracles)
        self._kept: State = {}

    def _advance(self, start: int, steps: int, changed: np.ndarray | None = None) -> np.ndarray:
        block = self._block
        block.open(start, steps)
        self._noise.fill(block)
        if changed is not None:
            block.observations[:, changed] += self._shift
        return dict(self._chain.update_each(block, self._no_floors))[0]

    def _copy(self, time: int, high: float, random: np.random.Generator) -> list[_Passage]:
        """The records of a copy that changes after this time."""
        n_streams, effort, passages = self._block.n_streams, self._effort, []
        changed = np.flatnonzero(random.random(n_streams) < self._share)
        # The ARL at a threshold b is at least exp(b), so no threshold for the target is above this.
        end, top = min(time + self._length, effort.horizon), math.log(effort.target) + 1
        self._kept = copy_of(self._chain.state(), spare=self._kept)
        while time < end and high < top:
            values = self._advance(time, min(_STRIDE, end - time), changed)
            for step, (value,) in enumerate(values.tolist()):
                if value > high and high < top:
                    weight = effort.pace * math.exp(min(-self._guide.log_sum_of_ratios(step, self._length), 50))
                    passages.append(_Passage(time + step + 1, weight, False, high, value))
                    high = value
            time += len(values)
        self._chain.restore(self._kept)
        return passages

    def repeat(self, label: str) -> WeightedRecords:
        """A copy leaves each run once in every `pace` steps. The run's own records only say when it alarmed."""
        self._noise.begin(label)
        random = seeded_rng(f"{label}/copies")
        effort, passages = self._effort, []
        for _ in range(effort.runs):
            time, highs = 0, RecordHighs(1)
            starts = np.arange(0, effort.horizon, effort.pace)
            starts += (random.random(len(starts)) * effort.pace).astype(int)
            for start in [*starts[starts < effort.horizon].tolist(), effort.horizon]:
                while time < start:
                    steps = min(self._block.capacity, start - time)
                    highs.add(self._advance(time, steps), time)
                    time += steps
                passages += self._copy(time, float(highs.floor[0]), random)
            befores = [-math.inf, *(record.value for record in highs.rows)]
            pairs = zip(befores, highs.rows, strict=False)
            passages += [_Passage(record.time, 0.0, True, before, record.value) for before, record in pairs]
        times, weight, is_original, before, after = map(np.array, zip(*passages, strict=True))
        return WeightedRecords(times, weight, is_original, before[:, np.newaxis], after[:, np.newaxis])
