"""Core-seconds and memory of work, for sizing jobs and their requests. The constants are from one Zen 4 core."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from hcwatch.kernels.lanes import padded
from hcwatch.kernels.lookup import NODES
from hcwatch.streams.spec import StreamSpec
from hcwatch.study.items import EXCEEDANCE_LEVELS, Item, Run, Table, Threshold

STARTUP_SECONDS = 1.0
_BASE_MEGABYTES = 450  # the interpreter, the libraries, and the compiler on a first run
_ROW_SECONDS, _ROW_BYTES = 1e-6, 150
_PASS_SECONDS = 2e-5  # Python's part of a trial, for each block and procedure


class Cost(NamedTuple):
    """For one trial, or for the whole of a table or threshold."""

    seconds: float
    megabytes: float
    rows: float = 0

    def megabytes_for(self, n_trials: int) -> float:
        return _BASE_MEGABYTES + self.megabytes + n_trials * self.rows * _ROW_BYTES / 2**20


def _table_values(stream: StreamSpec) -> float:
    if stream.pvalues == "asymptotic":
        return len(NODES)
    return len(NODES) * (170 / stream.shift**2 + 5 if stream.shift else stream.window or 0)


def _table(stream: StreamSpec) -> Cost:
    values = _table_values(stream)
    seconds = 0.3 + 4e-7 * values
    if stream.paths:
        seconds += stream.paths * (2e-6 + 8e-9 * values / len(NODES))
    elif stream.shift:
        seconds += 7e-8 * values / stream.shift
    return Cost(seconds, values * (120 if stream.paths else 70) / 2**20)


def _typical_delay(run: Run) -> float:
    scenario = run.scenario
    affected, energy = scenario.mean_affected, max(scenario.shift**2 + (scenario.sigma - 1) ** 2, 1e-9)
    if run.procedure.name == "hc_2008" and affected < 4 + math.log10(scenario.n_streams) * 2:
        return math.inf if affected < 4 or scenario.n_streams > 1000 else 70 / energy
    if run.procedure.name == "logp_sum":
        return 1 + 6 * math.sqrt(scenario.n_streams) / (affected * energy)
    return 1 + 2 * (math.log(scenario.n_streams) + 8) / (affected**0.4 * energy)


def _steps(runs: Sequence[Run]) -> list[float]:
    """How long each run's trial is expected to last."""
    if runs[0].mode != "stops":
        return [run.last_time for run in runs]
    steps = []
    for run in runs:
        until_false_alarm = run.calibrated.target_arl if run.calibrated else run.last_time / 3
        if not run.scenario.is_null:
            until_false_alarm = min(until_false_alarm, run.scenario.change_time + 1.3 * _typical_delay(run) + 2)
        steps.append(min(until_false_alarm, run.last_time))
    return steps


def _rows(run: Run) -> float:
    if run.mode == "records":
        highs = 3 * math.log(run.last_time + 1) if run.scenario.is_null else run.last_time / 3
        return highs * len(run.procedure.detector_class.components)
    if run.mode == "stops":
        return 3
    return (len(run.times) or run.last_time) * (len(EXCEEDANCE_LEVELS) if run.mode == "exceedances" else 1)


def _trial(runs: Sequence[Run]) -> Cost:
    run, steps = runs[0], _steps(runs)
    n_streams, stream = run.scenario.n_streams, run.procedure.stream
    # Draws go on until the last procedure stops.
    longest = min(max(steps) * (len(runs) ** 0.3 if run.mode == "stops" else 1), run.last_time)
    window = padded(stream.window) if stream and stream.window else 0
    shared = 0.7 + (0.5 if stream else 0) + (4 + 0.08 * min(window, longest / 2) if window else 0)
    nanoseconds, stream_bytes, passes = shared * longest, 100.0 + 4 * (window and window + 32), 0.0
    for each, own_steps in zip(runs, steps, strict=True):
        detector, parameters = each.procedure.detector_class, dict(each.procedure.parameters)
        per_step = detector.cost(n_streams, own_steps, **parameters)[0]
        shares_a_pass = each.procedure.name == "chan" and any(other.procedure.name == "xs" for other in runs)
        nanoseconds += per_step * own_steps * (0.3 if shares_a_pass else 1)
        stream_bytes += detector.cost(n_streams, each.last_time, **parameters)[1] + 4
        passes += (
            2 + own_steps * min(n_streams / 400_000, 0.2) + (math.log(own_steps + 1) if run.mode == "stops" else 0)
        )
        if run.mode == "values":
            nanoseconds += (len(run.times) or own_steps) * (8 + 3000 / n_streams)
    if run.level:
        nanoseconds += 60 * len(runs)
    rows = sum(map(_rows, runs))
    seconds = nanoseconds * padded(n_streams) * 1e-9 + passes * _PASS_SECONDS + rows * _ROW_SECONDS
    table_bytes = 70 * _table_values(stream) if stream else 0
    return Cost(seconds, (stream_bytes * n_streams + table_bytes) / 2**20, rows + 2 * len(runs))


def cost_of(items: Sequence[Item]) -> Cost:
    """Of one table, one threshold, or runs that share a pass."""
    item = items[0]
    if isinstance(item, Table):
        return _table(item.stream)
    if isinstance(item, Threshold):
        records = item.n_trials * _rows(item.null)
        return Cost(0.003 + records * 4e-7, 200 + records * _ROW_BYTES / 2**20)
    return _trial([each for each in items if isinstance(each, Run)])


def summary_cost(rows: float, n_experiments: int) -> Cost:
    """Of aggregation, or of rendering on one core."""
    return Cost(5 + 2 * n_experiments + rows * 2e-6, 1000 + rows * 3 * _ROW_BYTES / 2**20)
