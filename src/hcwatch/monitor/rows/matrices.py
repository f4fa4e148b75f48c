"""Rows from lists, NumPy, polars and pandas as one matrix of floats, and their time stamps."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime
from typing import Any, NamedTuple

import numpy as np

from hcwatch.errors import InputError
from hcwatch.monitor.rows.timeline import stamp_in
from hcwatch.reading.clock import as_date
from hcwatch.reading.names import positions, require_distinct


class Training(NamedTuple):
    matrix: np.ndarray
    names: list[str]
    named: bool  # whether the names are the user's
    times: list[Any]


def _floats(data: Any, what: str) -> np.ndarray:
    try:
        if hasattr(data, "iloc"):
            data = data.to_numpy(na_value=np.nan) if data.isna().any(axis=None) else data.to_numpy()
        array = np.asanyarray(data)
        if array.dtype.kind in "cmM":
            raise TypeError(f"its type is {array.dtype}")
        return np.ma.filled(array.astype(np.float64, copy=False), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must hold real numbers, in rows of one length: {error}") from None


def names_in(data: Any) -> list[str] | None:
    if isinstance(data, list | tuple) and data and isinstance(data[0], Mapping):
        data = data[0]
    labels = data.columns if hasattr(data, "columns") else data.keys() if hasattr(data, "keys") else None
    return None if labels is None else [str(label) for label in labels]


def as_matrix(data: Any, names: list[str] | None, what: str) -> np.ndarray:
    """With `names`, labelled data is matched to them and other columns are ignored. A vector stays a vector."""
    present = names_in(data)
    if present is not None and isinstance(data, list | tuple):
        return np.array([as_matrix(row, names or present, what) for row in data])
    if present is not None:
        order = positions(names or present, present, what)
        if hasattr(data, "iloc"):
            data = data.iloc[:, order] if data.ndim == 2 else data.iloc[order]
        elif isinstance(data, Mapping):
            columns = list(data.values())
            return _floats([columns[k] for k in order], what).T
        else:
            data = data.select([present[k] for k in order])
        for name, dtype in zip(
            names_in(data) or [], getattr(data, "dtypes", []) if len(data.shape) == 2 else [], strict=False
        ):
            if str(dtype).lower().startswith(("date", "time", "duration", "str")):
                raise InputError(f"{what} has the column {name!r} of type {dtype}; leave it out.")
    matrix = _floats(data, what)
    if matrix.ndim > 2:
        raise InputError(f"{what} has {matrix.ndim} dimensions; it must be rows by streams.")
    return matrix


def plain_scalar(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _plain_time(time: Any) -> Any:
    time = getattr(time, "start_time", time)  # of a pandas period
    if isinstance(time, np.datetime64):
        return str(time)
    if isinstance(time, datetime | date):
        return time.isoformat()
    time = plain_scalar(time)
    return time if time is None or isinstance(time, int | float | str) else str(time)


def stamps_of(times: Any, n_rows: int) -> list[Any]:
    """One for each row, as JSON can hold it."""
    stamps = [None] * n_rows if times is None else [*map(_plain_time, times if np.ndim(times) else [times])]
    if len(stamps) != n_rows:
        raise InputError(f"there are {n_rows} rows and {len(stamps)} time stamps.")
    return stamps


def _is_a_time(label: Any) -> bool:
    label = _plain_time(label)
    stamp = stamp_in(label)
    return stamp is not None and as_date(stamp) is not None and (not isinstance(label, str) or "-" in label)


def times_in(data: Any) -> Any:
    """A pandas frame's index if that holds times, or the label of one of its rows."""
    if not hasattr(data, "iloc") or not len(data):
        return None
    if _is_a_time(data.index[0]):
        return data.index
    return [data.name] if data.ndim == 1 and _is_a_time(data.name) else None


def training_table(training: Any, names: Sequence[str] | None, times: Any) -> Training:
    is_one_stream = hasattr(training, "to_frame") and hasattr(training, "iloc") and times_in(training) is not None
    training = training.to_frame() if is_one_stream else training
    given = names_in(training) if names is None else [str(name) for name in names]
    matrix = as_matrix(training, given, "the training data")
    matrix = matrix.reshape(-1, 1) if matrix.ndim < 2 else matrix
    all_names = given or [str(k) for k in range(matrix.shape[1])]
    if len(all_names) != matrix.shape[1] or not all_names:
        raise InputError(f"the training data has {matrix.shape[1]} streams, and there are {len(all_names)} names.")
    require_distinct(all_names, "the training data")
    stamps = stamps_of(times_in(training) if times is None else times, len(matrix))
    return Training(matrix, all_names, given is not None, stamps)
