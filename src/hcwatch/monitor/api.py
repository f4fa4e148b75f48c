"""Watch rows of many streams, and raise an alarm when some of them change."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, Self

import numpy as np

from hcwatch.errors import InputError
from hcwatch.monitor.alarms import Alarm, Change, describe_change
from hcwatch.monitor.baseline import Baseline, Scorer, fit_baseline
from hcwatch.monitor.diagnosis import concerns, watchable
from hcwatch.monitor.history import History
from hcwatch.monitor.inputs import as_matrix, names_in, require_distinct
from hcwatch.monitor.kinds import TRANSFORMED_KINDS, Transform, check_values, kind_of_each
from hcwatch.monitor.state import plain_scalar, plain_time, read_state, write_state
from hcwatch.monitor.threshold import Calibrated, Progress, calibrated
from hcwatch.monitor.watcher import Options, Watcher

_NEVER = -(2**62)


def _summary(training: np.ndarray) -> np.ndarray:
    """Each stream's mean, deviation, lag-one autocorrelation and Poisson rate, in its own units."""
    level, deviation = np.nanmean(training, axis=0), np.nanstd(training, axis=0)
    centred, counts = np.nan_to_num(training - level), np.count_nonzero(~np.isnan(training), axis=0)
    memory = (centred[1:] * centred[:-1]).sum(axis=0) / np.maximum(counts * deviation**2, 1e-300)
    return np.array([level, deviation, np.clip(memory, 0, 0.999), level + 0.5 / counts])


class Monitor:
    """Learns from `training` (rows by streams), and sets its threshold for one false alarm in `arl` rows.

    `kinds` is one of mean, variance, poisson and pvalue, or a mapping from streams to them. The CUSUM statistic
    is tuned to `shift` standard deviations; GLR looks back `window` rows. `first_row` numbers the first watched row.
    """

    def __init__(
        self,
        training: Any,
        *,
        arl: float = 5000,
        procedure: str = "hc",
        kinds: str | Mapping[str, str] | None = None,
        statistic: str = "glr",
        shift: float = 1.0,
        window: int | None = None,
        settle: int = 100,
        names: Sequence[str] | None = None,
        first_row: int = 0,
        seed: int = 1,
        progress: Progress | None = None,
    ) -> None:
        given = names_in(training) if names is None else [str(name) for name in names]
        matrix = as_matrix(training, given, "the training data")
        matrix = matrix.reshape(-1, 1) if matrix.ndim < 2 else matrix
        all_names = given or [str(k) for k in range(matrix.shape[1])]
        if len(all_names) != matrix.shape[1] or not all_names:
            raise InputError(f"the training data has {matrix.shape[1]} streams, and there are {len(all_names)} names.")
        require_distinct(all_names, "the training data")
        all_kinds = kind_of_each(kinds, all_names)
        check_values(matrix, all_kinds, all_names, 0)
        infinite = np.isinf(matrix)
        matrix = np.where(infinite, np.nan, matrix)
        watched, notes = watchable(matrix, all_kinds, all_names)
        notes += [f"{infinite.sum()} infinite training values count as missing."] * bool(infinite.any())
        window = min(max(len(matrix) // 5, 10), 200) if window is None else window
        settings = arl, str(procedure).lower(), str(statistic).lower(), shift, window, settle, seed
        options = Options(*map(plain_scalar, settings))
        options.check(len(watched))
        matrix, own_kinds = np.ascontiguousarray(matrix[:, watched]), all_kinds[watched]
        summary = _summary(matrix)
        values = Transform(own_kinds, summary[3])(matrix)
        baseline = fit_baseline(values, own_kinds)
        notes += concerns(values, own_kinds, baseline, [all_names[k] for k in watched])
        threshold = calibrated(values, own_kinds, baseline, options, progress or (lambda done, total: None))
        header: dict[str, Any] = {"names": all_names, "named": given is not None, "options": asdict(options)}
        header |= {"row": int(first_row), "training_rows": len(matrix)}
        self._assemble(header, [watched, own_kinds, summary], baseline, threshold)
        for note in notes:
            warnings.warn(note, stacklevel=2)

    def _assemble(
        self, header: dict[str, Any], streams: list[np.ndarray], baseline: Baseline, threshold: Calibrated
    ) -> None:
        self._header, self._options, self._calibrated = header, Options(**header["options"]), threshold
        self._watched, self._kinds, self._summary = streams
        self._names = [header["names"][k] for k in self._watched]
        self._transform, self._scorer = (
            Transform(self._kinds, self._summary[3]),
            Scorer(baseline, header["training_rows"]),
        )
        self._watcher = Watcher(self._options, self._kinds, threshold.table)
        self._has_rules = bool(np.isin(self._kinds, TRANSFORMED_KINDS).any())
        # Twice the window, to hold the level before a change too.
        self._history = History(2 * self._options.window, len(self._names), header["row"])
        self._restarted_at, self._named_at = np.full((2, len(self._names)), _NEVER)
        self._trace: list[np.ndarray] | None = None

    @property
    def streams(self) -> list[str]:
        """The streams that are watched."""
        return self._names.copy()

    @property
    def threshold(self) -> list[float]:
        """One number; three for CWS."""
        return self._calibrated.thresholds.tolist()

    @property
    def arl_se(self) -> float:
        """The Monte Carlo standard error of the ARL at the threshold."""
        return float(self._calibrated.relative_error * self._options.arl)

    def _watched_rows(self, rows: Any) -> np.ndarray:
        names = self._header["names"]
        matrix = as_matrix(rows, names if self._header["named"] else None, "the data")
        if matrix.ndim < 2:
            matrix = matrix.reshape(-1, len(names)) if len(names) == 1 or not matrix.size else matrix.reshape(1, -1)
        if matrix.shape[1] != len(names):
            raise InputError(f"a row has {matrix.shape[1]} values, and the training data had {len(names)}.")
        matrix = np.require(matrix if len(names) == len(self._names) else matrix[:, self._watched], None, ["C", "W"])
        if self._has_rules:
            check_values(matrix, self._kinds, self._names, self._history.next_row)
        if np.isinf(matrix).any():
            warnings.warn("Infinite values count as missing.", stacklevel=3)
        return matrix

    def update(self, rows: Any, times: Any = None) -> list[Alarm]:
        """Take one row or a batch, with their time stamps if any, and return the new alarms."""
        matrix = self._watched_rows(rows)
        stamps = [None] * len(matrix) if times is None else [*map(plain_time, times if np.ndim(times) else [times])]
        if len(stamps) != len(matrix):
            raise InputError(f"there are {len(matrix)} rows and {len(stamps)} time stamps.")
        alarms, done = [], 0
        while done < len(matrix):
            part = slice(done, done + self._watcher.block.capacity)
            taken, alarm = self._advance(matrix[part], stamps[part])
            alarms += [alarm] if alarm else []
            done += taken
        return alarms

    def _advance(self, raw: np.ndarray, stamps: list[Any]) -> tuple[int, Alarm | None]:
        """Take rows up to the first that passes the threshold."""
        values, thresholds = self._transform(raw), self._calibrated.thresholds
        before = [array.copy() for array in self._scorer.arrays()] if len(raw) > 1 else []
        statistic = self._watcher.advance(self._scorer, values, thresholds if self._trace is None else None)
        passing = np.flatnonzero((statistic > thresholds).any(axis=1))
        taken = int(passing[0]) + 1 if len(passing) else len(raw)
        if taken < len(raw):
            _copy_into(self._scorer.arrays(), before)
            self._scorer.score(values[:taken], self._watcher.block.observations[:taken])
        if self._trace is not None:
            self._trace.append(statistic[:taken])
        self._history.extend(raw[:taken], self._watcher.block.observations[:taken, : raw.shape[1]], stamps[:taken])
        self._watcher.elapsed -= len(raw) - taken
        return taken, self._respond(taken - 1) if len(passing) else None

    def _respond(self, step: int) -> Alarm | None:
        """A new change is reported and all streams are relearnt; one that is still unfolding only relearns its own."""
        history, row = self._history, self._history.next_row - 1
        suspects, length = self._watcher.suspects(step, history.scores[history.last(self._watcher.elapsed)])
        alarm, relearnt = None, suspects
        if row - self._named_at[suspects].max() > self._options.settle:
            start, now = (history.times[place] for place in history.last(length)[[0, -1]])
            changes = [change for stream in suspects.tolist() if (change := self._change(stream, length))]
            alarm = Alarm(row, now, [self._names[k] for k in suspects], row + 1 - length, start, changes)
            relearnt = np.arange(len(self._names))
        self._scorer.restart(relearnt)
        self._restarted_at[relearnt] = self._named_at[suspects] = row
        self._watcher.elapsed = 0
        return alarm

    def _change(self, stream: int, length: int) -> Change | None:
        """The last `length` rows against training, or against the rows since the stream was relearnt."""
        history = self._history
        level, deviation, memory, _ = self._summary[:, stream].tolist()
        column = history.values[history.last(history.next_row - 1 - int(self._restarted_at[stream])), stream]
        earlier, recent = (part[np.isfinite(part)] for part in (column[:-length], column[-length:]))
        if self._restarted_at[stream] != _NEVER and len(earlier) > 1:
            level, deviation = float(earlier.mean()), float(earlier.std(ddof=1))
        kind = str(self._kinds[stream])
        return describe_change(self._names[stream], kind, recent, level, deviation, memory) if len(recent) else None

    def _running_arrays(self) -> list[np.ndarray]:
        own: list[np.ndarray] = [self._history.values, self._history.scores, self._restarted_at, self._named_at]
        return own + self._scorer.arrays() + self._watcher.stream_arrays()

    def save(self, path: str | os.PathLike) -> None:
        baseline = self._scorer.baseline
        groups = {
            "streams": [self._watched, self._kinds, self._summary],
            "baseline": [getattr(baseline, field.name) for field in fields(baseline)],
            "threshold": list(self._calibrated),
            "running": self._running_arrays(),
            "detector": self._watcher.detector.state(),
        }
        now = {"row": self._history.next_row, "times": self._history.times, "elapsed": self._watcher.elapsed}
        write_state(Path(path), self._header | now, groups)

    @classmethod
    def load(cls, path: str | os.PathLike) -> Self:
        """A monitor that goes on exactly as the saved one would have."""
        header, groups = read_state(Path(path))
        monitor = cls.__new__(cls)
        monitor._assemble(header, groups["streams"], Baseline(*groups["baseline"]), Calibrated(*groups["threshold"]))
        _copy_into(monitor._running_arrays(), groups["running"])
        monitor._watcher.detector.restore(groups["detector"])
        monitor._history.times, monitor._watcher.elapsed = header["times"], header["elapsed"]
        return monitor


def _copy_into(targets: list[np.ndarray], sources: list[np.ndarray]) -> None:
    for target, source in zip(targets, sources, strict=True):
        target[...] = source
