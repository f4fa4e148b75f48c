"""A recording's training rows and watched rows as they were measured, from one file or two."""

import hashlib
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from hcwatch.errors import InputError, listed, printable
from hcwatch.reading.layout import Layout, find, plain_name
from hcwatch.reading.recording import MIN_ROWS, opened, rows_of, with_config_keys
from hcwatch.reading.sheets import Sheet

LEAST_TRAINING = 20


@dataclass(frozen=True)
class RecordedRows:
    """Both matrices have the same columns, and NaN where a value is missing. Time stamps are None if there are none."""

    training: np.ndarray
    watched: np.ndarray
    training_times: list[Any] | None = None
    watched_times: list[Any] | None = None
    first_row: int = 0  # the number of the first watched row in its file
    labelled: np.ndarray | None = None  # the first and the last row of each incident that the file itself marks
    notes: list[str] = field(default_factory=list)

    @property
    def digest(self) -> str:
        """Of all that a procedure is given."""
        stamps = [[*map(str, times or ())] for times in (self.training_times, self.watched_times)]
        hashed = hashlib.sha256(repr((self.training.shape, self.watched.shape, stamps)).encode())
        for rows in (self.training, self.watched):
            hashed.update(np.ascontiguousarray(rows).data)
        return hashed.hexdigest()[:20]


class _File(NamedTuple):
    names: list[str]
    values: np.ndarray
    times: list[Any] | None
    labelled: np.ndarray | None
    notes: list[str]


def _runs_of(labels: np.ndarray, name: str) -> np.ndarray:
    if (negative := np.flatnonzero(labels < 0)).size:
        found = f"{name!r} is {labels[negative[0]]:g} in row {negative[0]}"
        raise InputError(f"{found}. Labels are 0 or false in normal rows, and above 0 or true in incidents.")
    edges = np.flatnonzero(np.diff(labels > 0, prepend=False, append=False))
    return edges.reshape(-1, 2) - [0, 1]


def _read(path: str, layout: Layout, units: dict[str, str], labels: str | None, needs_labels: bool) -> _File:
    """The column of labels is no stream."""
    if labels and needs_labels:
        others = tuple(name for name in layout.exclude if name != labels)
        layout = replace(layout, columns=layout.columns and (*layout.columns, labels), exclude=others)
    with opened(path):
        sheet = Sheet(path, layout, MIN_ROWS, units=units, labels=labels)
        (values, times), names, labelled = rows_of(sheet, 1), list(sheet.names), None
        if labels and (needs_labels or plain_name(labels).casefold() in map(str.casefold, names)):
            column = find(labels, "labels", names)
            labelled = _runs_of(values[:, column], labels) if needs_labels else None
            values, names = np.delete(values, column, axis=1), names[:column] + names[column + 1 :]
        if not names:
            raise InputError("it has no stream beside its labels.")
    notes = [f"{printable(path)}: {with_config_keys(note)}" for note in sheet.notes]
    return _File(names, values, None if times[0] is None else times, labelled, notes)


def _split(whole: _File, path: str, n_training: int) -> RecordedRows:
    if n_training >= len(whole.values):
        raise InputError(f"train is {n_training:,} rows, and {printable(path)} has {len(whole.values):,}.")
    before, after = (whole.times[:n_training], whole.times[n_training:]) if whole.times else (None, None)
    training, watched = np.split(whole.values, [n_training])
    return RecordedRows(training, watched, before, after, n_training, whole.labelled, whole.notes)


def read_rows(train: str | int, watch: str, labels: str | None, layout: Layout) -> RecordedRows:
    """`train` is a file, or the number of the watched file's first rows."""
    units: dict[str, str] = {}
    if isinstance(train, int):
        return _split(_read(watch, layout, units, labels, needs_labels=True), watch, train)
    first = _read(train, layout, units, labels, needs_labels=False)
    second = _read(watch, layout, units, labels, needs_labels=True)
    if len(first.values) < LEAST_TRAINING:
        raise InputError(f"{printable(train)} has {len(first.values)} rows, and at least {LEAST_TRAINING} are needed.")
    if absent := [name for name in first.names if name not in second.names]:
        raise InputError(f"{printable(watch)} lacks these streams of {printable(train)}: {listed(absent)}.")
    if (first.times is None) != (second.times is None):
        raise InputError(f"only one of {printable(train)} and {printable(watch)} has a time column.")
    notes = first.notes + second.notes
    if extra := [name for name in second.names if name not in first.names]:
        notes.append(f"{printable(watch)}: Left out, as the training file lacks them: {listed(extra)}.")
    watched = second.values[:, [second.names.index(name) for name in first.names]]
    return RecordedRows(first.values, watched, first.times, second.times, 0, second.labelled, notes)
