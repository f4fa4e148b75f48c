"""One run of the command: it trains or goes on from a state, takes the new rows, and saves."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from hcwatch.errors import InputError
from hcwatch.files import remove_partials_of
from hcwatch.locks import Lock, locked
from hcwatch.monitor.alarms.alarm import Alarm
from hcwatch.monitor.calibration.threshold import Progress
from hcwatch.monitor.engine import Engine, Observer, WatchedRows
from hcwatch.monitor.files.job import Job, Request
from hcwatch.monitor.files.scorecard import Score, Scorecard
from hcwatch.monitor.files.source import reading, without_breaches
from hcwatch.monitor.saved.archive import write_state
from hcwatch.monitor.state import MonitorState
from hcwatch.reading.batches import Batch
from hcwatch.reading.sheets import Sheet

_SECONDS_TO_WAIT = 20


@contextmanager
def alone_with(state: Path | None, warn: Callable[[str], None]) -> Iterator[None]:
    """A second run waits for the first, and then finds only the rows that came since."""
    if state is None:
        yield
        return
    with locked(state.with_name(f"{state.name}.lock"), _SECONDS_TO_WAIT) as outcome:
        if outcome is Lock.BUSY:
            raise InputError(f"another run is using {state}, and still is after {_SECONDS_TO_WAIT} s. Try again later.")
        if outcome is Lock.UNWRITABLE:
            raise InputError(f"cannot write in {state.parent}, the folder of --state.")
        if outcome is Lock.UNSUPPORTED:
            warn("This file system has no locks, so two runs at once may both report an alarm.")
        else:
            remove_partials_of(state)
        yield


class FileRun:
    """`batches` are the sheet's rows that are to be watched."""

    def __init__(
        self,
        request: Request,
        state: MonitorState,
        job: Job,
        sheet: Sheet,
        batches: Iterator[Batch],
        progress: Progress,
    ) -> None:
        self.state, self.job, self.sheet = state, job, sheet
        self._request, self._engine, self._batches, self._progress = request, Engine(state), batches, progress
        self._has_unsaved_rows = self._all_taken = self._is_stopped = False
        names, unwatched = state.columns.all_names, set(state.columns.declared.unwatched)
        if excluded := [name for name in names if not job.layout.admits(name) and name not in unwatched]:
            self._engine.exclude(excluded, progress)
            self._has_unsaved_rows = True
        self._scorecard = Scorecard(request.incidents, state) if request.incidents else None

    def enter(self, batch: Batch) -> None:
        """Rows that are not to be read again."""
        if self._request.state:
            self.job.rows_read.add(batch, self.sheet.names)
            self._has_unsaved_rows = True

    def next_batch(self) -> Batch | None:
        with reading(self._request.file):
            if self._is_stopped:
                self.sheet.skips.stop_if_due()
            batch = next(self._batches, None)
        self._all_taken = batch is None
        return batch

    def _in_the_states_columns(self, values: np.ndarray) -> np.ndarray:
        """Streams that are new to the state become its columns."""
        names, state = self.sheet.names[: values.shape[1]], self.state
        known = state.columns.index.keys() | set(state.ignored or [])
        self._engine.add_columns([name for name in names if name not in known])
        if names == state.columns.all_names:
            return values
        index, matrix = state.columns.index, np.full((len(values), len(state.columns.all_names)), np.nan)
        used = [k for k, name in enumerate(names) if name in index]
        matrix[:, [index[names[k]] for k in used]] = values[:, used]
        return matrix

    def watch(self, batch: Batch, observe: Observer | None) -> list[Alarm]:
        trace, clock = self.job.trace, self.sheet.clock

        def observe_both(step: WatchedRows) -> None:
            if trace:
                trace.add(step, self.state)
            if observe:
                observe(step)

        sound = without_breaches(batch, self.sheet, self.state.columns.declared)
        self._is_stopped = len(sound.times) < len(batch.times)
        times = [*map(clock.spell, sound.times)] if clock else sound.times
        observer = observe_both if trace or observe else None
        with reading(self._request.file):
            if self._scorecard:
                self._scorecard.note_rows(sound.times)
            matrix = self._in_the_states_columns(sound.values)
            alarms = self._engine.watch(matrix, times, observer, self._progress)
        if self._scorecard:
            self._scorecard.note_alarms(alarms, self.state.columns.all_names, matrix, times)
        self.enter(batch.part(0, len(times)))
        return alarms

    def score(self) -> Score | None:
        """Of this run's rows, if incidents are known."""
        return self._scorecard.score(self._progress) if self._scorecard and self._scorecard.has_rows else None

    def refuse_many_bad_rows(self) -> None:
        with reading(self._request.file):
            self.sheet.skips.refuse_many()

    def save(self) -> None:
        """Call it between batches, once their alarms are out."""
        if self._request.state is None:
            return
        place = self.sheet.place(self.state.gone, self._all_taken)
        has_news = self._all_taken or not self.sheet.is_file or self.sheet.skips.stop_line < np.inf
        if self._has_unsaved_rows or (has_news and repr(place) != repr(self.job.place)):
            self.job.place, self._has_unsaved_rows = copy.deepcopy(place), False
            write_state(self._request.state, self._engine.state_to_save(), self.job)
