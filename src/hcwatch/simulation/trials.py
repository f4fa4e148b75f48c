"""Run procedures on the same simulated draws."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hcwatch.chain.chain import Chain, Floor, Tables
from hcwatch.chain.diagnosis.posterior import Diagnosis, rows_to_keep
from hcwatch.chain.filters.base import Filter
from hcwatch.chain.procedures.base import Located
from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.simulation.atoms import may_have_atoms, with_ties_broken
from hcwatch.simulation.stopping import Climb, Interval, Stop
from hcwatch.sources.block import Block, rows_for
from hcwatch.sources.draws import seeded_rng
from hcwatch.sources.scenario import Scenario
from hcwatch.sources.training import ScenarioRows

REVISION = 1  # raise it when a trial's change, records or stop come out differently; all runs are then simulated again
# A whole chain learns from each trial's training rows, but calibrates on the first of so many, since that costs more.
TRIALS_TO_A_THRESHOLD = 25


class RecordHigh(NamedTuple):
    component: int
    time: int
    value: float


class RecordHighs:
    """The steps at which a component of a statistic exceeded all its earlier values."""

    def __init__(self, n_components: int) -> None:
        self.floor = np.full(n_components, -np.inf)
        self.rows: list[RecordHigh] = []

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
                    self.rows.append(RecordHigh(component, start + int(steps[index]) + 1, floor))
            self.floor[component] = floor


class Simulator:
    """Trials of one scenario, on a chain that all the procedures share."""

    def __init__(self, scenario: Scenario, procedures: Sequence[ProcedureSpec], tables: Tables | None = None) -> None:
        self.scenario, n_streams = scenario, scenario.n_streams
        self._chain = Chain.of(n_streams, procedures, tables)
        self._source = ScenarioRows(scenario)
        self.procedures = self._chain.procedures
        self._whole_chains = [each for each in self.procedures if each.own_threshold]
        self._calibrated_at: int | None = None
        self._specs, self._has_atoms = procedures, [may_have_atoms(each, scenario) for each in procedures]
        # Procedures that ignore the observations are the cheapest, so Python's part of a block weighs most on them.
        stretched = 2.5 if self._chain.ignores_observations else 1
        rows = rows_for(n_streams, math.lcm(2, *(each.stretch for each in self.procedures)), stretched)
        self._block = Block(n_streams, rows=rows)

    def _draws(self, trial: int, last_time: int, may_stop: bool = False) -> Iterator[Block]:
        """For the whole chain, which is trained first."""
        first = trial - trial % TRIALS_TO_A_THRESHOLD
        if self._whole_chains and first != self._calibrated_at:
            rows, self._calibrated_at = self._source.begin(first), first
            for procedure in self._whole_chains:
                procedure.calibrate(rows)
        label = self.scenario.trial_label(trial)
        self._chain.train(self._source.begin(trial), lambda: seeded_rng(f"{label}/filter"))
        return self._after_training(trial, last_time, may_stop)

    def _after_training(self, trial: int, last_time: int, may_stop: bool = False) -> Iterator[Block]:
        """If the trial may stop, blocks are short after the change, so little is drawn in vain."""
        scenario, block = self.scenario, self._block
        change = None if scenario.is_null else scenario.change(trial)
        before_change = scenario.change_time - 1
        start = 0
        while start < last_time:
            steps = block.capacity
            if may_stop:
                # Even, since the generator fills rows in pairs.
                wanted = before_change - start if start < before_change else (start - before_change) // 2
                steps = min(steps, max(wanted // 2 * 2, 2 if block.width > 1000 else 8))
            elif block.width > 1000 and self._chain.ignores_observations:
                # While the null law widens, a long block's bounds are loose.
                steps = min(steps, max(start // 4 * 2, 16))
            block.open(start, min(steps, last_time - start))
            self._source.draw(block, change)
            yield block
            start += block.steps

    def _updates(self, trial: int, block: Block, floors: Mapping[int, Floor]) -> Iterator[tuple[int, np.ndarray]]:
        """As `Chain.update_each`, with ties broken."""
        for index, values in self._chain.update_each(block, floors):
            if self._has_atoms[index]:
                values = with_ties_broken(values, self.scenario.trial_label(trial), block.start)
            yield index, values

    def blocks(self, trial: int, last_time: int, may_stop: bool = False) -> Iterator[Block]:
        """The trial's data, with the scores of the first statistic."""
        for block in self._draws(trial, last_time, may_stop):
            self._chain.score(block)
            yield block

    def recent(self, trial: int, time: int, steps: int, after: Filter | None = None) -> np.ndarray:
        """The trial's observations of so many steps up to that time, or of all if there are fewer, drawn again."""
        first, parts, training = max(time - steps, 0), [], self._source.begin(trial)
        if after:
            after.train(training)
        for block in self._after_training(trial, time):
            if after:
                after.apply(block)
            parts.append(block.observations[max(first - block.start, 0) :].copy())
        return np.concatenate(parts)

    def locate(self, number: int, trial: int, time: int) -> Located:
        """The change as that procedure sees it at an alarm."""
        procedure = self.procedures[number]
        rows = self.recent(trial, time, procedure.memory, self._chain.branch_of(number).filter)
        return procedure.locate(self._chain.as_scored_for(number, rows))

    def diagnose(self, number: int, trial: int, time: int) -> Diagnosis:
        """The change as the rows up to that procedure's alarm show it."""
        procedure, n_streams = self._specs[number], self.scenario.n_streams
        rows = self.recent(trial, time, rows_to_keep(n_streams), self._chain.branch_of(number).filter)
        family = None if procedure.filter else self.scenario.family
        return Diagnosis(rows[:, :n_streams], time, procedure.may_see_falls, family)

    def records(self, trial: int, last_time: int) -> list[RecordHighs]:
        """Each procedure's record highs, which give its stopping time at every constant threshold."""
        highs = [RecordHighs(len(procedure.components)) for procedure in self.procedures]
        floors = {index: own.floor for index, own in enumerate(highs)}  # each rises in place
        for block in self._draws(trial, last_time):
            for index, values in self._updates(trial, block, floors):
                highs[index].add(values, block.start)
        return highs

    def records_up_to(self, trial: int, last_time: int, ceiling: np.ndarray) -> tuple[list[RecordHigh], int]:
        """The first procedure's record highs until a component exceeds its ceiling, and the last step seen."""
        highs = RecordHighs(len(ceiling))
        for block in self._draws(trial, last_time, may_stop=True):
            for _, values in self._updates(trial, block, {0: highs.floor}):
                highs.add(values, block.start)
            if np.any(highs.floor > ceiling):
                break
        return highs.rows, block.start + block.steps

    def stops(
        self,
        trial: int,
        last_time: int,
        thresholds: Sequence[np.ndarray],
        keep_pvalues: bool = False,
        intervals: Sequence[Interval | None] = (),
    ) -> list[Stop]:
        """Each procedure's first alarm. A threshold is times by components, and its last row holds from then on."""
        pairs = itertools.zip_longest(thresholds, intervals)
        climbs = [Climb(threshold, interval, last_time, keep_pvalues) for threshold, interval in pairs]
        running = dict(enumerate(climbs))
        for block in self._draws(trial, last_time, may_stop=True):
            for index, values in self._updates(trial, block, {k: own.floor(block) for k, own in running.items()}):
                if not climbs[index].goes_on_after(values, block):
                    del running[index]
            if not running:
                break
        return [climb.stop for climb in climbs]

    def values(self, trial: int, times: np.ndarray) -> list[np.ndarray]:
        """Each procedure's statistic at the given ascending times: times by components."""
        parts: list[list[np.ndarray]] = [[] for _ in self.procedures]
        for block in self._draws(trial, int(times[-1])):
            steps = times[(times > block.start) & (times <= block.start + block.steps)] - block.start - 1
            floors = [None if len(steps) else np.full(len(each.components), np.inf) for each in self.procedures]
            for index, values in self._updates(trial, block, dict(enumerate(floors))):
                parts[index].append(values[steps])
        return [np.concatenate(own) for own in parts]
