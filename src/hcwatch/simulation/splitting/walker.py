"""A procedure on simulated noise, as a run that can be put back to an earlier state."""

import numpy as np

from hcwatch.chain.chain import Chain, Tables
from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.kernels.copies import add_a_part, around_a_part
from hcwatch.kernels.lanes import aligned_zeros
from hcwatch.kernels.programs import Stepping, call
from hcwatch.simulation.splitting.compiled import MOST_STREAMS, CompiledSteps, RowPool, arrays_in, spans_of
from hcwatch.simulation.splitting.effort import Effort
from hcwatch.sources.block import Block
from hcwatch.sources.scenario import Scenario
from hcwatch.sources.training import ScenarioRows
from hcwatch.state import State

PARTS_REVISION = 1  # raise it when the records of steps in parts change; they are then simulated again


class NullWalker:
    """A `Walker` for a scenario without a change."""

    def __init__(self, scenario: Scenario, procedure: ProcedureSpec, tables: Tables | None, effort: Effort) -> None:
        n_streams, pace = scenario.n_streams, effort.pace
        self._rows = ScenarioRows(scenario, is_copied=True)
        self._noise = self._rows.noise
        self._chain = Chain.of(n_streams, [procedure], tables)
        self._block = Block(n_streams, rows=pace + pace % 2)
        self.n_components = len(procedure.stage_class.components)
        self._n_parts = effort.n_parts or 1
        self._may_compile = self._n_parts > 1 or (not scenario.training and n_streams <= MOST_STREAMS)
        self._compiled: tuple[Stepping, CompiledSteps | None] | None = None

    def begin(self, label: str) -> None:
        """Seed a repeat. Its runs and their copies take their random numbers one after another."""
        self._noise.begin(label)

    def compiled_run(self, stepping: Stepping) -> CompiledSteps | None:
        """A repeat has a stepping of its own, and so takes no row that was drawn for another."""
        if self._may_compile and not (self._compiled and self._compiled[0] is stepping):
            self._compiled = stepping, self._compile(stepping)
        return self._compiled[1] if self._compiled else None

    def _compile(self, stepping: Stepping) -> CompiledSteps | None:
        block, ahead, cursor = self._block, Block(self._block.n_streams), stepping.cursor
        block.open(0, 1)
        if (calls := self._chain.step_calls(block, stepping)) is None:
            return None
        ahead.open(0, ahead.capacity)
        pool, state = RowPool(ahead.observations), arrays_in(self._chain.state())

        def refill() -> None:
            if pool.is_empty:
                self._noise.fill(ahead)
                pool.mark_full()

        if self._n_parts > 1:
            sums, spans = aligned_zeros(block.width), spans_of(state)
            spare = np.empty(spans[:, 1].sum(), np.uint8)
            keep, put_back = (
                call(around_a_part, cursor, self._n_parts, spans, spare, after) for after in (False, True)
            )
            calls = [call(add_a_part, cursor, sums, block.observations), keep, *calls, put_back]
            state.append(sums)
        return CompiledSteps([pool.into(block.observations, cursor, self._n_parts == 1), *calls], state, refill)

    def _draw(self, start: int, steps: int) -> np.ndarray:
        self._block.open(start, steps)
        self._rows.draw(self._block)
        return self._block.observations

    def advance(self, start: int, steps: int, floor: np.ndarray) -> np.ndarray:
        if start == 0:
            self._chain.train(self._rows.training_rows())
        self._draw(start, steps)
        return self._chain.update(self._block, floor)

    def state(self) -> State:
        return self._chain.state() | {"source": self._noise.state()}

    def restore(self, state: State) -> None:
        self._chain.restore(state)
        self._noise.restore(state["source"])
