"""Rows from lists, NumPy, polars and pandas as one matrix of floats, and their time stamps."""

from collections.abc import Mapping
from datetime import date, datetime
from typing import Any

import numpy as np

from hcwatch.errors import InputError
from hcwatch.reading.names import positions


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


def dates_in(data: Any) -> Any:
    """A pandas frame's index, if that is of dates."""
    return data.index if hasattr(data, "iloc") and data.index.dtype.kind == "M" else None
