"""Parquet files that are versioned, checksummed and written atomically."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from hcwatch.errors import InputError
from hcwatch.files import atomic

FORMAT_VERSION = 1
Columns = dict[str, np.ndarray]


def require_known_format(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, from a later hcwatch. Upgrade to read it.")


def write_parquet(path: Path, table: pa.Table, **metadata: Any) -> None:
    """With the metadata as JSON in the footer."""
    footer = {"hcwatch_format": str(FORMAT_VERSION), "hcwatch": json.dumps(metadata)}
    with atomic(path) as partial, partial.open("wb") as sink:
        table = table.replace_schema_metadata(footer)
        pq.write_table(table, sink, compression="zstd", write_page_checksum=True)


@contextmanager
def _opened(path: Path) -> Iterator[pq.ParquetFile]:
    try:
        with path.open("rb") as source:
            file = pq.ParquetFile(source, page_checksum_verification=True, pre_buffer=False)
            require_known_format(path, int((file.metadata.metadata or {})[b"hcwatch_format"]))
            yield file
    except FileNotFoundError:
        raise InputError(f"{path} is missing. Run again to rebuild it.") from None
    except PermissionError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    except (pa.ArrowException, OSError, KeyError, json.JSONDecodeError, UnicodeError):
        raise InputError(f"{path} is truncated or damaged. Delete it and run again to rebuild it.") from None


def read_metadata(path: Path) -> Any:
    """What `write_parquet` put in the footer."""
    with _opened(path) as file:
        return json.loads(file.metadata.metadata[b"hcwatch"])


def read_parquet(path: Path) -> pa.Table:
    with _opened(path) as file:
        return file.read(use_threads=False)


def read_columns(path: Path) -> Columns:
    table = read_parquet(path)
    return {name: np.from_dlpack(table[name].combine_chunks()) for name in table.column_names}


def table_from(columns: Columns) -> pa.Table:
    """Straight from the buffers, since pyarrow's own conversion imports pandas, which takes longer than a small job."""
    arrays = [
        pa.Array.from_buffers(pa.from_numpy_dtype(each.dtype), len(each), [None, pa.py_buffer(each)])
        for each in map(np.ascontiguousarray, columns.values())
    ]
    return pa.Table.from_arrays(arrays, list(columns))
