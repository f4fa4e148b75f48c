"""Core-seconds and memory of work, for sizing jobs and their requests. The constants are from one Zen 4 core."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from hcwatch.chain.diagnosis.posterior import rows_to_keep
from hcwatch.chain.filters.registry import FILTERS
from hcwatch.chain.statistics.base import TableSize
from hcwatch.chain.statistics.laws.by_law import n_laws_in
from hcwatch.chain.statistics.laws.under_noise import ALIKE_STREAMS_IN_A_RUN, GROUPS, Span
from hcwatch.chain.statistics.registry import STATISTICS
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.kernels.lanes import padded
from hcwatch.kernels.lookup import NODES
from hcwatch.simulation.following import HEADROOM, budget_of_a_stage
from hcwatch.simulation.splitting.compiled import MOST_STREAMS
from hcwatch.simulation.splitting.effort import Effort, has_compiled_steps
from hcwatch.sources.block import StepCost
from hcwatch.sources.families.rows import FamilyRows
from hcwatch.sources.families.sizes import guessed_shift
from hcwatch.sources.families.spec import FamilySpec
from hcwatch.sources.noise.base import NoiseSpec
from hcwatch.sources.noise.registry import model_of, slowing
from hcwatch.sources.scenario import Scenario
from hcwatch.study.items import (
    EXCEEDANCE_LEVELS,
    Item,
    NullLaw,
    RecordingRun,
    Run,
    Survivors,
    Threshold,
    diagnosed_groups,
)
from hcwatch.study.store.footers import Usage

STARTUP_SECONDS = 1.0
_BASE_MEGABYTES = 450  # the interpreter, the libraries, and the compiler on a first run
_ROW_SECONDS = 1e-6
_ROW_BYTES = 150
_CALL_SECONDS = 2e-5  # Python's part of a trial, for each block and procedure
_NAMING_NANOSECONDS = 60  # for each stream at an alarm
_LOCATING_NANOSECONDS = 15_000
_DIAGNOSIS_NANOSECONDS = 150_000  # for each length
_COUNTING_NANOSECONDS = 1.0  # of a score, for a table under noise
_TABLE_VALUE_BYTES = 70
_TRAINING_VALUE_BYTES = 8
_MOVE_SECONDS = 1.5e-5  # Python's part of a move of splitting
_SHAKEN_MOVE_SECONDS, _LATENT_VALUE_SECONDS = 4e-5, 2e-7  # twice the first after a filter or with a user's code
_COMPILED_MOVE_SECONDS = 1e-7
_TILTS_SECONDS, _TILTED_STREAM_SECONDS = 0.02, 5e-7
_EXACT_WINDOWS = 2  # how much dearer XS's step is when no window is skipped
_EXACT_VALUES = 2  # how much dearer its steps are, which stay near their floor
_BYTES_COPIED_A_SECOND = 2e10
_LEVELS_THAT_DIFFER = 40
_CALIBRATING_SECONDS = 5  # the monitor's
_REAL_ROWS_COST = 5  # how much longer it takes over real rows than over normal ones


class Cost(NamedTuple):
    """For one trial, or for the whole of an item that has none."""

    seconds: float
    megabytes: float
    rows: float = 0

    @property
    def job_megabytes(self) -> float:
        """The peak of a job that does this work and holds its rows."""
        return _BASE_MEGABYTES + self.megabytes + self.rows * _ROW_BYTES / 2**20


def _draws(noise: NoiseSpec | None, family: FamilySpec | None, n_streams: int) -> StepCost:
    if family:
        return FamilyRows.cost(n_streams, spec=family)
    return model_of(noise).cost(n_streams, **dict(noise.parameters if noise else ()))


def _table_size(stream: StreamSpec) -> TableSize:
    if stream.pvalues == "asymptotic":
        return TableSize(rows=1, times=1, path_seconds=0)
    if stream.is_counted:
        span, n_streams = Span.of(stream), stream.n_streams or ALIKE_STREAMS_IN_A_RUN
        statistic = STATISTICS[stream.statistic].cost(stream, span.last_step)
        nanoseconds = (
            _draws(stream.noise, stream.family, n_streams).nanoseconds + statistic.nanoseconds + _COUNTING_NANOSECONDS
        )
        run_seconds = 1e-9 * nanoseconds * span.last_step * padded(n_streams) + 3 * _CALL_SECONDS
        return TableSize(
            rows=len(span.times) * n_laws_in(stream), times=span.last_time, path_seconds=run_seconds / n_streams
        )
    return STATISTICS[stream.statistic].table_size(stream)


def _table(stream: StreamSpec) -> Cost:
    size = _table_size(stream)
    values = len(NODES) * size.rows
    seconds, value_bytes = 0.3 + 4e-7 * values + size.seconds, _TABLE_VALUE_BYTES
    if (stream.noise or stream.family) and stream.paths:
        n_streams = stream.n_streams or ALIKE_STREAMS_IN_A_RUN
        state = _draws(stream.noise, stream.family, n_streams).bytes
        state += STATISTICS[stream.statistic].cost(stream, size.times).bytes
        seconds += max(stream.paths, GROUPS * n_streams) * size.path_seconds
        return Cost(seconds, (values * GROUPS * 40 + n_streams * state) / 2**20)
    if stream.paths:
        seconds += stream.paths * size.path_seconds
        value_bytes = 120
    elif stream.shift and not stream.family:
        seconds += 7e-8 * values / stream.shift
    return Cost(seconds, values * value_bytes / 2**20)


def _typical_delay(run: Run) -> float:
    scenario = run.scenario
    shift = (
        guessed_shift(scenario.family, scenario.n_streams, scenario.change_size) if scenario.family else scenario.shift
    )
    energy = max(shift**2 + (scenario.sigma - 1) ** 2, 1e-9)
    return run.procedure.stage_class.typical_delay(scenario.n_streams, scenario.mean_affected, energy)


def _steps(run: Run) -> float:
    """How long a trial is expected to last."""
    if run.mode != "stops":
        return run.last_time
    until_alarm = run.calibrated.arl if run.calibrated else run.last_time / 3
    if not run.scenario.is_null:
        shape = run.scenario.shape
        delay = _typical_delay(run) * slowing(run.scenario.noise) + ((shape.stagger + shape.ramp) / 2 if shape else 0)
        if delay < (run.scenario.duration or math.inf):
            until_alarm = min(until_alarm, run.scenario.change_time + 1.3 * delay + 2)
    return min(until_alarm, run.last_time)


def _rows(run: Run) -> float:
    """How many rows a trial stores, counting a stop's wide row as three."""
    if run.mode == "records":
        highs = 3 * math.log(run.last_time + 1) if run.scenario.is_null else run.last_time / 3
        return highs * len(run.procedure.stage_class.components)
    if run.mode == "stops":
        return 3
    if run.effort:
        return run.effort.moves / run.effort.nats * len(run.procedure.stage_class.components)
    n_times = len(run.times) or run.last_time
    return (
        n_times * len(EXCEEDANCE_LEVELS) * len(diagnosed_groups(run.scenario)) if run.mode == "exceedances" else n_times
    )


def _until_all_stop(runs: Sequence[Run]) -> float:
    longest = max(map(_steps, runs))
    return min(longest * len(runs) ** 0.3, runs[0].last_time) if runs[0].mode == "stops" else longest


def _streams_of(runs: Sequence[Run]) -> list[StreamSpec]:
    return list(dict.fromkeys(run.procedure.stream for run in runs if run.procedure.stream))


def _training(runs: Sequence[Run]) -> StepCost:
    """The training rows and what each filter does with them, for one stream."""
    scenario, filters = runs[0].scenario, {run.procedure.filter for run in runs}
    costs, rows = [FILTERS[each.name].training_cost for each in filters if each], scenario.training or 0
    nanoseconds = _draws(*scenario.streams, scenario.n_streams).nanoseconds + sum(cost.nanoseconds for cost in costs)
    return StepCost(rows * nanoseconds, rows * (_TRAINING_VALUE_BYTES + max((cost.bytes for cost in costs), default=0)))


def _shared_work(runs: Sequence[Run]) -> Iterator[StepCost]:
    """The draws, each filter and each per-stream statistic, for one stream. They go on until their last run stops."""
    draws = _draws(*runs[0].scenario.streams, runs[0].scenario.n_streams)
    yield StepCost(draws.nanoseconds * _until_all_stop(runs), draws.bytes)
    for own in dict.fromkeys(run.procedure.filter for run in runs if run.procedure.filter):
        cost = FILTERS[own.name].cost
        yield StepCost(cost.nanoseconds * _until_all_stop(runs), cost.bytes)
    for scoring in dict.fromkeys(run.procedure.scoring for run in runs if run.procedure.scoring):
        yield StepCost(scoring.cost.nanoseconds * _until_all_stop(runs), scoring.cost.bytes)
    for stream in _streams_of(runs):
        steps = _until_all_stop([run for run in runs if run.procedure.stream == stream])
        statistic = STATISTICS[stream.statistic].cost(stream, steps)
        yield StepCost(statistic.nanoseconds * steps, statistic.bytes)


def _own_work(run: Run, company: Sequence[Run]) -> StepCost:
    """The procedure's work, for one stream over a trial."""
    stage, parameters = run.procedure.stage_class, dict(run.procedure.parameters)
    n_streams, steps = run.scenario.n_streams, _steps(run)
    nanoseconds = stage.cost(n_streams, steps, **parameters).nanoseconds * steps
    if any(other.procedure.name != run.procedure.name for other in company):
        nanoseconds *= stage.cost_in_company
    if run.mode == "values":
        nanoseconds += (len(run.times) or steps) * (8 + 3000 / n_streams)
    if run.level:  # the diagnosis draws the rows again, and sums them over up to 100 lengths
        rows = min(steps, rows_to_keep(n_streams))
        nanoseconds += _NAMING_NANOSECONDS + 3 * rows + min(rows, 100) * (50 + _DIAGNOSIS_NANOSECONDS / n_streams)
    stream_bytes = stage.cost(n_streams, run.last_time, **parameters).bytes + 4
    if training := run.scenario.training:
        learning = stage.learning_cost(n_streams, training, steps, **parameters)
        nanoseconds, stream_bytes = nanoseconds + learning.nanoseconds, stream_bytes + learning.bytes
    if run.level:
        stream_bytes += 12 * min(run.last_time, rows_to_keep(n_streams))
    if run.level and stage.locates:  # it takes copies of the recent observations
        return StepCost(nanoseconds + _LOCATING_NANOSECONDS, 3 * stream_bytes + 500)
    return StepCost(nanoseconds, stream_bytes)


def _calls(run: Run) -> float:
    """How often a trial returns to Python. One that may stop begins with short blocks."""
    steps = _steps(run)
    calls = 2 + steps * min(run.scenario.n_streams / 400_000, 0.2)
    if run.mode == "stops":
        calls += math.log(steps + 1)
    return calls * (1.5 if run.procedure.filter else 1)


def _trial(runs: Sequence[Run]) -> Cost:
    n_streams = runs[0].scenario.n_streams
    work = [_training(runs), *_shared_work(runs), *(_own_work(run, runs) for run in runs)]
    rows = sum(map(_rows, runs))
    seconds = sum(each.nanoseconds for each in work) * padded(n_streams) * 1e-9
    seconds += sum(map(_calls, runs)) * _CALL_SECONDS + rows * _ROW_SECONDS
    memory = sum(each.bytes for each in work) * n_streams
    for stream in _streams_of(runs):
        size = _table_size(stream)
        memory += len(NODES) * (_TABLE_VALUE_BYTES * size.rows + (0 if stream.family else 4 * (size.times - size.rows)))
    return Cost(seconds, memory / 2**20, rows + 2 * len(runs))


def _tilted_repeat(run: Run, effort: Effort, trial: Cost) -> Cost:
    """It keeps each stream's running sum over a whole run. A copy draws about sqrt(N) streams anew."""
    n_streams, n_copies = run.scenario.n_streams, effort.runs * effort.horizon * (effort.tilts_a_step or 0)
    copy_seconds = _TILTED_STREAM_SECONDS * (math.sqrt(n_streams) + 10)
    seconds = _TILTS_SECONDS + effort.runs * _EXACT_WINDOWS * trial.seconds + n_copies * copy_seconds
    sums = 4 * n_streams * (effort.horizon + 2 * (run.procedure.window or 0))
    return Cost(seconds, trial.megabytes + sums / 2**20 + 50, n_copies / 4)


def _repeat(run: Run, effort: Effort) -> Cost:
    """Of splitting. It keeps a state for each rung, and copies one for about every other move."""
    plain = replace(run, mode="records", effort=None)
    trial = _trial([plain])
    if effort.tilts_a_step:
        return _tilted_repeat(run, effort, trial)
    state = run.scenario.n_streams * sum(each.bytes for each in [*_shared_work([plain]), _own_work(plain, [plain])])
    step_seconds, copy_seconds = trial.seconds / run.last_time, state / _BYTES_COPIED_A_SECOND
    if effort.is_steered:
        changed = replace(run, scenario=replace(run.scenario, **dict(run.procedure.parameters)))
        own_steps = effort.runs * effort.horizon
        copies = own_steps / effort.pace
        steps = own_steps + copies * (_typical_delay(changed) + 4)
        seconds = steps * (step_seconds + _MOVE_SECONDS / 2) + 4 * copies * copy_seconds
        return Cost(seconds, trial.megabytes + 2 * state / 2**20, 5 * copies)
    is_narrow = run.scenario.n_streams <= MOST_STREAMS
    if effort.n_parts or (is_narrow and has_compiled_steps(run.procedure, run.scenario.noise)):
        move_seconds = _COMPILED_MOVE_SECONDS + effort.pace * step_seconds + copy_seconds
    elif effort.shakes:
        move_seconds = _SHAKEN_MOVE_SECONDS * (2 if run.procedure.filter or run.procedure.runs_users_code else 1)
        move_seconds += effort.pace * (run.scenario.n_streams * _LATENT_VALUE_SECONDS + step_seconds) + 2 * copy_seconds
    else:
        move_seconds = _MOVE_SECONDS + _EXACT_VALUES * effort.pace * step_seconds + copy_seconds
    rungs = 1.3 * effort.nats + 3
    return Cost(effort.moves * move_seconds, trial.megabytes + rungs * state / 2**20, 3 * _rows(run))


def _survivors(survivors: Survivors) -> Cost:
    """As if run lengths were exponential. Other laws can take a few budgets more."""
    run, n_runs = survivors.run, survivors.n_trials
    arl = survivors.calibrated.arl if survivors.calibrated else HEADROOM * (survivors.target_arl or run.last_time)
    stages = 2 + math.log(max(arl / run.last_time, 1), 4)
    budget, to_every_alarm = budget_of_a_stage(n_runs, run.last_time), 2 * n_runs * arl
    steps = min(stages * budget, to_every_alarm) + budget / 10
    trial = _trial([replace(run, mode="records")])
    return Cost(trial.seconds * steps / run.last_time, trial.megabytes + 200, 3 * n_runs)


def _on_a_recording(item: RecordingRun) -> Cost:
    """Reading it, and a pass over it for each level or step. A whole chain also sets its threshold."""
    recording = item.recording
    scenario = Scenario(0, "null", recording.n_streams, training=recording.n_training)
    one_pass = _trial([Run("records", scenario, item.procedure, recording.n_watched)])
    values, most_alarms = recording.n_streams * (recording.n_training + recording.n_watched), recording.n_watched / 200
    n_passes = _LEVELS_THAT_DIFFER if item.at_every_level else 1 + len(item.steps)
    if item.procedure.stage_class.own_threshold:
        seconds = _CALIBRATING_SECONDS + _REAL_ROWS_COST * one_pass.seconds
    else:
        seconds = n_passes * (one_pass.seconds + 3 * most_alarms * _CALL_SECONDS)
    rows = most_alarms * (n_passes if item.at_every_level else 1)
    return Cost(seconds + 2e-7 * values, 200 + one_pass.megabytes + 60 * values / 2**20, rows)


def cost_of(items: Sequence[Item]) -> Cost:
    """Of a trial of runs that share a pass, or of the whole of another item."""
    item = items[0]
    if isinstance(item, NullLaw):
        return _table(item.stream)
    if isinstance(item, Threshold):
        records = item.n_trials * _rows(item.null)
        return Cost(0.003 + records * 4e-7, 200 + records * _ROW_BYTES / 2**20)
    if isinstance(item, Survivors):
        return _survivors(item)
    if isinstance(item, RecordingRun):
        return _on_a_recording(item)
    if item.effort:
        return _repeat(item, item.effort)
    return _trial([each for each in items if isinstance(each, Run)])


def summary_costs(rows: float, n_experiments: int) -> dict[str, Usage]:
    """Of the rules aggregate and render, on one core."""
    megabytes = 1000 + rows * 3 * _ROW_BYTES / 2**20
    return {
        "aggregate": Usage(STARTUP_SECONDS + 0.05 * n_experiments + rows * 2e-6, megabytes),
        "render": Usage(2 * STARTUP_SECONDS + 1.2 * n_experiments + rows * 2e-6, megabytes),
    }
