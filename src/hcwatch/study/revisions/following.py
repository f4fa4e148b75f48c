"""What goes into the fingerprint of following, on runs whose statistic is in whole numbers."""

from collections.abc import Iterator
from dataclasses import astuple
from typing import Any

import numpy as np

from hcwatch.chain.procedures.base import Procedure, Setting
from hcwatch.simulation.calibration import NullRuns
from hcwatch.simulation.following import follow_for_a_target, follow_to_the_alarm
from hcwatch.simulation.run_lengths import Lengths
from hcwatch.simulation.trials import Simulator
from hcwatch.sources.block import Block
from hcwatch.sources.scenario import Scenario
from hcwatch.study.items import Run, Threshold
from hcwatch.study.jobs.compute import calibrated_by_following
from hcwatch.study.jobs.survivors import late_highs
from hcwatch.study.revisions.stand_in import StandIn

_N_RUNS, _HORIZON = 100, 40


class _Offset(Procedure):
    """Stands in for a procedure: a bounded function of the first stream, plus a share of its very first value."""

    def __init__(self, setting: Setting, kept: float) -> None:
        super().__init__(setting)
        self._kept, self._offset = kept, 0.0

    def update(self, block: Block, floor: np.ndarray | None) -> np.ndarray:
        values = np.minimum(block.observations[:, :1].astype(float), 4)
        if block.start == 0:
            self._offset = self._kept * min(values[0, 0], 0)
        return np.round(8 * (values + self._offset))


def _null_runs(simulator: Simulator) -> NullRuns:
    rows = [(run, *high) for run in range(_N_RUNS) for high in simulator.records(run, _HORIZON)[0].rows]
    return NullRuns(_N_RUNS, _HORIZON, 0, *map(np.array, zip(*rows, strict=True)))


def outputs() -> Iterator[Any]:
    """Where the hazard stays, where it falls, and where some runs never alarm."""
    for kept in (0.0, 0.5, 3.0):
        procedure = StandIn(stage=_Offset, parameters=(("kept", kept),))
        simulator = Simulator(Scenario(1, "null", 3), [procedure])
        runs, target = _null_runs(simulator), 60
        followed = follow_for_a_target(simulator, runs, target, lambda run, limit: None)
        yield from astuple(late_highs(runs, followed))
        stored, _ = calibrated_by_following(runs, followed, target)
        yield from astuple(stored)
        lengths = Lengths.of(runs.stopping_times(stored.threshold), _HORIZON)
        yield follow_to_the_alarm(
            simulator, lengths, _HORIZON, stored.threshold[np.newaxis], lambda run, limit: None
        ).time
    threshold = Threshold(Run("records", Scenario(1, "null", 3), procedure, _HORIZON), _N_RUNS, target)
    yield [Run("stops", Scenario(1, "validation", 3), procedure, steps, threshold).last_step for steps in (179, 180)]
