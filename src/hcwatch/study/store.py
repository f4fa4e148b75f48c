"""Stored Parquet files: versioned, checksummed, written atomically, and each saying what it holds."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from hcwatch.errors import InputError
from hcwatch.files import atomic
from hcwatch.simulation.calibration import NullRuns, warm_up_of
from hcwatch.study.items import Item, Run, key_of

FORMAT_VERSION = 1
RULES = ("pvalue_table", "simulate_null", "calibrate", "validate", "simulate_alternative", "evaluate_baselines")
Segment = tuple[str, int, int]  # a job's path under the results folder, and a range of trials in it
Columns = dict[str, np.ndarray]


def job_path(rule: str, job: str) -> str:
    return f"store/{rule}/{job}.parquet"


def spec_path(results: Path, job: str) -> Path:
    return results / "store" / "specs" / f"{job}.json"


def write_parquet(path: Path, table: pa.Table, **metadata: Any) -> None:
    footer = {"hcwatch_format": str(FORMAT_VERSION), "hcwatch": json.dumps(metadata)}
    with atomic(path) as partial, partial.open("wb") as sink:
        table = table.replace_schema_metadata(footer)
        pq.write_table(table, sink, compression="zstd", write_page_checksum=True)


@contextmanager
def _opened(path: Path) -> Iterator[pq.ParquetFile]:
    try:
        with path.open("rb") as source:
            file = pq.ParquetFile(source, page_checksum_verification=True, pre_buffer=False)
            version = int((file.metadata.metadata or {})[b"hcwatch_format"])
            if version > FORMAT_VERSION:
                raise InputError(f"{path} has format {version}, from a later hcwatch. Upgrade to read it.")
            yield file
    except FileNotFoundError:
        raise InputError(f"{path} is missing. Run again to rebuild it.") from None
    except PermissionError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    except (pa.ArrowException, OSError, KeyError):
        raise InputError(f"{path} is truncated or damaged. Delete it and run again to rebuild it.") from None


def read_metadata(path: Path) -> dict[str, Any]:
    with _opened(path) as file:
        return json.loads(file.metadata.metadata[b"hcwatch"])


def read_parquet(path: Path) -> pa.Table:
    with _opened(path) as file:
        return file.read(use_threads=False)


def finished_jobs(results: Path) -> dict[str, dict[str, Any]]:
    """The spec of every stored job, by its path."""
    paths = (path for rule in RULES for path in sorted((results / "store" / rule).glob("[0-9a-f]*.parquet")))
    return {path.relative_to(results).as_posix(): read_metadata(path)["spec"] for path in paths}


def table_from(columns: Columns) -> pa.Table:
    """Straight from the buffers, since pyarrow's own conversion imports pandas, which takes longer than a small job."""
    arrays = [
        pa.Array.from_buffers(pa.from_numpy_dtype(each.dtype), len(each), [None, pa.py_buffer(each)])
        for each in map(np.ascontiguousarray, columns.values())
    ]
    return pa.Table.from_arrays(arrays, list(columns))


class Reader:
    """Items by their keys, from the segments that the plan chose."""

    def __init__(self, results: Path, sources: dict[str, list[Segment]]) -> None:
        self._results, self._sources = results, sources
        self._file = lru_cache(maxsize=4)(self._load)

    def _load(self, path: str) -> tuple[Columns, dict[str, Any]]:
        table = read_parquet(self._results / path)
        columns = {name: np.from_dlpack(table[name].combine_chunks()) for name in table.column_names}
        return columns, read_metadata(self._results / path)

    def read(self, item: Item, n_trials: int = 1) -> Columns:
        """In the order of trials, however they were split into jobs."""
        key, pieces = key_of(item), []
        for path, first, last in self._sources[key]:
            if first >= n_trials:
                break
            columns, metadata = self._file(path)
            parts = enumerate(metadata["spec"]["parts"])
            index = next(k for k, part in parts if part["key"] == key and part["first"] <= first < part["last"])
            trial = columns["trial"]
            rows = (columns["part"] == index) & (trial >= first) & (trial < min(last, n_trials))
            pieces.append({name: column[rows] for name, column in columns.items()})
        shared = [name for name in pieces[0] if all(name in piece for piece in pieces)]
        return {name: np.concatenate([piece[name] for piece in pieces]) for name in shared}

    def note(self, item: Item) -> str:
        return self._file(self._sources[key_of(item)][0][0])[1]["notes"].get(key_of(item), "")

    def records(self, run: Run, n_trials: int) -> NullRuns:
        columns = self.read(run, n_trials)
        records = (columns[name] for name in ("trial", "component", "time", "value"))
        return NullRuns(n_trials, run.last_time, warm_up_of(run.procedure), *records)
