"""What goes into the fingerprint of splitting.

A path's copies hang on every comparison before them, so the walk here is in whole numbers.
"""

from collections.abc import Iterator
from dataclasses import astuple
from typing import Any

import numpy as np

from hcwatch.simulation.alarm_probability import AlarmProbability
from hcwatch.simulation.splitting.branching import repeat
from hcwatch.simulation.splitting.effort import Effort
from hcwatch.simulation.splitting.estimate import SplitRuns
from hcwatch.study.jobs.compute import calibrated_by_splitting


class _Queues:
    """Random walks in whole numbers that drift down, and are held at 0. RandomState's draws are frozen."""

    def __init__(self, n_components: int, leaps: bool) -> None:
        self.n_components, self.leaps, self.moves_since_a_leap = n_components, leaps, np.inf
        self._random, self._lengths = np.random.RandomState(n_components), np.zeros(n_components)

    def advance(self, start: int, steps: int, floor: np.ndarray) -> np.ndarray:
        values = self._random.randint(-300, 150, (steps, self.n_components)).astype(float)
        self.moves_since_a_leap = 0 if self.leaps and values[0, 0] == 0 else np.inf
        for step, row in enumerate(values):
            row[:] = self._lengths[:] = np.maximum(row + (self._lengths if start + step else 0), 0)
        return values

    def leap(self, start: int, steps: int, floor: np.ndarray) -> tuple[np.ndarray, float]:
        return self.advance(start, steps, floor) + 200, 2.0**-10

    def state(self) -> list[np.ndarray]:
        return [self._lengths]

    def restore(self, arrays: list[np.ndarray]) -> None:
        self._lengths[:] = arrays[0]


def outputs() -> Iterator[Any]:
    probability = AlarmProbability(0.01, 30)
    cases: list[tuple[_Queues, Effort, float | AlarmProbability]] = [
        (_Queues(1, leaps=False), Effort(target=1e4, pace=1, runs=2, horizon=150, warm_up=20), 1e4),
        (_Queues(2, leaps=True), Effort(target=probability.arl, pace=2, runs=8, horizon=30, warm_up=5), probability),
    ]
    for walker, effort, target in cases:
        runs = SplitRuns.of([repeat(walker, effort) for _ in range(4)], effort)
        thresholds, _ = calibrated_by_splitting(runs, target)
        yield from (runs.time, np.log(runs.weight + 1e-12), *astuple(thresholds))
