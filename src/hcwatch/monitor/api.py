"""Watch rows of many streams, and raise an alarm when some of them change."""

import os
import warnings
from collections.abc import Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from hcwatch.monitor.alarms import Alarm, describe
from hcwatch.monitor.check import Check
from hcwatch.monitor.columns import read_training
from hcwatch.monitor.inputs import dates_in, plain_scalar, stamps_of
from hcwatch.monitor.options import Options, default_window, parse_periods
from hcwatch.monitor.stored.archive import read_state, write_state
from hcwatch.monitor.threshold import Progress
from hcwatch.monitor.training import State, train
from hcwatch.monitor.watcher import Rows, Watcher


class Scan(NamedTuple):
    alarms: list[Alarm]
    statistic: np.ndarray  # rows by the entries of `Monitor.threshold`


class Monitor:
    """Learns from `training` (rows by streams), and sets its threshold for one false alarm in `arl` rows.

    `kinds` is one of mean, variance, poisson and pvalue, or a mapping from streams to them. The CUSUM statistic
    is tuned to `shift` standard deviations; GLR looks back `window` rows. `period` is a cycle's length in rows, a
    time such as "1d" if the training rows have `times`, or "none"; by default cycles are searched for.
    `first_row` numbers the first watched row.
    """

    def __init__(
        self,
        training: Any,
        *,
        arl: float = Options.arl,
        procedure: str = Options.procedure,
        kinds: str | Mapping[str, str] | None = None,
        statistic: str = Options.statistic,
        shift: float = Options.shift,
        window: int | None = None,
        settle: int | None = Options.settle,
        period: float | str | timedelta | None = None,
        times: Any = None,
        names: Sequence[str] | None = None,
        first_row: int = 0,
        seed: int = Options.seed,
        progress: Progress | None = None,
    ) -> None:
        columns, matrix, notes = read_training(training, names, kinds)
        options = Options(
            window=default_window(len(matrix)) if window is None else plain_scalar(window),
            arl=plain_scalar(arl),
            procedure=str(procedure).lower(),
            statistic=str(statistic).lower(),
            shift=plain_scalar(shift),
            settle=plain_scalar(settle),
            seed=plain_scalar(seed),
        )
        options.check(len(columns.watched))
        stamps = stamps_of(dates_in(training) if times is None else times, len(matrix))
        progress = progress or (lambda done, total: None)
        state, doubts = train(columns, matrix, stamps, parse_periods(period), options, int(first_row), progress)
        self._resume(state)
        for note in notes + doubts:
            warnings.warn(note, stacklevel=2)

    def _resume(self, state: State) -> None:
        self._state, self._watcher = state, Watcher(state.watch)

    @property
    def streams(self) -> list[str]:
        """The streams that are watched."""
        return self._state.columns.names.copy()

    @property
    def threshold(self) -> list[float]:
        """One number; three for CWS."""
        return self._state.watch.thresholds.tolist()

    @property
    def arl_se(self) -> float:
        """The Monte Carlo standard error of the ARL at the threshold."""
        return self._state.relative_error * self._state.watch.options.arl

    @property
    def periods(self) -> list[float]:
        """The lengths, in rows, of the cycles that are allowed for."""
        return self._state.watch.model.cycles.periods.tolist()

    @property
    def hard_to_watch(self) -> dict[str, str]:
        """The streams in which a change must be larger to be found, each with the reason."""
        return self._state.hard_to_watch.copy()

    @property
    def check(self) -> Check:
        """The alarms on training rows that were held out, against the promise."""
        return self._state.check

    def update(self, rows: Any, times: Any = None) -> list[Alarm]:
        """Take one row or a batch, with their time stamps if any, and return the new alarms."""
        return self._take(rows, times, exact=False).alarms

    def scan(self, rows: Any, times: Any = None) -> Scan:
        """As `update`, with the procedure's statistic at each row too, which is slower."""
        return self._take(rows, times, exact=True)

    def _take(self, rows: Any, times: Any, exact: bool) -> Scan:
        columns, watch = self._state.columns, self._state.watch
        raw = columns.watched_rows(rows, watch.history.next_row)
        stamps = stamps_of(times, len(raw))
        positions = self._state.timeline.advance(stamps_of(dates_in(rows), len(raw)) if times is None else stamps)
        alarms, statistics = [], [np.zeros((0, len(watch.thresholds)))]
        for stretch in self._watcher.take(Rows(raw, columns.transform(raw), positions, stamps), exact):
            statistics.append(stretch.statistic)
            if stretch.suspects is not None:
                alarms.append(describe(stretch.suspects, watch, columns))
        return Scan(alarms, np.concatenate(statistics))

    def save(self, path: str | os.PathLike) -> None:
        self._watcher.record_in_watch()
        write_state(Path(path), self._state)

    @classmethod
    def load(cls, path: str | os.PathLike) -> Self:
        """A monitor that goes on exactly as the saved one would have."""
        monitor = cls.__new__(cls)
        monitor._resume(read_state(Path(path)))
        return monitor
