"""A procedure on simulated noise, as a run that can be put back to an earlier state."""

import math

import numpy as np

from hcwatch.chain.chain import Chain, Tables
from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.chain.statistics.laws.by_law import n_laws_in
from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.errors import InputError
from hcwatch.kernels.copies import add_a_part, around_a_part
from hcwatch.kernels.lanes import aligned_zeros
from hcwatch.kernels.programs import Stepping, call
from hcwatch.simulation.splitting.compiled import MOST_STREAMS, CompiledSteps, RowPool, arrays_in, spans_of
from hcwatch.simulation.splitting.effort import Effort
from hcwatch.sources.block import IDENTITY_TABLE, Block
from hcwatch.sources.draws import generator_words
from hcwatch.sources.scenario import Scenario
from hcwatch.sources.training import ScenarioRows
from hcwatch.state import Arrays, State

PARTS_REVISION = 1  # raise it when the records of steps in parts change; they are then simulated again
_HUGE_IN_A_MOVE = 1e-2  # the chance of a value that counts as huge
_NEGLECTED = 1e-3  # of the target's rate: that of values larger than any forced outlier


class NullWalker:
    """A `Walker` for a scenario without a change."""

    def __init__(self, scenario: Scenario, procedure: ProcedureSpec, tables: Tables | None, effort: Effort) -> None:
        n_streams, pace = scenario.n_streams, effort.pace
        self._rows = ScenarioRows(scenario, is_copied=True)
        self._noise = self._rows.noise
        self._chain = Chain.of(n_streams, [procedure], tables)
        self._block = Block(n_streams, rows=pace + pace % 2)
        self.n_components = len(procedure.stage_class.components)
        self.has_outliers, self._since_an_outlier = self._noise.has_heavy_tails, np.array(math.inf)
        self._likeliest_huge = _HUGE_IN_A_MOVE / (n_streams * pace)
        self._log_range = max(math.log(self._likeliest_huge * n_streams * effort.target / _NEGLECTED), 1.0)
        self._huge = self._noise.size_exceeded_with(self._likeliest_huge) if self.has_outliers else math.inf
        self._n_parts = effort.n_parts or 1
        is_plain = not (scenario.training or scenario.family or self.has_outliers or self._noise.state())
        self._may_compile = self._n_parts > 1 or (is_plain and n_streams <= MOST_STREAMS)
        self._compiled: tuple[Stepping, CompiledSteps | None] | None = None

    @property
    def moves_since_an_outlier(self) -> float:
        return float(self._since_an_outlier)

    def begin(self, label: str) -> None:
        """Seed a repeat. Its runs and their copies take their random numbers one after another."""
        self._noise.begin(label)
        self._bits = np.random.Generator(np.random.PCG64(generator_words(f"{label}/leaps")[:4]))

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
        if start == 0:
            self._chain.train(self._rows.training_rows())
        self._block.open(start, steps)
        self._rows.draw(self._block)
        return self._block.observations

    def advance(self, start: int, steps: int, floor: np.ndarray) -> np.ndarray:
        observations = self._draw(start, steps)
        if self.has_outliers:
            if start == 0:  # where no outlier is forced in
                self._since_an_outlier[...] = math.inf
            elif np.abs(observations).max() > self._huge:
                self._since_an_outlier[...] = 0
            else:
                self._since_an_outlier += 1
        return self._chain.update(self._block, floor)

    def advance_with_an_outlier(self, start: int, steps: int, floor: np.ndarray) -> tuple[np.ndarray, float]:
        """One value, of either sign, gets the size that is exceeded with a chance u, where log u is uniform."""
        observations, n_values = self._draw(start, steps), steps * self._block.n_streams
        depth, place, side = self._bits.random(3)
        chance = self._likeliest_huge * math.exp(-depth * self._log_range)
        size = self._noise.size_exceeded_with(chance)
        observations[divmod(int(place * n_values), self._block.n_streams)] = math.copysign(size, side - 0.5)
        self._since_an_outlier[...] = 0
        n_huge = max(int(np.count_nonzero(np.abs(observations) > self._huge)), 1)
        return self._chain.update(self._block, floor), n_values * chance * self._log_range / n_huge

    def _of_the_source(self) -> Arrays:
        return {"since_an_outlier": self._since_an_outlier} if self.has_outliers else self._noise.state()

    def state(self) -> State:
        state = self._chain.state()
        state["source"] = self._of_the_source()
        return state

    def restore(self, state: State) -> None:
        self._chain.restore(state)
        if self.has_outliers:
            self._since_an_outlier[...] = state["source"]["since_an_outlier"]
        else:
            self._noise.restore(state["source"])


def require_copies(procedure: ProcedureSpec, scenario: Scenario) -> None:
    """Refuse a user's filter, statistic, procedure or family whose state after two steps cannot be copied."""
    stream = procedure.stream
    scores = np.tile(IDENTITY_TABLE, n_laws_in(stream) if stream else 1)
    any_table = PValueTable(np.ones(1, int), scores, 0 * scores, scores if stream and stream.user else None)
    tables = {stream: any_table} if stream else {}
    effort = Effort(target=2, pace=2, runs=1, horizon=2, warm_up=0)
    walker = NullWalker(scenario, procedure, tables, effort)
    walker.begin("trial of copying")
    walker.advance(0, 2, np.full(walker.n_components, -np.inf))
    try:
        walker.restore(walker.state())
    except InputError as error:
        raise InputError(f"splitting must copy a run's state, and cannot. {error}") from None
