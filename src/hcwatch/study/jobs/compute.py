"""From an item and its inputs to its stored columns."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from hcwatch.chain.chain import Tables
from hcwatch.chain.statistics.laws.building import build_table
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.errors import InputError
from hcwatch.kernels.lookup import NODES
from hcwatch.simulation.alarm_probability import AlarmProbability, calibrate_probability
from hcwatch.simulation.calibration import Calibration, Fit, NullRuns, calibrate, exponential_fit, fit_to_curve
from hcwatch.simulation.followed_calibration import calibrate_followed
from hcwatch.simulation.following import FollowedRuns
from hcwatch.simulation.naming import NOT_COUNTED, SELECTIONS, count_named, tally
from hcwatch.simulation.splitting.estimate import Alarms, SplitRuns, calibrate_by_splitting
from hcwatch.simulation.splitting.records import WeightedRecords
from hcwatch.simulation.splitting.repeats import simulate_repeats
from hcwatch.simulation.stopping import Interval, Stop
from hcwatch.simulation.training_sets import calibrate_for_a_share
from hcwatch.simulation.trials import Simulator
from hcwatch.study.items import EXCEEDANCE_LEVELS, Run, Threshold, diagnosed_groups
from hcwatch.study.store.contents import (
    NOT_TAKEN,
    Contents,
    Exceedances,
    Passages,
    Stops,
    TableEntries,
    Thresholds,
    Values,
)

_DATES = ("own", "likeliest", "earliest", "latest")
_SURVIVAL_FOR_A_FIT = 0.9


def table_entries(stream: StreamSpec) -> TableEntries:
    table = build_table(stream)
    scores = np.resize(NODES.astype(np.float32), table.neglogp.shape) if table.scores is None else table.scores
    return TableEntries(
        time=np.repeat(table.times.astype(np.int32), scores.shape[1]),
        score=scores.ravel(),
        neglogp=table.neglogp.ravel(),
        neglogp_se=table.standard_error.ravel(),
    )


def _with_its_fit(result: Calibration, runs: NullRuns) -> tuple[Thresholds, str]:
    return _stored(result, exponential_fit(runs.stopping_times(result.thresholds), runs.horizon)), result.note


def calibrated(runs: NullRuns, target: float | AlarmProbability) -> tuple[Thresholds, str]:
    """The thresholds, and the calibration's note."""
    result = calibrate_probability(runs, target) if isinstance(target, AlarmProbability) else calibrate(runs, target)
    return _with_its_fit(result, runs)


def calibrated_for_a_share(runs: NullRuns, threshold: Threshold) -> tuple[Thresholds, str]:
    """Run lengths that mix training sets are not exponential, so there is no fit."""
    runs_per_set, share = threshold.null.scenario.runs_per_set, threshold.guarantee
    assert runs_per_set
    assert share
    result = calibrate_for_a_share(runs, runs_per_set, threshold.arl, share)
    return _stored(result, Fit(math.nan, math.nan)), result.note


def calibrated_by_following(runs: NullRuns, followed: FollowedRuns | None, target: float) -> tuple[Thresholds, str]:
    return _with_its_fit(calibrate_followed(runs, followed, target), runs)


def calibrated_by_splitting(runs: SplitRuns, target: float | AlarmProbability) -> tuple[Thresholds, str]:
    """The same from repeats. The fit is left out where their runs are too short to see the survival curve fall."""
    if runs.drift:
        raise InputError(
            "splitting finds that the rate of false alarms goes on changing as a run goes on, so it cannot tell the "
            "ARL. Set calibration: direct, with a target that null runs can reach."
        )
    result = calibrate_by_splitting(runs, target)
    counts = Alarms(runs, result.thresholds).counts()
    if not counts.alarms.any():
        raise InputError(
            "splitting found no false alarms as rare as the target, so it cannot set a threshold. The statistic may "
            "have a largest value; else raise splitting_repeats."
        )
    survival, fit = counts.survival, Fit(math.nan, math.nan)
    if survival[-1] < _SURVIVAL_FOR_A_FIT:
        fit = fit_to_curve(np.flatnonzero(survival), survival[survival > 0])
    return _stored(result, fit), result.note


def _stored(result: Calibration, fit: Fit) -> Thresholds:
    n_components = len(result.thresholds)
    return Thresholds(
        threshold=result.thresholds,
        threshold_low=result.low,
        threshold_high=result.high,
        null_arl=np.full(n_components, result.arl.value),
        null_arl_se=np.full(n_components, result.arl.se),
        null_alarms=np.full(n_components, result.arl.alarms),
        fit_arl=np.full(n_components, fit.arl),
        fit_r2=np.full(n_components, fit.r_squared),
    )


def split(run: Run, tables: Tables, repeats: Iterable[int]) -> Passages:
    assert run.effort
    by_repeat = dict(simulate_repeats(run.scenario, run.procedure, tables, run.effort, repeats))
    records, n_components = WeightedRecords.joined([*by_repeat.values()]), len(run.procedure.stage_class.components)
    return Passages(
        trial=np.repeat(np.array([*by_repeat], np.int32), [own.after.size for own in by_repeat.values()]),
        time=np.repeat(records.time.astype(np.int32), n_components),
        weight=np.repeat(records.weight, n_components),
        is_original=np.repeat(records.is_original.astype(np.int8), n_components),
        before=records.before.ravel(),
        value=records.after.ravel(),
    )


class _Rows:
    """Columns that grow by a row at a time: `value` is real, and the others are whole."""

    def __init__(self) -> None:
        self._columns: dict[str, array] = defaultdict(lambda: array("d"))

    def add(self, **row: float) -> None:
        for name, number in row.items():
            self._columns[name].append(number)

    def columns(self, contents: type[Contents]) -> dict[str, np.ndarray]:
        """One that got no number is NOT_TAKEN."""
        nothing = [NOT_TAKEN] * len(self._columns["trial"])
        return {
            name: np.array(self._columns.get(name, nothing)).astype(np.float64 if name == "value" else np.int32)
            for name in contents.__dataclass_fields__
        }


class Pass:
    """Runs that differ only in procedure and threshold, simulated together on the same draws."""

    def __init__(
        self,
        runs: Sequence[Run],
        tables: Tables,
        thresholds: Sequence[np.ndarray],
        intervals: Sequence[Interval | None] = (),
    ) -> None:
        self._run, self._n_runs, self._thresholds, self._intervals = runs[0], len(runs), thresholds, intervals
        self._simulator = Simulator(self._run.scenario, [run.procedure for run in runs], tables)

    def simulate(self, trials: Iterable[int]) -> Sequence[Contents]:
        """What is stored for each run."""
        match self._run.mode:
            case "records":
                return self._records(trials)
            case "stops":
                return self._stops(trials)
            case "values":
                return self._values(trials)
            case _:
                return [self._exceedances(trials)] * self._n_runs

    def _records(self, trials: Iterable[int]) -> list[Values]:
        by_run = [_Rows() for _ in range(self._n_runs)]
        for trial in trials:
            for rows, highs in zip(by_run, self._simulator.records(trial, self._run.last_time), strict=True):
                for high in highs.rows:
                    rows.add(trial=trial, component=high.component, time=high.time, value=high.value)
        return [Values(**rows.columns(Values)) for rows in by_run]

    def _stops(self, trials: Iterable[int]) -> list[Stops]:
        by_run, run = [_Rows() for _ in range(self._n_runs)], self._run
        for trial in trials:
            affected = run.scenario.affected(trial)
            stops = self._simulator.stops(trial, run.last_step, self._thresholds, bool(run.level), self._intervals)
            for rows, stop in zip(by_run, stops, strict=True):
                low, high = stop.times_at_ends or (NOT_TAKEN, NOT_TAKEN)
                rows.add(trial=trial, time=stop.time, alarmed=stop.alarmed, affected=affected)
                rows.add(time_at_low=low, time_at_high=high)
            if run.level:
                changed = np.zeros(run.scenario.n_streams, bool)
                changed[run.scenario.changed_streams(trial)] = True
                for number, (rows, stop) in enumerate(zip(by_run, stops, strict=True)):
                    rows.add(**self._named_at(stop, number, trial, changed, run.level))
        return [Stops(**rows.columns(Stops)) for rows in by_run]

    def _named_at(self, stop: Stop, number: int, trial: int, changed: np.ndarray, level: float) -> dict[str, int]:
        """The streams that each selection names at that procedure's alarm, and the dates for the change."""
        scenario, procedure = self._run.scenario, self._simulator.procedures[number]
        selections, lengths = dict.fromkeys(SELECTIONS, NOT_COUNTED), {}
        if stop.alarmed and procedure.locates:
            change = self._simulator.locate(number, trial, stop.time)
            selections["own"], lengths["own"] = tally(change.streams, changed), change.length
        elif stop.neglogp is not None:
            selections |= count_named(procedure, stop.neglogp, changed, level)
        if stop.alarmed and stop.time >= scenario.change_time:
            diagnosis = self._simulator.diagnose(number, trial, stop.time)
            selections["confirmed"] = tally(diagnosis.confirmed(level), changed)
            lengths["likeliest"] = diagnosis.likeliest_length
            lengths["latest"], lengths["earliest"] = diagnosis.interval(level)
        columns = {f"{name}_start": stop.time - lengths[name] + 1 if name in lengths else NOT_TAKEN for name in _DATES}
        for selection, streams in selections.items():
            columns |= {f"{selection}_named": streams.named, f"{selection}_correct": streams.correct}
        return columns

    def _values(self, trials: Iterable[int]) -> list[Values]:
        """Of the first component."""
        times = np.array(self._run.times or range(1, self._run.last_time + 1), np.int32)
        by_trial = {trial: self._simulator.values(trial, times) for trial in trials}
        return [
            Values(
                trial=np.repeat(np.array(list(by_trial), np.int32), len(times)),
                component=np.zeros(len(by_trial) * len(times), np.int32),
                time=np.tile(times, len(by_trial)),
                value=np.concatenate([values[:, 0] for values in of_one_run], dtype=np.float64),
            )
            for of_one_run in zip(*by_trial.values(), strict=True)
        ]

    def _exceedances(self, trials: Iterable[int]) -> Exceedances:
        rows, groups = _Rows(), diagnosed_groups(self._run.scenario)
        for trial in trials:
            for block in self._simulator.blocks(trial, self._run.last_time):
                for time in self._run.times:
                    if block.start < time <= block.start + block.steps:
                        for number, group in enumerate(groups):
                            neglogp = block.neglogp[time - block.start - 1, group.streams]
                            for level in EXCEEDANCE_LEVELS:
                                count = int(np.count_nonzero(neglogp >= -np.log(level)))
                                rows.add(trial=trial, time=time, value=level, count=count, group=number)
        return Exceedances(**rows.columns(Exceedances))
