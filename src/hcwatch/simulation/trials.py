"""Run detectors on the same simulated draws."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hcwatch.kernels.normals import fill_rows
from hcwatch.procedures.base import Setting, update_all
from hcwatch.procedures.registry import ProcedureSpec
from hcwatch.simulation.scenario import Scenario
from hcwatch.streams.block import IDENTITY_TABLE, Block, rows_for
from hcwatch.streams.draws import generator_words
from hcwatch.streams.registry import STATISTICS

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
            column = values[:, component]
            highs = np.maximum.accumulate(column)
            for step in np.flatnonzero((column == highs) & (column > floor)).tolist():
                if column[step] > floor:
                    floor = float(column[step])
                    self.rows.append(Record(component, start + step + 1, floor))
            self.floor[component] = floor


class Simulator:
    """Trials of one scenario for procedures that read the same per-stream statistic, if any."""

    def __init__(
        self, scenario: Scenario, procedures: Sequence[ProcedureSpec], table: np.ndarray | None = None
    ) -> None:
        self.scenario = scenario
        setting = Setting(scenario.n_streams)
        self.detectors = [procedure.build(setting) for procedure in procedures]
        streams = {procedure.stream for procedure in procedures if procedure.stream}
        assert len(streams) == (table is not None)
        self._statistic = None
        if streams:
            stream = streams.pop()
            self._statistic = STATISTICS[stream.statistic].of(stream, scenario.n_streams)
        rows = rows_for(scenario.n_streams, math.lcm(2, *(each.stretch for each in self.detectors)))
        self._block = Block(scenario.n_streams, IDENTITY_TABLE if table is None else table, rows)

    def blocks(self, trial: int, last_time: int, may_stop: bool = False) -> Iterator[Block]:
        """The trial's data. If it may stop, blocks are short after the change, so little is drawn in vain."""
        scenario, block = self.scenario, self._block
        words, affected = generator_words(scenario.trial_label(trial)), scenario.affected(trial)
        before_change = scenario.change_time - 1
        start = 0
        while start < last_time:
            steps = block.capacity
            if may_stop:
                # Even, since the generator fills rows in pairs.
                wanted = before_change - start if start < before_change else (start - before_change) // 2
                steps = min(steps, max(wanted // 2 * 2, 2 if block.width > 1000 else 8))
            block.open(start, min(steps, last_time - start))
            fill_rows(words, block.whole_pairs(), block.width, scenario.n_streams)
            if affected and start + block.steps > before_change:
                changed = block.observations[max(before_change - start, 0) :, :affected]
                if scenario.sigma != 1:
                    changed *= scenario.sigma
                changed += scenario.shift
            if self._statistic:
                self._statistic.advance(block.observations, start, block.scores)
            yield block
            start += block.steps

    def recent(self, trial: int, time: int, steps: int) -> np.ndarray:
        """The trial's observations of so many steps up to that time, or of all if there are fewer, drawn again."""
        first = max(time - steps, 0)
        blocks = (block for block in self.blocks(trial, time) if block.start + block.steps > first)
        return np.concatenate([block.observations[max(first - block.start, 0) :].copy() for block in blocks])

    def records(self, trial: int, last_time: int) -> list[RecordHighs]:
        """Each detector's record highs, which give its stopping time at every constant threshold."""
        highs = [RecordHighs(len(detector.components)) for detector in self.detectors]
        for block in self.blocks(trial, last_time):
            values = update_all(self.detectors, block, [own.floor for own in highs])
            for own, its_values in zip(highs, values, strict=True):
                own.add(its_values, block.start)
        return highs

    def stops(
        self, trial: int, last_time: int, thresholds: Sequence[np.ndarray], keep_pvalues: bool = False
    ) -> list[Stop]:
        """Each detector's first alarm. A threshold is times by components, and its last row holds from then on."""
        stops = [Stop(last_time, False)] * len(self.detectors)
        running = list(range(len(self.detectors)))
        for block in self.blocks(trial, last_time, may_stop=True):
            floors = [thresholds[k][-1] if block.start + 1 >= len(thresholds[k]) else None for k in running]
            all_values = update_all([self.detectors[k] for k in running], block, floors)
            for index, floor, values in zip(running.copy(), floors, all_values, strict=True):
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
        for block in self.blocks(trial, int(times[-1])):
            steps = times[(times > block.start) & (times <= block.start + block.steps)] - block.start - 1
            floors = [None if len(steps) else np.full(len(each.components), np.inf) for each in self.detectors]
            for own, values in zip(parts, update_all(self.detectors, block, floors), strict=True):
                own.append(values[steps])
        return [np.concatenate(own) for own in parts]
