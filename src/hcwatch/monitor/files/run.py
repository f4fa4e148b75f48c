"""One run of the command: it trains or goes on from a state, takes the new rows, and saves."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from hcwatch.errors import InputError
from hcwatch.files import remove_partials_of
from hcwatch.locks import Lock, locked
from hcwatch.monitor.alarms.alarm import Alarm
from hcwatch.monitor.engine import Engine, WatchedRows
from hcwatch.monitor.files.job import Job, Request
from hcwatch.monitor.files.source import reading
from hcwatch.monitor.saved.archive import write_state
from hcwatch.monitor.training import MonitorState
from hcwatch.reading.batches import Batch
from hcwatch.reading.names import positions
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


def used_names(state: MonitorState) -> list[str]:
    """The other columns had too few values in training, and are not read again."""
    constant = state.constants.streams if state.constants else np.zeros(0, int)
    return [state.columns.all_names[k] for k in np.union1d(state.columns.watched, constant)]


class FileRun:
    """`batches` are the sheet's rows that are to be watched."""

    def __init__(self, request: Request, state: MonitorState, job: Job, sheet: Sheet, batches: Iterator[Batch]) -> None:
        self.state, self.job, self.sheet = state, job, sheet
        self._request, self._engine, self._batches = request, Engine(state), batches
        self._used_names = used_names(state)
        self._used_in_sheet = positions(self._used_names, sheet.names, "it")
        self._sheet_in_state = positions(sheet.names, state.columns.all_names, "the state")
        self._has_unsaved_rows = self._all_taken = False

    def enter(self, batch: Batch) -> None:
        """Rows that are not to be read again."""
        if self._request.state:
            self.job.rows_read.add(Batch(batch.times, batch.values[:, self._used_in_sheet]))
            self._has_unsaved_rows = True

    def next_batch(self) -> Batch | None:
        with reading(self._request.file):
            batch = next(self._batches, None)
        self._all_taken = batch is None
        return batch

    def watch(self, batch: Batch, observe: Callable[[WatchedRows], None] | None) -> list[Alarm]:
        trace, clock = self.job.trace, self.sheet.clock

        def observe_both(step: WatchedRows) -> None:
            if trace:
                trace.add(step, self.state)
            if observe:
                observe(step)

        values = np.full((len(batch.times), len(self.state.columns.all_names)), np.nan)
        values[:, self._sheet_in_state] = batch.values
        times = [*map(clock.spell, batch.times)] if clock else None
        with reading(self._request.file):
            alarms = self._engine.watch(values, times, observe_both if trace or observe else None)
        self.enter(batch)
        return alarms

    def save(self) -> None:
        """Call it between batches, once their alarms are out."""
        if self._request.state is None:
            return
        place = self.sheet.place(self._used_names, self._all_taken)
        if self._has_unsaved_rows or (self._all_taken and repr(place) != repr(self.job.place)):
            self.job.place, self._has_unsaved_rows = place, False
            write_state(self._request.state, self._engine.state_to_save(), self.job)
