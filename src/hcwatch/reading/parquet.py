"""A Parquet file as chunks of rows."""

import json
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, tzinfo
from typing import IO, Any

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from hcwatch.errors import InputError
from hcwatch.reading.clock import with_a_fixed_offset
from hcwatch.reading.delimited import TextLine
from hcwatch.reading.zones import zone_named

_CELLS_A_CHUNK = 10**5
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAMAGE = (pa.ArrowException, OSError, UnicodeError, pl.exceptions.PolarsError, pl.exceptions.PanicException)


def _damaged(error: BaseException) -> InputError:
    return InputError(f"this Parquet file is truncated or damaged: {error}")


def _in_zone(microseconds: int | None, zone: tzinfo) -> datetime | str | None:
    try:
        return None if microseconds is None else (_EPOCH + timedelta(microseconds=microseconds)).astimezone(zone)
    except OverflowError:
        return "beyond the year 9999"


def _period_frequency(field: pa.Field) -> str | None:
    """Pandas stores periods as counts. Their type is an extension only once pandas has registered it."""
    if getattr(field.type, "extension_name", None) == "pandas.period":
        return field.type.freq
    metadata = field.metadata or {}
    is_period = metadata.get(b"ARROW:extension:name") == b"pandas.period"
    return json.loads(metadata[b"ARROW:extension:metadata"])["freq"] if is_period else None


def _cells(column: pa.Array, field: pa.Field) -> list[Any]:
    """Polars gives plain Python values fastest, but refuses some offsets and the last dates."""
    if frequency := _period_frequency(field):
        import pandas as pd

        counts = getattr(column, "storage", column).fill_null(pd.NaT.value).to_numpy()
        starts = pd.PeriodIndex.from_ordinals(counts, freq=frequency).to_timestamp()
        return [None if each is pd.NaT else each.to_pydatetime() for each in starts]
    if not pa.types.is_timestamp(field.type):
        return pl.Series(column).to_list()
    counts = column.cast(pa.timestamp("us", field.type.tz), safe=False).cast(pa.int64()).to_pylist()
    stamps = {each: _in_zone(each, zone_named(field.type.tz or "UTC")) for each in set(counts)}
    if not field.type.tz:
        stamps = {
            key: each.replace(tzinfo=None) if isinstance(each, datetime) else each for key, each in stamps.items()
        }
    else:
        stamps = {
            key: with_a_fixed_offset(each) if isinstance(each, datetime) else each for key, each in stamps.items()
        }
    return [stamps[each] for each in counts]


def _chunks(file: IO[bytes], table: Any, names: list[str]) -> Iterator[list[TextLine]]:
    count, size = 0, max(_CELLS_A_CHUNK // max(len(names), 1), 100)
    try:
        with file:
            for batch in table.iter_batches(size, use_threads=False):
                rows = list(zip(*(_cells(batch[name], batch.field(name)) for name in names), strict=True))
                yield [TextLine(*pair) for pair in enumerate(rows, count + 1)]
                count += len(rows)
    except _DAMAGE as error:
        raise _damaged(error) from None


def open_parquet(file: IO[bytes]) -> tuple[list[str], Iterator[list[TextLine]]]:
    """The names, without the row labels that pandas adds, and the rows."""
    try:
        table = pq.ParquetFile(file, buffer_size=2**16, pre_buffer=False)
        fields = list(table.schema_arrow)
    except _DAMAGE as error:
        raise _damaged(error) from None
    labels = [each for each in fields if each.name.startswith("__index_level_") and not _period_frequency(each)]
    names = [each.name for each in fields if not (each in labels and pa.types.is_integer(each.type))]
    if len(set(names)) < len(names):
        raise InputError("it has more than one column of the same name.")
    return names, _chunks(file, table, names)
