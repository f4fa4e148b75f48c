"""A procedure on simulated noise, as a run that can be put back to an earlier state."""

import math

import numpy as np

from hcwatch.errors import InputError
from hcwatch.procedures.base import Detector, Setting
from hcwatch.procedures.registry import ProcedureSpec
from hcwatch.simulation.scenario import Scenario
from hcwatch.simulation.splitting.effort import Effort
from hcwatch.streams.block import IDENTITY_TABLE, Block
from hcwatch.streams.draws import generator_words
from hcwatch.streams.noise.registry import build_noise
from hcwatch.streams.registry import STATISTICS

_HUGE_IN_A_MOVE = 1e-2  # the chance of a value that counts as huge
_NEGLECTED = 1e-3  # of the target's rate: that of values larger than any leap


class NullWalker:
    """A `Walker` for a scenario without a change."""

    def __init__(self, scenario: Scenario, procedure: ProcedureSpec, table: np.ndarray | None, effort: Effort) -> None:
        n_streams, stream, pace = scenario.n_streams, procedure.stream, effort.pace
        self._noise = build_noise(scenario.noise, n_streams)
        self._statistic = STATISTICS[stream.statistic].of(stream, n_streams) if stream else None
        self._detector = procedure.build(Setting(n_streams))
        self._block = Block(n_streams, IDENTITY_TABLE if table is None else table, rows=pace + pace % 2)
        self.n_components = len(self._detector.components)
        self.leaps, self._since_a_leap = self._noise.has_heavy_tails, np.array(math.inf)
        self._likeliest_huge = _HUGE_IN_A_MOVE / (n_streams * pace)
        self._log_range = max(math.log(self._likeliest_huge * n_streams * effort.target / _NEGLECTED), 1.0)
        self._huge = self._noise.size_exceeded_with(self._likeliest_huge) if self.leaps else math.inf

    @property
    def moves_since_a_leap(self) -> float:
        return float(self._since_a_leap)

    def begin(self, label: str) -> None:
        """Seed a repeat. Its runs and their copies take their random numbers one after another."""
        self._noise.begin(label)
        self._bits = np.random.Generator(np.random.PCG64(generator_words(f"{label}/leaps")[:4]))

    def _draw(self, start: int, steps: int) -> np.ndarray:
        self._block.open(start, steps)
        self._noise.fill(self._block)
        return self._block.observations

    def _detect(self, floor: np.ndarray) -> np.ndarray:
        block = self._block
        if self._statistic:
            self._statistic.advance(block.observations, block.start, block.scores)
        self._detector.expect(floor)
        return self._detector.update(block, floor)

    def advance(self, start: int, steps: int, floor: np.ndarray) -> np.ndarray:
        observations = self._draw(start, steps)
        if self.leaps:
            if start == 0:  # where no leap is tried
                self._since_a_leap[...] = math.inf
            elif np.abs(observations).max() > self._huge:
                self._since_a_leap[...] = 0
            else:
                self._since_a_leap += 1
        return self._detect(floor)

    def leap(self, start: int, steps: int, floor: np.ndarray) -> tuple[np.ndarray, float]:
        """One value, of either sign, gets the size that is exceeded with a chance u, where log u is uniform."""
        observations, n_values = self._draw(start, steps), steps * self._block.n_streams
        depth, place, side = self._bits.random(3)
        chance = self._likeliest_huge * math.exp(-depth * self._log_range)
        size = self._noise.size_exceeded_with(chance)
        observations[divmod(int(place * n_values), self._block.n_streams)] = math.copysign(size, side - 0.5)
        self._since_a_leap[...] = 0
        n_huge = max(int(np.count_nonzero(np.abs(observations) > self._huge)), 1)
        return self._detect(floor), n_values * chance * self._log_range / n_huge

    def _own_arrays(self) -> list[np.ndarray]:
        of_the_noise = [self._since_a_leap] if self.leaps else self._noise.arrays()
        return of_the_noise + (self._statistic.arrays() if self._statistic else [])

    def state(self) -> list[np.ndarray]:
        return self._own_arrays() + self._detector.state()

    def restore(self, arrays: list[np.ndarray]) -> None:
        put_back(arrays, self._own_arrays(), self._detector)


def put_back(saved: list[np.ndarray], own: list[np.ndarray], detector: Detector) -> None:
    """A state that has a walker's own arrays first, and then its detector's."""
    for target, source in zip(own, saved, strict=False):
        target[...] = source
    if len(saved) > len(own):
        detector.restore(saved[len(own) :])


def require_copies(procedure: ProcedureSpec, n_streams: int) -> None:
    """Refuse a user's procedure whose state after two steps cannot be copied."""
    detector, block = procedure.build(Setting(n_streams)), Block(n_streams, rows=2)
    noise = build_noise(None, n_streams)
    noise.begin("trial of copying")
    block.open(0, 2)
    noise.fill(block)
    np.abs(block.observations, out=block.scores)
    detector.update(block, None)
    try:
        if state := detector.state():
            detector.restore(state)
    except InputError as error:
        raise InputError(f"splitting must copy a procedure's state, and cannot. {error}") from None
