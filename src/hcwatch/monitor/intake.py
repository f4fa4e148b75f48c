"""Rows that are passed from Python, as the matrix of all columns that the engine takes."""

import itertools
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hcwatch.errors import InputError, listed
from hcwatch.monitor.engine import Engine
from hcwatch.monitor.rows.gathering import Gathering, slots_in
from hcwatch.monitor.rows.kinds import Declared
from hcwatch.monitor.rows.matrices import Training, as_matrix, names_in, stamps_of, times_in
from hcwatch.monitor.state import MonitorState
from hcwatch.reading.lengths import Length
from hcwatch.reading.names import positions

_NO_WAIT = Length(0, in_seconds=False)


def _sound(matrix: np.ndarray, names: list[str], declared: Declared, first_row: int, strict: bool) -> np.ndarray:
    if strict:
        declared.require_sound(matrix, names, first_row)
        return matrix
    sound, breaches = declared.without_breaches(matrix, names)
    for row, column, rule in breaches[:1]:
        more = f" So were {len(breaches) - 1:,} more." * (len(breaches) > 1)
        where = f"{names[column]!r} is {matrix[row, column]:g} in row {first_row + row}"
        warnings.warn(f"Skipped a cell: {where}; {rule}.{more}", stacklevel=5)
    return sound


def training_rows(
    table: Training, declared: Declared, every: Length | None, wait: Length, zone: str | None, strict: bool
) -> tuple[Training, Gathering | None]:
    """Also how later rows are to be gathered, if they are."""
    table = table._replace(matrix=_sound(table.matrix, table.names, declared, 0, strict))
    slots = slots_in(table.matrix, table.times, every)
    if slots is None:
        return table, Gathering(None, wait, zone) if wait.length else None
    gathering = Gathering(slots, _NO_WAIT, zone)
    matrix, times = gathering.ready(table.matrix, table.times, table.names, [], strict, is_last=True)
    return table._replace(matrix=matrix, times=times), replace(gathering, wait=wait)


def _numbers_in(rows: Any, label: str) -> np.ndarray | None:
    """None for a column of anything else."""
    try:
        column = np.ravel(as_matrix(rows, [label], ""))
    except InputError:
        return None
    return column


def _as_columns(rows: Any) -> Any:
    """Mappings for each row, which need not have the same keys, as one mapping."""
    if not (isinstance(rows, list | tuple) and rows and all(isinstance(row, Mapping) for row in rows)):
        return rows
    return {key: [row.get(key) for row in rows] for key in dict.fromkeys(itertools.chain(*rows))}


def _labelled(state: MonitorState, rows: Any, labels: list[str]) -> tuple[np.ndarray, list[str], list[str]]:
    """The matrix, the new streams on its right, and the labels that are no streams.

    A column that the first row has and training had not was left out on purpose. One that the first row lacks is a
    mistake. After that, streams come and go.
    """
    index, is_first = state.columns.index, state.ignored is None
    ignored, new = list(state.ignored or []), list[str]()
    for label in (each for each in labels if each not in index and each not in ignored):
        column = _numbers_in(rows, label)
        (ignored if column is None or (is_first and not np.isnan(column[:1]).all()) else new).append(label)
    names = state.columns.all_names + new
    present = [name for name in names if name in set(labels)] if not set(labels) >= set(names) else names
    if len(present) < len(names):
        absent = [state.columns.all_names[k] for k in state.active if state.columns.all_names[k] not in present]
        if not present or (absent and state.watch.rows_seen == 0 and state.strict and state.gathering is None):
            positions(absent or names, labels, "the data")
        if absent and state.gathering is None:
            warnings.warn(f"The data lacks the columns {listed(absent)}, so they count as missing.", stacklevel=5)
    given = as_matrix(rows, present, "the data").reshape(-1, len(present))
    if len(present) == len(names):
        return given, new, ignored
    matrix = np.full((len(given), len(names)), np.nan)
    matrix[:, positions(present, names, "the data")] = given
    return matrix, new, ignored


def _unlabelled(state: MonitorState, rows: Any) -> np.ndarray:
    width, matrix = len(state.columns.all_names), as_matrix(rows, None, "the data")
    if matrix.ndim < 2:
        matrix = matrix.reshape(-1, width) if width == 1 or not matrix.size else matrix.reshape(1, -1)
    if matrix.shape[1] != width:
        raise InputError(f"a row has {matrix.shape[1]} values, and the training data had {width}.")
    return matrix


def later_rows(engine: Engine, rows: Any, times: Any) -> tuple[np.ndarray, list[Any]]:
    """The rows to watch now, and their times. If the rows are refused, the monitor stays as it was."""
    state, new, ignored = engine.state, list[str](), engine.state.ignored
    times = times_in(rows) if times is None else times
    if getattr(rows, "ndim", 0) == 1 and times is getattr(rows, "index", False):
        rows = rows.to_frame()  # of one stream
    if state.columns.named and (labels := names_in(rows := _as_columns(rows))) is not None:
        matrix, new, ignored = _labelled(state, rows, labels)
    else:
        matrix = _unlabelled(state, rows)
    names, stamps = state.columns.all_names + new, stamps_of(times, len(matrix))
    matrix = _sound(matrix, names, state.columns.declared, state.watch.history.next_row, state.strict)
    if len(matrix):
        if state.gathering:
            matrix, stamps = state.gathering.ready(matrix, stamps, names, state.gone + new, state.strict)
        engine.add_columns(new)
        state.ignored = ignored
    return matrix, stamps
