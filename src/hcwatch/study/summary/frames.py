"""Between rows and data frames."""

import operator
import typing
from collections.abc import Iterator, Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from hcwatch.study.config.values import spelt
from hcwatch.study.summary.rows import NamedValues, ParameterColumns, Row

if TYPE_CHECKING:
    import polars as pl

R = TypeVar("R")
_PLAIN_TYPES = (str, int, float, bool, NamedValues)


class _Column(NamedTuple):
    name: str
    attribute: str  # dotted, for a field of a field
    type: type
    place: int


@cache
def _field_types(row_class: Any) -> dict[str, Any]:
    hints = typing.get_type_hints(row_class, include_extras=True)
    return {field.name: hints[field.name] for field in fields(row_class)}


def _columns(row_class: Any, prefix: str = "", least_place: int = 0) -> Iterator[_Column]:
    for field in fields(row_class):
        name, hint = field.name, _field_types(row_class)[field.name]
        place = max(least_place, field.metadata.get("place", 0))
        if is_dataclass(hint):
            yield from _columns(hint, f"{prefix}{name}.", place)
        else:
            # The plain type in `float`, `float | None` or `Reals`.
            plain = next(each for each in (hint, *typing.get_args(hint)) if each in _PLAIN_TYPES)
            yield _Column(name, prefix + name, plain, place)


def _series(name: str, values: list[Any], plain_type: type, sizes: list[int]) -> "pl.Series":
    import polars as pl

    dtype = {str: pl.String, int: pl.Int64, float: pl.Float64, bool: pl.Boolean}[plain_type]
    if any(isinstance(value, np.ndarray) for value in values):
        spread = [np.broadcast_to(value, size) for value, size in zip(values, sizes, strict=True)]
        series = pl.Series(name, np.concatenate(spread))
    else:
        plain = [value.item() if isinstance(value, np.generic) else value for value in values]
        series = pl.Series(name, plain, dtype).gather(np.repeat(np.arange(len(values)), sizes))
    if series.dtype.is_float():
        series = series.fill_nan(None)
    return series.cast(dtype)


def _in_one_type(values: list[Any]) -> tuple[list[Any], type]:
    """Whole numbers beside others become real, and any other mixture becomes text."""
    types = {type(value) for value in values if value is not None}
    if types <= {int, float} and (float in types or any(abs(value or 0) >= 2**63 for value in values)):
        return [None if value is None else float(value) for value in values], float
    if len(types) == 1:
        return values, types.pop()
    return [None if value is None else spelt(value) for value in values], str


def frame_of(row_class: type[Row], rows: Sequence[Row]) -> "pl.DataFrame":
    """With all its columns, also if there are no rows. Of two fields of one name, the earlier gives the column."""
    import polars as pl

    sizes = [
        max((len(value) for value in vars(row).values() if isinstance(value, np.ndarray)), default=1) for row in rows
    ]
    columns: dict[str, tuple[list[Any], type]] = {}
    named: list[dict[str, Any]] = []
    for column in sorted(_columns(row_class), key=lambda column: column.place):
        values = list(map(operator.attrgetter(column.attribute), rows))
        if column.type is NamedValues:
            named = list(map(dict, values))
        else:
            columns.setdefault(column.name, (values, column.type))
    for key in dict.fromkeys(key for own in named for key in own):
        # It shares the column of a built-in parameter, and gives way to any other.
        name = key if key not in columns or key in ParameterColumns.__dataclass_fields__ else f"parameter_{key}"
        others = columns[name][0] if name in columns else [None] * len(rows)
        columns[name] = _in_one_type([own.get(key, other) for own, other in zip(named, others, strict=True)])
    return pl.DataFrame([_series(name, *column, sizes) for name, column in columns.items()])


def _field_from(name: str, hint: Any, values: dict[str, Any]) -> Any:
    if hint is NamedValues:
        return NamedValues()
    return _row_from(hint, values) if is_dataclass(hint) else values[name]


def _row_from(row_class: Any, values: dict[str, Any]) -> Any:
    return row_class(**{name: _field_from(name, hint, values) for name, hint in _field_types(row_class).items()})


def rows_in(frame: "pl.DataFrame", row_class: type[R]) -> list[R]:
    """The frame's rows as that dataclass, one for each; a null is None. Other columns are left out."""
    return [_row_from(row_class, values) for values in frame.iter_rows(named=True)]
