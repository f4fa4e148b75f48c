"""Between rows and data frames."""

import operator
import typing
from collections.abc import Iterator, Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from hcwatch.study.summary.rows import Row

if TYPE_CHECKING:
    import polars as pl

R = TypeVar("R")


class _Column(NamedTuple):
    name: str
    attribute: str  # dotted, for a field of a field
    type: type


@cache
def _field_types(row_class: Any) -> dict[str, Any]:
    hints = typing.get_type_hints(row_class, include_extras=True)
    return {field.name: hints[field.name] for field in fields(row_class)}


def _columns(row_class: Any, prefix: str = "") -> Iterator[_Column]:
    for name, hint in _field_types(row_class).items():
        if is_dataclass(hint):
            yield from _columns(hint, f"{prefix}{name}.")
        else:
            # The plain type in `float`, `float | None` or `Reals`.
            plain = next(each for each in (hint, *typing.get_args(hint)) if each in (str, int, float, bool))
            yield _Column(name, prefix + name, plain)


def frame_of(row_class: type[Row], rows: Sequence[Row]) -> "pl.DataFrame":
    """With all its columns, also if there are no rows."""
    import polars as pl

    dtypes = {str: pl.String, int: pl.Int64, float: pl.Float64, bool: pl.Boolean}
    sizes = [
        max((len(value) for value in vars(row).values() if isinstance(value, np.ndarray)), default=1) for row in rows
    ]
    all_series = []
    for column in _columns(row_class):
        values, dtype = list(map(operator.attrgetter(column.attribute), rows)), dtypes[column.type]
        if any(isinstance(value, np.ndarray) for value in values):
            spread = [np.broadcast_to(value, size) for value, size in zip(values, sizes, strict=True)]
            series = pl.Series(column.name, np.concatenate(spread))
        else:
            plain = [value.item() if isinstance(value, np.generic) else value for value in values]
            series = pl.Series(column.name, plain, dtype).gather(np.repeat(np.arange(len(rows)), sizes))
        if series.dtype.is_float():
            series = series.fill_nan(None)
        all_series.append(series.cast(dtype))
    return pl.DataFrame(all_series)


def _row_from(row_class: Any, values: dict[str, Any]) -> Any:
    types = _field_types(row_class).items()
    return row_class(**{name: _row_from(hint, values) if is_dataclass(hint) else values[name] for name, hint in types})


def rows_in(frame: "pl.DataFrame", row_class: type[R]) -> list[R]:
    """The frame's rows as that dataclass, one for each; a null is None. Other columns are left out."""
    return [_row_from(row_class, values) for values in frame.iter_rows(named=True)]
