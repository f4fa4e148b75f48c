"""From null runs and their inputs to the stored columns of their survivors."""

import math

import numpy as np

from hcwatch.simulation.calibration import NullRuns
from hcwatch.simulation.following import FollowedRuns, Progress, follow_for_a_target, follow_to_the_alarm
from hcwatch.simulation.trials import Simulator
from hcwatch.study.items import Survivors
from hcwatch.study.store.contents import LateHighs, RunLengths
from hcwatch.study.store.reader import Reader


def late_highs(runs: NullRuns, followed: FollowedRuns | None) -> LateHighs:
    highs, seen = (followed.highs, followed.seen) if followed else (runs, np.full(runs.n_trials, runs.horizon))
    late, n_runs = highs.time > runs.horizon, runs.n_trials
    return LateHighs(
        run=np.r_[np.arange(n_runs), highs.trial[late]].astype(np.int32),
        component=np.r_[np.zeros(n_runs), highs.component[late]].astype(np.int32),
        time=np.r_[seen, highs.time[late]].astype(np.int32),
        value=np.r_[np.full(n_runs, -np.inf), highs.value[late]],
        level=np.full(n_runs + np.count_nonzero(late), followed.level if followed else math.nan),
    )


def follow(survivors: Survivors, reader: Reader, progress: Progress) -> LateHighs | RunLengths:
    run = survivors.run
    simulator = Simulator(run.scenario, [run.procedure], reader.tables_of([run]))
    if survivors.target_arl:
        runs = reader.records(survivors.sample)
        return late_highs(runs, follow_for_a_target(simulator, runs, survivors.target_arl, progress))
    threshold = reader.threshold_by_time(survivors)
    so_far = reader.lengths(survivors.sample, threshold[-1])
    lengths = follow_to_the_alarm(simulator, so_far, run.last_time, threshold, progress)
    return RunLengths(lengths.time.astype(np.int32), lengths.alarmed.astype(np.int32))
