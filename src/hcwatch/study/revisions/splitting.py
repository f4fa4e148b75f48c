"""What goes into the fingerprint of splitting.

A path's copies hang on every comparison before them, so each long walk here moves in whole numbers. Another
processor's rounding then changes none.
"""

from collections.abc import Iterator
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from hcwatch.chain.procedures.base import Procedure, Setting
from hcwatch.chain.procedures.registry import PROCEDURES, ProcedureSpec
from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.simulation.alarm_probability import AlarmProbability
from hcwatch.simulation.splitting.branching import Tree
from hcwatch.simulation.splitting.effort import Effort
from hcwatch.simulation.splitting.estimate import SplitRuns, calibrate_by_splitting
from hcwatch.simulation.splitting.latent import LatentGenerator
from hcwatch.sources.block import IDENTITY_TABLE, Block
from hcwatch.sources.noise.base import NoiseSpec
from hcwatch.sources.scenario import Scenario
from hcwatch.state import Arrays, State
from hcwatch.study.items import Run
from hcwatch.study.jobs.compute import calibrated_by_splitting, split
from hcwatch.study.revisions.stand_in import StandIn


class _Queues:
    """Random walks in whole numbers that drift down, and are held at 0. RandomState's draws are frozen."""

    def __init__(self, n_components: int) -> None:
        self.n_components = n_components
        self._random, self._lengths = np.random.RandomState(n_components), np.zeros(n_components)

    def compiled_run(self, stepping: Any) -> None:
        return None

    def advance(self, start: int, steps: int, floor: np.ndarray) -> np.ndarray:
        values = self._random.randint(-300, 150, (steps, self.n_components)).astype(float)
        for step, row in enumerate(values):
            row[:] = self._lengths[:] = np.maximum(row + (self._lengths if start + step else 0), 0)
        return values

    def state(self) -> State:
        return {"queues": {"lengths": self._lengths}}

    def restore(self, state: State) -> None:
        self._lengths[:] = state["queues"]["lengths"]


class _Backlog(Procedure):
    """Stands in for a procedure with a state: a queue that the observations feed, plus the largest score."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._length = np.zeros(1)

    def update(self, block: Block, floor: np.ndarray | None) -> np.ndarray:
        arrivals = np.round(block.observations[:, : self.n_streams].sum(axis=1, dtype=float))
        values = np.round(block.scores[:, : self.n_streams].max(axis=1, keepdims=True)).astype(float)
        for step, arrived in enumerate(arrivals):
            self._length[:] = max((self._length[0] if block.start + step else 0) + arrived - 1, 0)
            values[step] += self._length
        return values

    def state(self) -> Arrays:
        return {"length": self._length}


def _stored_repeats(procedure: ProcedureSpec, noise: NoiseSpec | None, effort: Effort) -> Iterator[Any]:
    """What a job stores of two repeats."""
    run = Run("splitting", Scenario(1, "splitting", 3, noise=noise), procedure, effort.horizon, effort=effort)
    tables = {procedure.stream: PValueTable.of_every_time(IDENTITY_TABLE)} if procedure.stream else {}
    passages = split(run, tables, range(2))
    yield from (passages.trial, passages.time, np.log(passages.weight + 1e-12), passages.is_original)
    yield from (passages.before, passages.value)


def steered() -> Iterator[Any]:
    """The oracle's repeats, where its own change guides the copies and where a weaker one does."""
    effort = Effort(target=1e3, pace=10, runs=2, horizon=40, warm_up=5, is_steered=True)
    for shift in (1.0, 4.0):
        yield from _stored_repeats(ProcedureSpec.of("oracle", None, shift=shift, n_affected=2.0), None, effort)


def tilted() -> Iterator[Any]:
    effort = Effort(target=1e3, pace=1, runs=1, horizon=30, warm_up=5, is_steered=True, tilts_a_step=2)
    for name in (name for name, stage in PROCEDURES.items() if stage.has_window_terms):
        yield from _stored_repeats(ProcedureSpec.of(name, None, window=5, p0=0.3), None, effort)


def in_parts() -> Iterator[Any]:
    """These are not whole numbers, and so few that no comparison is close."""
    effort = Effort(target=50, pace=1, runs=1, horizon=30, warm_up=5, n_parts=3)
    yield from _stored_repeats(ProcedureSpec.of("mei", None, shift=2.0), None, effort)


def _on_queues() -> Iterator[tuple[SplitRuns, float | AlarmProbability]]:
    probability = AlarmProbability(0.01, 30)
    cases: list[tuple[_Queues, Effort, float | AlarmProbability]] = [
        (_Queues(1), Effort(target=1e4, pace=1, runs=2, horizon=150, warm_up=20), 1e4),
        (_Queues(2), Effort(target=probability.arl, pace=2, runs=8, horizon=30, warm_up=5), probability),
    ]
    for walker, effort, target in cases:
        yield SplitRuns.of([Tree(walker, effort).repeat() for _ in range(4)], effort), target


def thresholds() -> Iterator[Any]:
    """Also where the runs differ, as these do by their weights."""
    for runs, target in _on_queues():
        yield from astuple(calibrated_by_splitting(runs, target)[0])
    effort = Effort(target=1e4, pace=1, runs=1, horizon=200, warm_up=20, may_differ=True)
    runs = SplitRuns.of([Tree(_Queues(1), effort).repeat()] * 6, effort)
    unlike = calibrate_by_splitting(replace(runs, weight=runs.weight * (1 + runs.repeat)), 1e4)
    yield from (unlike.thresholds, unlike.low, unlike.high, unlike.arl.value, unlike.arl.se)


def _of_a_backlog(noise: NoiseSpec | None, shakes: int | None) -> Iterator[Any]:
    effort = Effort(target=2e3, pace=2, runs=2, horizon=100, warm_up=10, shakes=shakes)
    yield from _stored_repeats(StandIn(stage=_Backlog, stream=StreamSpec("cusum", "asymptotic", 1.0)), noise, effort)


def shaken() -> Iterator[Any]:
    for noise in (NoiseSpec("ar1", (("phi", 0.3),)), NoiseSpec("student_t", (("df", 4.0),))):
        yield from _of_a_backlog(noise, shakes=2)
    rng = LatentGenerator("fingerprint")
    yield from (rng.poisson(3, 9), rng.negative_binomial(2, 0.3, 9), rng.binomial(9, 0.3, 9), rng.gamma(2, size=9))


def outputs() -> Iterator[Any]:
    """Branching on a walk of its own, and then the walk that jobs take."""
    for runs, _ in _on_queues():
        yield from (runs.time, np.log(runs.weight + 1e-12))
    yield from _of_a_backlog(None, shakes=None)
