"""The monitor's threshold, from bootstrap runs: by counting their false alarms, or by splitting if that is faster."""

import contextlib
import hashlib
import math
import zipfile
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hcwatch.chain.statistics.cusum import settling_steps, steps_for_a_nat
from hcwatch.chain.statistics.either_way import stationary_table
from hcwatch.files import atomic, cache_folder, source_hash
from hcwatch.monitor.calibration.bootstrap import Bootstrap, n_columns
from hcwatch.monitor.in_control.model import Learnt
from hcwatch.monitor.options import SENSORS_SHARE, Options
from hcwatch.simulation.calibration import Calibration, NullRuns, calibrate, chance_of_an_alarm
from hcwatch.simulation.splitting.branching import Tree
from hcwatch.simulation.splitting.effort import Effort, effort_of
from hcwatch.simulation.splitting.estimate import SplitRuns, calibrate_by_splitting
from hcwatch.simulation.trials import RecordHighs
from hcwatch.sources.block import rows_for

Progress = Callable[[int, int], None]
_STREAM_STEPS = 10**8  # the work aimed at, which sets the number of simulated false alarms
_FEWEST_ALARMS, _MOST_ALARMS = 40, 300
_FEWEST_REPEATS, _MOST_REPEATS, _MOVES_A_NAT = 10, 30, 220
_RUNS_A_REPEAT = 5  # at least, since the rate of alarms differs from one learnt baseline to the next
_LONGEST_PACE = 16
# Python's part of a simulated row and of a move of splitting, each in the time of one stream's step.
_ROW_COST, _MOVE_COST, _COMPILED_MOVE_COST = 15, 4000, 100
_WORK_OF_SPLITTING = 3 * 10**8  # in that unit, which sets the number of repeats


class Calibrated(NamedTuple):
    thresholds: np.ndarray
    relative_error: np.ndarray  # of the ARL
    table: np.ndarray


def _target(options: Options) -> float:
    return options.arl / (1 - SENSORS_SHARE)


def by_counting(learnt: Learnt, options: Options, table: np.ndarray, progress: Progress) -> Calibration:
    # Short runs weigh each baseline by its rate of alarms, so a few lucky ones cannot flatter the average.
    horizon = math.ceil(max(options.arl / 4, min(4 * options.window, 4 * options.arl)))
    alarms = np.clip(_STREAM_STEPS / (n_columns(learnt) * options.arl), _FEWEST_ALARMS, _MOST_ALARMS)
    n_runs = math.ceil(alarms / chance_of_an_alarm(horizon, options.arl))
    bootstrap, records = Bootstrap(learnt, options, table, n_runs), []
    for run in range(n_runs):
        progress(run, n_runs)
        highs = RecordHighs(bootstrap.n_components)
        for start in range(0, horizon, bootstrap.capacity):
            highs.add(bootstrap.advance(start, min(bootstrap.capacity, horizon - start), highs.floor), start)
        records += [(run, *row) for row in highs.rows]
    progress(n_runs, n_runs)
    columns = np.reshape(records, (-1, 4)).T
    trial, component, time = columns[:3].astype(int)
    return calibrate(NullRuns(n_runs, horizon, options.window, trial, component, time, columns[3]), _target(options))


def _effort(learnt: Learnt, options: Options) -> Effort:
    pace, warm_up = 1, options.window
    if options.stream.shift or options.spec.cusum_shift:
        most = min(_LONGEST_PACE, rows_for(n_columns(learnt)))
        pace, warm_up = min(max(round(steps_for_a_nat(options.shift)), 1), most), settling_steps(options.shift)
    return effort_of(_target(options), pace, warm_up, _MOVES_A_NAT, _RUNS_A_REPEAT)


def _work_of_a_repeat(learnt: Learnt, options: Options, is_compiled: bool) -> float:
    effort = _effort(learnt, options)
    return effort.moves * ((effort.pace + 2) * n_columns(learnt) + (_COMPILED_MOVE_COST if is_compiled else _MOVE_COST))


def _is_compiled(learnt: Learnt, options: Options, table: np.ndarray) -> bool:
    return Bootstrap(learnt, options, table, 1).is_compiled


def by_splitting(learnt: Learnt, options: Options, table: np.ndarray, progress: Progress) -> Calibration:
    work = _work_of_a_repeat(learnt, options, _is_compiled(learnt, options, table))
    n_repeats = int(np.clip(_WORK_OF_SPLITTING // work, _FEWEST_REPEATS, _MOST_REPEATS))
    effort, repeats = _effort(learnt, options), []
    bootstrap = Bootstrap(learnt, options, table, n_repeats * effort.runs)
    for number in range(n_repeats):
        progress(number, n_repeats)
        repeats.append(Tree(bootstrap, effort).repeat())
    progress(n_repeats, n_repeats)
    return calibrate_by_splitting(SplitRuns.of(repeats, effort), effort.target)


def _is_faster_to_count(learnt: Learnt, options: Options, table: np.ndarray) -> bool:
    counting = _FEWEST_ALARMS * options.arl * (n_columns(learnt) + _ROW_COST)
    compiled, in_python = (_FEWEST_REPEATS * _work_of_a_repeat(learnt, options, each) for each in (True, False))
    return counting <= compiled or (counting <= in_python and not _is_compiled(learnt, options, table))


def _simulated(learnt: Learnt, options: Options, progress: Progress) -> Calibrated:
    table = stationary_table(options.stream, both_ways=not options.side)
    way = by_counting if _is_faster_to_count(learnt, options, table) else by_splitting
    result = way(learnt, options, table, progress)
    # No error is known if nothing passed the threshold.
    error = result.arl.se / result.arl.value if math.isfinite(result.arl.value) else 1.0
    return Calibrated(result.thresholds, np.array(error), table)


def calibrated(learnt: Learnt, options: Options, progress: Progress) -> Calibrated:
    """Cached by the code, the options and what was learnt."""
    code = source_hash("kernels", "state.py", "sources", "chain", "simulation", "monitor")
    options = replace(options, min_change=None, min_change_in_percent=False)  # which acts after the threshold
    key = hashlib.sha256(repr((code, options, learnt.model.training_rows)).encode())
    for view, residuals in zip(learnt.model.views, learnt.residuals, strict=True):
        for array in (view.streams, view.kinds, view.baseline.autoregression.weights, residuals):
            key.update(array.tobytes())
        key.update(view.behaviour.irregular.tobytes())
    path = cache_folder() / "monitor" / f"{key.hexdigest()[:32]}.npz"
    with contextlib.suppress(OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile), np.load(path) as cached:
        return Calibrated(**cached)
    result = _simulated(learnt, options, progress)
    with contextlib.suppress(OSError), atomic(path) as partial, partial.open("wb") as file:
        np.savez(file, **result._asdict())
    return result
