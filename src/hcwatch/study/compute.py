"""The stored columns of each kind of item."""

from collections.abc import Callable, Sequence

import numpy as np

from hcwatch.kernels.lookup import NODES
from hcwatch.simulation.calibration import calibrate, exponential_fit
from hcwatch.simulation.localisation import SELECTIONS, named_and_correct
from hcwatch.simulation.trials import Simulator
from hcwatch.study.items import EXCEEDANCE_LEVELS, Run, Table, Threshold
from hcwatch.study.store import Columns, Reader

_COUNTS = [f"{selection}_{count}" for selection in SELECTIONS for count in ("named", "correct")]
_COLUMNS = {
    "records": ["component", "time", "value"],
    "stops": ["time", "alarmed", "affected", *_COUNTS],
    "values": ["component", "time", "value"],
    "exceedances": ["time", "value", "count"],
}


def table_columns(table: Table) -> Columns:
    from hcwatch.streams.tables import build_table  # only these jobs need SciPy

    built = build_table(table.stream)
    n_times = len(built.neglogp)
    return {
        "time": np.repeat(np.arange(1, n_times + 1, dtype=np.int32), len(NODES)),
        "score": np.tile(NODES.astype(np.float32), n_times),
        "neglogp": built.neglogp.ravel(),
        "neglogp_se": built.standard_error.ravel(),
    }


def threshold_columns(threshold: Threshold, reader: Reader) -> tuple[Columns, str]:
    """A row for each component, and the calibration's note."""
    runs = reader.records(threshold.null, threshold.n_trials)
    result = calibrate(runs, threshold.target_arl)
    fit_arl, r_squared = exponential_fit(runs.stopping_times(result.thresholds), runs.horizon)
    columns = {"threshold": result.thresholds, "threshold_low": result.low, "threshold_high": result.high}
    summary = {"null_arl": result.arl.value, "null_arl_se": result.arl.se, "null_alarms": result.arl.alarms}
    summary |= {"fit_arl": fit_arl, "fit_r2": r_squared}
    return columns | {name: np.full(len(result.thresholds), value) for name, value in summary.items()}, result.note


class Trials:
    """Runs that differ only in procedure and threshold, simulated in one pass. A trial gives rows for each run."""

    def __init__(self, runs: Sequence[Run], reader: Reader) -> None:
        self._run = run = runs[0]
        stream = run.procedure.stream
        table = reader.read(Table(stream))["neglogp"].reshape(-1, len(NODES)) if stream else None
        self._simulator = Simulator(run.scenario, [each.procedure for each in runs], table)
        self._thresholds = [
            reader.read(each.calibrated)["threshold"][np.newaxis] if each.calibrated else np.array(each.given)
            for each in runs
        ]

    def _records(self, trial: int) -> list[np.ndarray]:
        return [np.reshape(highs.rows, (-1, 3)) for highs in self._simulator.records(trial, self._run.last_time)]

    def _stops(self, trial: int) -> list[np.ndarray]:
        level, affected, rows = self._run.level, self._run.scenario.affected(trial), []
        stops = self._simulator.stops(trial, self._run.last_time, self._thresholds, keep_pvalues=bool(level))
        for detector, stop in zip(self._simulator.detectors, stops, strict=True):
            counts = [-1] * len(_COUNTS)
            if level and stop.neglogp is not None:
                counts = named_and_correct(detector, stop.neglogp, affected, level)
            rows.append(np.array([[stop.time, stop.alarmed, affected, *counts]]))
        return rows

    def _values(self, trial: int) -> list[np.ndarray]:
        times = np.array(self._run.times or range(1, self._run.last_time + 1))
        return [np.column_stack([0 * times, times, values[:, 0]]) for values in self._simulator.values(trial, times)]

    def _exceedances(self, trial: int) -> list[np.ndarray]:
        rows = [
            (time, level, np.count_nonzero(block.neglogp[time - block.start - 1] >= -np.log(level)))
            for block in self._simulator.blocks(trial, self._run.last_time)
            for time in self._run.times
            if block.start < time <= block.start + block.steps
            for level in EXCEEDANCE_LEVELS
        ]
        return [np.array(rows)] * len(self._thresholds)

    def columns(self, trials: range, after_trial: Callable[[int], None]) -> list[Columns]:
        modes = {
            "records": self._records,
            "stops": self._stops,
            "values": self._values,
            "exceedances": self._exceedances,
        }
        by_trial = []
        for trial in trials:
            by_trial.append(modes[self._run.mode](trial))
            after_trial(trial)
        results = []
        for rows in zip(*by_trial, strict=True):
            named = zip(_COLUMNS[self._run.mode], np.concatenate(rows).T, strict=True)
            columns = {name: column.astype(np.float64 if name == "value" else np.int32) for name, column in named}
            results.append({"trial": np.repeat(np.array(trials, np.int32), [len(each) for each in rows]), **columns})
        return results
