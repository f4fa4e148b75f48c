"""A whole table as a matrix of standardised streams."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from hcwatch.errors import InputError, listed, printable
from hcwatch.reading.layout import Layout
from hcwatch.reading.sheets import Sheet

MIN_ROWS = 50
MAX_VALUES = 25_000_000
MAX_MEGABYTES = 500


@dataclass(frozen=True)
class Recording:
    values: np.ndarray  # rows by streams; each stream has mean 0 and variance 1
    digest: str  # of the numbers as they were read
    notes: tuple[str, ...]


def rows_of(sheet: Sheet, least: int) -> tuple[np.ndarray, list[Any]]:
    """All its values, with NaN for those that are missing, and its time stamps."""
    batches, times, size = [], [], 0
    for batch in sheet.batches:
        batches.append(batch.values)
        times += batch.times
        size += batch.values.size
        if size > MAX_VALUES:
            raise InputError(f"it has over {MAX_VALUES:,} values, the limit. Give fewer rows, or choose columns.")
    if len(times) < least:
        raise InputError(f"it has {len(times)} rows, and at least {least} are needed.")
    width = len(sheet.names)  # which grows as a long table's streams appear
    values = np.vstack([np.pad(each, [(0, 0), (0, width - each.shape[1])], constant_values=np.nan) for each in batches])
    values[~np.isfinite(values)] = np.nan
    return values, times


def _standardise(values: np.ndarray) -> np.ndarray:
    """A missing value becomes its stream's mean."""
    values /= np.fmax.reduce(np.abs(values))  # so that no square overflows
    values -= np.nanmean(values, axis=0)
    np.nan_to_num(values, copy=False)
    values /= values.std(axis=0)
    return values.astype(np.float32)


@lru_cache(maxsize=4)
def _read(path: str, layout: Layout, version_of_the_file: tuple[int, ...]) -> Recording:
    sheet = Sheet(path, layout, MIN_ROWS)
    (values, _), notes = rows_of(sheet, MIN_ROWS), sheet.notes
    high, low = np.fmax.reduce(values), np.fmin.reduce(values)
    usable = (high - low > 1e-14 * np.abs(high)) & (np.isfinite(values).sum(axis=0) >= MIN_ROWS)
    if not usable.all():
        left_out = listed(np.array(sheet.names)[~usable])
        notes.append(f"Left out, as they are constant or have under {MIN_ROWS} values: {left_out}.")
    values = np.ascontiguousarray(values[:, usable])
    if missing := np.count_nonzero(np.isnan(values)):
        notes.append(f"{missing:,} of its {values.size:,} values are missing, and are replaced by their stream's mean.")
    hashed = hashlib.sha256(repr(values.shape).encode())
    hashed.update(values.ravel().data)
    return Recording(_standardise(values), hashed.hexdigest()[:20], tuple(map(with_config_keys, notes)))


def with_config_keys(message: str) -> str:
    """The reader speaks of options such as --time-column, which a config spells time_column."""
    return re.sub(r"(?<= )--([a-z-]+)", lambda option: option[1].replace("-", "_"), message)


@contextmanager
def opened(path: str) -> Iterator[tuple[int, ...]]:
    """It gives what tells this version of the file from others, and puts the file's name before an error."""
    try:
        status = Path(path).stat()
        if not Path(path).is_file():
            raise InputError("it is not a file.")
        if status.st_size > MAX_MEGABYTES * 2**20:
            raise InputError(f"it is larger than the limit of {MAX_MEGABYTES} MB.")
        yield status.st_size, status.st_mtime_ns, status.st_ctime_ns
    except InputError as error:
        raise InputError(with_config_keys(f"{printable(path)}: {error}")) from None
    except OSError as error:
        raise InputError(f"cannot read {printable(path)}: {error.strerror}.") from None


def read_recording(path: str, layout: Layout) -> Recording:
    """It is read again only if the file has changed."""
    with opened(path) as version:
        return _read(str(Path(path).absolute()), layout, version)
