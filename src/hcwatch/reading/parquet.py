"""A Parquet file as chunks of rows."""

from collections.abc import Iterator
from typing import IO, Any

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from hcwatch.errors import InputError
from hcwatch.reading.delimited import TextLine

_CELLS_A_CHUNK = 10**5
_DAMAGE = (pa.ArrowException, OSError, UnicodeError, pl.exceptions.PolarsError, pl.exceptions.PanicException)


def _damaged(error: BaseException) -> InputError:
    return InputError(f"this Parquet file is truncated or damaged: {error}")


def _chunks(file: IO[bytes], table: Any, names: list[str]) -> Iterator[list[TextLine]]:
    count, size = 0, max(_CELLS_A_CHUNK // max(len(names), 1), 100)
    try:
        with file:
            for batch in table.iter_batches(size, use_threads=False):
                rows = pl.DataFrame(batch.select(names)).rows()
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
    names = [
        each.name for each in fields if not (each.name.startswith("__index_level_") and pa.types.is_integer(each.type))
    ]
    if len(set(names)) < len(names):
        raise InputError("it has more than one column of the same name.")
    return names, _chunks(file, table, names)
