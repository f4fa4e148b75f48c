"""A per-stream statistic from a user's own Python file."""

import math
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from hcwatch.chain.statistics.base import Statistic, TableSize
from hcwatch.chain.statistics.laws import empirical
from hcwatch.chain.statistics.laws.by_law import n_laws_in
from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.chain.statistics.spec import StreamSpec, UserStatistic
from hcwatch.errors import InputError
from hcwatch.reading.instances import Plugin
from hcwatch.sources.block import Block, StepCost
from hcwatch.sources.families.rows import FamilyRows
from hcwatch.sources.families.spec import FamilySpec
from hcwatch.sources.noise.registry import slowing
from hcwatch.state import Arrays

RESERVED_PARAMETERS = {"file", "digest", "n_streams"}
LONGEST_MEMORY = 1024
_SHORTEST_MEMORY = 8
_PACES_IN_A_MEMORY = 32  # about as for CUSUM
_TRIED_STREAMS, _TRIED_VALUES = 512, 2_000_000
_SAME_SCORE, _STRAGGLERS = 0.01, 0.02  # as shares of the scores' spread, and of the streams
_LARGEST = 1e300
_CONTRACT = "a class Statistic(n_streams) with a method update(observations), which returns a score for each stream"


def _user(spec: StreamSpec) -> UserStatistic:
    assert spec.user
    return spec.user


class CustomStatistic(Statistic):
    """Calls the user's code at every step. Its scores may be on any scale, and larger ones are more evidence."""

    revision = 1
    table_revisions: ClassVar = {"monte_carlo": 1}
    parameters = ()
    reads_a_family = True

    def __init__(self, n_streams: int, file: str, parameters: dict[str, Any]) -> None:
        self._n_streams, self._parameters, self._plugin = n_streams, parameters, Plugin(file, "Statistic")
        self._plugin.require_a_class_that_updates(_CONTRACT, parameters)

    @classmethod
    def of(cls, spec: StreamSpec, n_streams: int) -> Self:
        return cls(n_streams, _user(spec).file, dict(_user(spec).parameters))

    def scores_of(self, observations: np.ndarray, start: int = 0) -> np.ndarray:
        plugin = self._plugin
        if start == 0:
            with plugin.code.blamed():
                plugin.instance = plugin.user_class(self._n_streams, **self._parameters)
        return np.clip(plugin.updated(observations[:, : self._n_streams], start), -_LARGEST, _LARGEST)

    def advance(self, observations: np.ndarray, start: int, scores: np.ndarray) -> None:
        scores[...] = self.scores_of(observations, start)

    def apply(self, block: Block) -> None:
        block.raw_scores = self.scores_of(block.observations, block.start)

    def state(self) -> Arrays:
        return self._plugin.state()

    def restore(self, arrays: Arrays) -> None:
        self._plugin.restore(arrays)

    @classmethod
    def _last_time(cls, spec: StreamSpec) -> int:
        """Of its table. The far tail settles later than the typical stream does."""
        return 2 * math.ceil(cls.warm_up(spec) * slowing(spec.noise))

    @classmethod
    def table(cls, spec: StreamSpec) -> PValueTable:
        return empirical.empirical_table(spec, cls.of(spec, empirical.streams_in_a_run(spec)), cls._last_time(spec))

    @classmethod
    def table_size(cls, spec: StreamSpec) -> TableSize:
        last_time, nanoseconds = cls._last_time(spec), 8 + 5000 / empirical.streams_in_a_run(spec)
        return TableSize(
            len(empirical.row_times(last_time)) * n_laws_in(spec), last_time, 2e-9 * last_time * nanoseconds
        )

    @classmethod
    def warm_up(cls, spec: StreamSpec) -> int:
        return _user(spec).memory

    @classmethod
    def pace(cls, spec: StreamSpec) -> int:
        return max(_user(spec).memory // _PACES_IN_A_MEMORY, 1)

    @classmethod
    def cost(cls, spec: StreamSpec, steps: float) -> StepCost:
        """A guess: a few NumPy calls a step for a hundred streams, and the interpolation of P-values."""
        return StepCost(nanoseconds=80, bytes=400)

    @classmethod
    def sees_falls(cls, spec: StreamSpec) -> bool:
        return _user(spec).sees_falls


class Probe(NamedTuple):
    """What a short run on normal noise, or on the family's streams, shows of a user's statistic."""

    is_per_stream: bool  # whether a stream's scores depend on neither the other streams nor their number
    memory: int
    forgets: bool
    sees_falls: bool


def probe(file: str, parameters: dict[str, Any], n_streams: int, family: FamilySpec | None = None) -> Probe:
    """The memory is found by coupling: the steps until a new statistic agrees with one that has seen earlier rows."""
    random = np.random.RandomState(0)  # whose draws are frozen

    def drawn(steps: int, n_columns: int) -> np.ndarray:
        if family is None:
            return random.standard_normal((steps, n_columns))
        return FamilyRows(n_streams, family).sample("probe", steps)[:, np.arange(n_columns) % n_streams].astype(float)

    def scores_of(rows: np.ndarray) -> np.ndarray:
        return CustomStatistic(rows.shape[1], file, parameters).scores_of(rows)

    other_size = _TRIED_STREAMS + (n_streams == _TRIED_STREAMS)
    fewer, more = sorted([n_streams, other_size])
    rows = drawn(int(np.clip(_TRIED_VALUES // more, 4, LONGEST_MEMORY)), more)
    own = scores_of(rows[:, :n_streams])
    try:
        is_per_stream = np.allclose(own[:, :fewer], scores_of(rows[:, :other_size])[:, :fewer], atol=0)
    except InputError:  # it takes no other number of streams
        is_per_stream = False
    rows = drawn(2 * LONGEST_MEMORY, _TRIED_STREAMS if is_per_stream else n_streams)
    seasoned, new = scores_of(rows)[LONGEST_MEMORY:], scores_of(rows[LONGEST_MEMORY:])
    low, middle, high = np.quantile(seasoned, [0.01, 0.5, 0.99])
    differs = np.abs(seasoned - new) > _SAME_SCORE * ((high - low) / 4 + np.abs(seasoned - middle))
    unsettled = np.flatnonzero(differs.mean(axis=1) > _STRAGGLERS)
    memory = 2 ** math.ceil(math.log2(max(unsettled.max(initial=0) + 1, _SHORTEST_MEMORY)))
    early = rows[: min(2 * memory, LONGEST_MEMORY)]
    fallen = scores_of(early / 2 if family else early - 1)[-1]
    forgets = LONGEST_MEMORY - 1 not in unsettled
    return Probe(bool(is_per_stream), memory, forgets, sees_falls=bool(np.median(fallen) > middle))
