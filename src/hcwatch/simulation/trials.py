"""Run detectors on the same simulated draws."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hcwatch.procedures.base import Detector, Setting, update_all
from hcwatch.procedures.registry import ProcedureSpec
from hcwatch.simulation.scenario import Scenario
from hcwatch.streams.base import Statistic
from hcwatch.streams.block import IDENTITY_TABLE, Block, rows_for
from hcwatch.streams.noise.registry import build_noise
from hcwatch.streams.registry import STATISTICS
from hcwatch.streams.spec import StreamSpec

REVISION = 1  # raise it when a trial's change, records or stop come out differently; all runs are then simulated again


class Stop(NamedTuple):
    """An alarm's time, or the last step if there was none, and -log P of all streams at an alarm."""

    time: int
    alarmed: bool
    neglogp: np.ndarray | None = None


class Record(NamedTuple):
    component: int
    time: int
    value: float


class RecordHighs:
    """The steps at which a component of a statistic exceeded all its earlier values."""

    def __init__(self, n_components: int) -> None:
        self.floor = np.full(n_components, -np.inf)
        self.rows: list[Record] = []

    def add(self, values: np.ndarray, start: int) -> None:
        """Take in the values, steps by components, of the steps after `start`."""
        if not np.count_nonzero(values > self.floor):
            return
        for component, floor in enumerate(self.floor.tolist()):
            steps = np.flatnonzero(values[:, component] > floor)
            above = values[steps, component]
            for index in np.flatnonzero(above == np.maximum.accumulate(above)).tolist():
                if above[index] > floor:
                    floor = float(above[index])
                    self.rows.append(Record(component, start + int(steps[index]) + 1, floor))
            self.floor[component] = floor


class _Readers(NamedTuple):
    """The detectors that read one per-stream statistic, or none."""

    statistic: Statistic | None
    table: np.ndarray
    members: list[int]


Tables = np.ndarray | Mapping[StreamSpec, np.ndarray] | None  # one table will do for one statistic


class Simulator:
    """Trials of one scenario. Procedures share the draws, and those that read one statistic share it too."""

    def __init__(self, scenario: Scenario, procedures: Sequence[ProcedureSpec], tables: Tables = None) -> None:
        self.scenario, n_streams = scenario, scenario.n_streams
        streams = list(dict.fromkeys(procedure.stream for procedure in procedures if procedure.stream))
        by_stream = dict(zip(streams, [tables], strict=True)) if isinstance(tables, np.ndarray) else tables or {}
        self._readers = [
            _Readers(STATISTICS[stream.statistic].of(stream, n_streams), by_stream[stream], []) for stream in streams
        ] or [_Readers(None, IDENTITY_TABLE, [])]
        settings = [Setting(n_streams) for _ in self._readers]
        self.detectors: list[Detector] = []
        for index, procedure in enumerate(procedures):
            group = streams.index(procedure.stream) if procedure.stream else 0
            self._readers[group].members.append(index)
            self.detectors.append(procedure.build(settings[group]))
        self._ignores_observations = all(each.ignores_observations for each in self.detectors)
        self._noise = build_noise(scenario.noise, n_streams)
        # Detectors that ignore the observations are the cheapest, so Python's part of a block weighs most on them.
        stretched = 2.5 if self._ignores_observations else 1
        rows = rows_for(n_streams, math.lcm(2, *(each.stretch for each in self.detectors)), stretched)
        self._block = Block(n_streams, rows=rows)

    def _draws(self, trial: int, last_time: int, may_stop: bool = False) -> Iterator[Block]:
        """If the trial may stop, blocks are short after the change, so little is drawn in vain."""
        scenario, block = self.scenario, self._block
        self._noise.begin(scenario.trial_label(trial))
        change = None if scenario.is_null else scenario.change(trial)
        before_change = scenario.change_time - 1
        start = 0
        while start < last_time:
            steps = block.capacity
            if may_stop:
                # Even, since the generator fills rows in pairs.
                wanted = before_change - start if start < before_change else (start - before_change) // 2
                steps = min(steps, max(wanted // 2 * 2, 2 if block.width > 1000 else 8))
            elif block.width > 1000 and self._ignores_observations:
                steps = min(
                    steps, max(start // 4 * 2, 16)
                )  # while the null law widens, a long block's bounds are loose
            block.open(start, min(steps, last_time - start))
            self._noise.fill(block)
            if change:
                change.apply(block.observations, start)
            yield block
            start += block.steps

    @staticmethod
    def _score(block: Block, readers: _Readers, in_place: bool = False) -> None:
        block.read_by(readers.table, in_place)
        if readers.statistic:
            readers.statistic.advance(block.observations, block.start, block.scores)

    def blocks(self, trial: int, last_time: int, may_stop: bool = False) -> Iterator[Block]:
        """The trial's data, with the scores of the first statistic."""
        for block in self._draws(trial, last_time, may_stop):
            self._score(block, self._readers[0])
            yield block

    def _updates(self, block: Block, floors: Mapping[int, np.ndarray | None]) -> Iterator[tuple[int, np.ndarray]]:
        """The values of each detector that `floors` names. As each is yielded, the block has that detector's scores."""
        for readers in self._readers:
            if members := [index for index in readers.members if index in floors]:
                self._score(block, readers, in_place=self._ignores_observations and readers is self._readers[-1])
                values = update_all([self.detectors[k] for k in members], block, [floors[k] for k in members])
                yield from zip(members, values, strict=True)

    def recent(self, trial: int, time: int, steps: int) -> np.ndarray:
        """The trial's observations of so many steps up to that time, or of all if there are fewer, drawn again."""
        first = max(time - steps, 0)
        blocks = (block for block in self._draws(trial, time) if block.start + block.steps > first)
        return np.concatenate([block.observations[max(first - block.start, 0) :].copy() for block in blocks])

    def records(self, trial: int, last_time: int) -> list[RecordHighs]:
        """Each detector's record highs, which give its stopping time at every constant threshold."""
        highs = [RecordHighs(len(detector.components)) for detector in self.detectors]
        floors = {index: own.floor for index, own in enumerate(highs)}  # each rises in place
        for block in self._draws(trial, last_time):
            for index, values in self._updates(block, floors):
                highs[index].add(values, block.start)
        return highs

    def records_up_to(self, trial: int, last_time: int, ceiling: np.ndarray) -> tuple[list[Record], int]:
        """The first detector's record highs until a component exceeds its ceiling, and the last step seen."""
        highs = RecordHighs(len(ceiling))
        for block in self._draws(trial, last_time, may_stop=True):
            for _, values in self._updates(block, {0: highs.floor}):
                highs.add(values, block.start)
            if np.any(highs.floor > ceiling):
                break
        return highs.rows, block.start + block.steps

    def stops(
        self, trial: int, last_time: int, thresholds: Sequence[np.ndarray], keep_pvalues: bool = False
    ) -> list[Stop]:
        """Each detector's first alarm. A threshold is times by components, and its last row holds from then on."""
        stops = [Stop(last_time, False)] * len(self.detectors)
        running = list(range(len(self.detectors)))
        for block in self._draws(trial, last_time, may_stop=True):
            floors = {k: thresholds[k][-1] if block.start + 1 >= len(thresholds[k]) else None for k in running}
            for index, values in self._updates(block, floors):
                floor = floors[index]
                if floor is None:
                    floor = thresholds[index].take(block.start + np.arange(block.steps), axis=0, mode="clip")
                exceeds = values > floor
                if np.count_nonzero(exceeds):
                    step = int(exceeds.argmax()) // exceeds.shape[1]
                    neglogp = block.neglogp[step, : block.n_streams].copy() if keep_pvalues else None
                    stops[index] = Stop(block.start + step + 1, True, neglogp)
                    running.remove(index)
            if not running:
                break
        return stops

    def values(self, trial: int, times: np.ndarray) -> list[np.ndarray]:
        """Each detector's statistic at the given ascending times: times by components."""
        parts: list[list[np.ndarray]] = [[] for _ in self.detectors]
        for block in self._draws(trial, int(times[-1])):
            steps = times[(times > block.start) & (times <= block.start + block.steps)] - block.start - 1
            floors = [None if len(steps) else np.full(len(each.components), np.inf) for each in self.detectors]
            for index, values in self._updates(block, dict(enumerate(floors))):
                parts[index].append(values[steps])
        return [np.concatenate(own) for own in parts]
