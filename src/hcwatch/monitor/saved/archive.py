"""A monitor's saved state: a NumPy .npz archive of plain arrays.

The member `header` is JSON with the format's version and the state's fields by name. In place of each array it has
that array's name in the archive, which is its path, such as `state.watch.model.views.0.behaviour.size`. A field that
an earlier format lacks takes its default. The header's `checksum` covers the rest of it, and the arrays.
"""

import functools
import json
import operator
import zlib
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict

from hcwatch.errors import InputError
from hcwatch.files import atomic
from hcwatch.monitor.files.job import Job
from hcwatch.monitor.saved.format_1 import from_format_1
from hcwatch.monitor.saved.format_4 import name_the_chains_state, with_todays_names
from hcwatch.monitor.saved.format_5 import complete, with_todays_job
from hcwatch.monitor.saved.format_6 import complete_for_incidents, with_todays_episodes
from hcwatch.monitor.state import MonitorState
from hcwatch.monitor.turnover.splicing import spliced_watch

FORMAT_VERSION = 8
_FIRST_WITH_A_CHECKSUM, _FIRST_WITH_INCIDENTS = 6, 7


class Saved(BaseModel):
    model_config = ConfigDict(arbitrary_types_allowed=True, defer_build=True)

    state: MonitorState
    job: Job | None = None  # what the command keeps between its runs


def _encoded(value: Any, path: str, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.ndarray):
        arrays[path] = value
        return path
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, dict) or hasattr(value, "_asdict"):
        named = value if isinstance(value, dict) else value._asdict()
        return {name: _encoded(item, f"{path}.{name}", arrays) for name, item in named.items()}
    if isinstance(value, list):
        return [_encoded(item, f"{path}.{index}", arrays) for index, item in enumerate(value)]
    return value


def _put_arrays_in(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    for path, array in arrays.items():
        *parents, last = (int(part) if part.isdigit() else part for part in path.split("."))
        functools.reduce(operator.getitem, parents, header)[last] = array  # type: ignore[index, arg-type]


def _checksum(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> int:
    """Kernels trust the arrays' shapes, so an edited state must not reach them."""
    shapes = sorted((path, array.dtype.str, array.shape) for path, array in arrays.items())
    checksum = zlib.crc32(json.dumps([header["state"], header["job"], shapes]).encode())
    for path in sorted(arrays):
        checksum = zlib.crc32(np.ascontiguousarray(arrays[path]).reshape(-1).view(np.uint8).data, checksum)
    return checksum


def _migrated(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Saved:
    if header["format"] == 1:
        return Saved(state=from_format_1(header, arrays))
    _put_arrays_in(header, arrays)
    if header["format"] == 5:
        return Saved.model_validate(with_todays_episodes(with_todays_job(header)))
    saved = Saved.model_validate(with_todays_episodes(with_todays_job(with_todays_names(header))))
    watch = header["state"]["watch"]
    name_the_chains_state(saved.state.watch, watch["statistics"], watch["detector"], watch["rows_combined"])
    return saved


def _decoded(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Saved:
    if header["format"] < _FIRST_WITH_A_CHECKSUM:
        saved = _migrated(header, arrays)
        complete(saved.state, saved.job)
        complete_for_incidents(saved.state)
        # It has no checksum. Taking all its streams fails if an array lacks some.
        spliced_watch(saved.state.watch, np.arange(len(saved.state.columns.names)), None)
        return saved
    if header["checksum"] != _checksum(header, arrays):
        raise ValueError
    _put_arrays_in(header, arrays)
    if header["format"] >= _FIRST_WITH_INCIDENTS:
        return Saved.model_validate(header)
    saved = Saved.model_validate(with_todays_episodes(header))
    complete_for_incidents(saved.state)
    return saved


def write_state(path: Path, state: MonitorState, job: Job | None = None) -> None:
    arrays: dict[str, Any] = {}
    header = {"format": FORMAT_VERSION, "state": _encoded(state, "state", arrays), "job": _encoded(job, "job", arrays)}
    text = json.dumps(header | {"checksum": _checksum(header, arrays)})
    try:
        with atomic(path) as partial, partial.open("wb") as file:
            np.savez_compressed(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)
    except OSError as error:
        reason = f"cannot save the state, which stays as it was: {error.strerror or error}"
        raise OSError(error.errno, reason, str(path)) from None


def read_state(path: Path) -> Saved:
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    try:
        with file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays.pop("header").tobytes())
        if not header["format"] > FORMAT_VERSION:
            return _decoded(header, arrays)
    except Exception:  # zipfile and NumPy raise a dozen kinds for damaged bytes
        raise InputError(f"{path} is damaged, or is not a saved monitor. Restore it, or train anew.") from None
    raise InputError(f"{path} has format {header['format']}, from a later hcwatch. Upgrade to read it.")
