"""What goes into the fingerprints of runs on recordings, of procedures that learn, and of the monitor."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hcwatch.chain.filters.base import FilterSpec
from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.monitor.runs import MonitorRun
from hcwatch.simulation.recorded_runs import RecordedRun
from hcwatch.simulation.trials import TRIALS_TO_A_THRESHOLD
from hcwatch.sources.example_recording import example_recording
from hcwatch.sources.recordings import AddedStep

_ROUNDING_ROOM = 1e-3  # fits and calibrations differ between processors by more than a statistic does


def recorded_runs() -> Iterator[Any]:
    rows, thresholds = example_recording(0), np.array([35.0])
    rows.watched[::97, 2] = np.nan
    run = RecordedRun(rows, replace(ProcedureSpec.of("hotelling"), filter=FilterSpec("standardise")), {}, rest=20)
    yield [alarm.row for alarm in run.alarms(thresholds)]
    yield [run.finding(AddedStep(300, stream), 2.0, thresholds) or 0 for stream in range(4)]
    yield [(level, len(alarms)) for level, alarms in run.at_every_level(thresholds) if level > 0]


def after_training(procedure: ProcedureSpec) -> Iterator[Any]:
    """The statistic's alarms, with their values."""
    alarms = RecordedRun(example_recording(0), procedure, {}, rest=200).alarms(np.zeros(1))
    yield _ROUNDING_ROOM * np.array([alarm.values for alarm in alarms])


def monitor() -> Iterator[Any]:
    """With heavy tails in two streams, and a cycle in one.

    One last bit can send a simulated threshold elsewhere within its error, so the run goes on at a fixed one.
    """
    rows, run, statistics = example_recording(0), MonitorRun(arl=300), list[np.ndarray]()
    values = np.vstack([rows.training, rows.watched[:1700]])[:, :6]
    values[:, :2] += np.random.RandomState(0).standard_t(2, (len(values), 2))
    values[:, 2] += 10 * np.sin(np.arange(len(values)) * np.pi / 12)
    training, watched = np.split(values, [len(rows.training)])
    run.train(training)
    run.engine.state.watch.thresholds[:] = 10
    alarms = run.engine.watch(watched, [None] * len(watched), lambda step: statistics.append(step.stretch.statistic))
    yield from ([alarm.row for alarm in alarms], _ROUNDING_ROOM * np.concatenate(statistics), TRIALS_TO_A_THRESHOLD)
