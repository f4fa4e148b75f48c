"""Watch rows of many streams, and raise an alarm when some of them change."""

import copy
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta, tzinfo
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from hcwatch.monitor.alarms.alarm import Alarm
from hcwatch.monitor.alarms.incidents import Incident
from hcwatch.monitor.calibration.check import Check
from hcwatch.monitor.calibration.threshold import Progress
from hcwatch.monitor.engine import Engine, Observer, no_progress
from hcwatch.monitor.intake import later_rows, training_rows
from hcwatch.monitor.options import Options
from hcwatch.monitor.rows.holidays import holidays_from
from hcwatch.monitor.rows.kinds import Declared
from hcwatch.monitor.rows.matrices import training_table
from hcwatch.monitor.saved.archive import read_state, write_state
from hcwatch.monitor.state import MonitorState
from hcwatch.monitor.training import train
from hcwatch.reading.lengths import parse_every, parse_wait
from hcwatch.reading.zones import zone_name


class Scan(NamedTuple):
    alarms: list[Alarm]
    statistic: np.ndarray  # rows by the entries of `Monitor.threshold`


class Monitor:
    """Learns from `training` (rows by streams), and sets its threshold for one false alarm in `arl` rows.

    `kinds` is one of mean, variance, poisson, pvalue and counter, a list with one for each column, or a mapping from
    streams to them. `direction` is up, down or both. `procedure` is a name, or a Python file that is given
    `parameters`. The CUSUM statistic is tuned to `shift` standard deviations; GLR looks back `window` rows. `period` is
    a cycle's length in rows, a time such as "1d" if the training rows have `times`, or "none"; by default cycles are
    searched for. `arl` may be such a time too. `first_row` numbers the first watched row.

    `share` is "PART/WHOLE", or a list of those. Cycles follow the clock of `timezone`. `every` gathers readings into
    rows that far apart, and `wait` holds back the newest rows, which a later update may replace. `holidays` is a
    country's code, a file or dates. Unless it is `strict`, a value that its kind forbids is skipped with a warning.
    A change of under `min_change` training standard deviations, or under a percentage such as "5%", is not reported.

    >>> import numpy as np
    >>> import hcwatch
    >>> rows = np.random.RandomState(1).normal(100, 5, size=(600, 6))
    >>> rows[550:, 3] += 20
    >>> monitor = hcwatch.Monitor(rows[:500], arl=2000, window=20, first_row=500)
    >>> [(alarm.streams, alarm.start_row) for alarm in monitor.update(rows[500:])]
    [(['3'], 550)]
    """

    def __init__(
        self,
        training: Any,
        *,
        arl: float | str | timedelta = Options.arl,
        procedure: str | os.PathLike = Options.procedure,
        parameters: Mapping[str, Any] | None = None,
        kinds: str | Sequence[str] | Mapping[str, str] | None = None,
        direction: str = Options.direction,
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
        share: str | Sequence[str] | Mapping[str, str] | None = None,
        timezone: str | tzinfo | None = None,
        every: float | str | timedelta | None = None,
        wait: int | str | timedelta | None = None,
        holidays: str | os.PathLike | Iterable[Any] | None = None,
        strict: bool = True,
        min_change: float | str | None = None,
    ) -> None:
        table, zone = training_table(training, names, times), zone_name(timezone)
        declared = Declared.of(table.names, kinds, share)
        table, gathering = training_rows(table, declared, parse_every(every), parse_wait(wait), zone, strict)
        state, notes = train(
            table,
            declared,
            first_row=int(first_row),
            progress=progress or no_progress,
            timezone=zone,
            holidays=holidays_from(holidays),
            period=period,
            arl=arl,
            procedure=procedure,
            parameters=parameters,
            direction=direction,
            statistic=statistic,
            shift=shift,
            window=window,
            settle=settle,
            seed=seed,
            min_change=min_change,
        )
        state.gathering, state.strict = gathering, bool(strict)
        self._engine = Engine(state)
        for note in notes:
            warnings.warn(note, stacklevel=2)

    @property
    def _state(self) -> MonitorState:
        return self._engine.state

    @property
    def streams(self) -> list[str]:
        """The streams that the procedure watches now. Those that were constant in training are not among them."""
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
        return self._state.watch.model.periods

    @property
    def hard_to_watch(self) -> dict[str, str]:
        """The streams in which a change must be larger to be found, each with the reason."""
        return self._state.hard_to_watch.copy()

    @property
    def check(self) -> Check:
        """The alarms on training rows that were held out, against the promise."""
        return self._state.check

    @property
    def incidents(self) -> list[Incident]:
        """What each of the latest 1000 alarms has led to so far."""
        return copy.deepcopy([course.incident for course in self._state.incidents.courses])

    def _watch(self, rows: Any, times: Any, observe: Observer | None = None) -> list[Alarm]:
        return self._engine.watch(*later_rows(self._engine, rows, times), observe)

    def update(self, rows: Any, times: Any = None) -> list[Alarm]:
        """Take one row or a batch, with their time stamps if any, and return the new alarms."""
        return self._watch(rows, times)

    def scan(self, rows: Any, times: Any = None) -> Scan:
        """As `update`, with the procedure's statistic at each row too, which is slower."""
        statistics = [np.zeros((0, len(self.threshold)))]
        alarms = self._watch(rows, times, lambda step: statistics.append(step.stretch.statistic))
        return Scan(alarms, np.concatenate(statistics))

    def save(self, path: str | os.PathLike) -> None:
        write_state(Path(path), self._engine.state_to_save())

    @classmethod
    def load(cls, path: str | os.PathLike) -> Self:
        """A monitor that goes on exactly as the saved one would have. One with a procedure file runs that file."""
        monitor = cls.__new__(cls)
        monitor._engine = Engine(read_state(Path(path)).state)
        return monitor
