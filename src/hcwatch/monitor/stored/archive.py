"""A monitor's saved state: a NumPy .npz archive of plain arrays.

The member `header` is JSON with the format's version and the state's fields by name. In place of each array it has
that array's name in the archive, which is its path, such as `state.watch.model.views.0.record.size`. A field that
an earlier format lacks takes its default.
"""

import json
import zipfile
import zlib
from dataclasses import is_dataclass
from functools import cache
from pathlib import Path
from types import UnionType
from typing import Any, NamedTuple, Union, get_args, get_origin, get_type_hints

import numpy as np

from hcwatch.errors import InputError
from hcwatch.files import atomic
from hcwatch.monitor.files.job import Job
from hcwatch.monitor.stored.format_1 import from_format_1
from hcwatch.monitor.training import State

FORMAT_VERSION = 4


class Saved(NamedTuple):
    state: State
    job: Job | None  # what the command keeps between its runs


@cache
def _fields(kind: Any) -> dict[str, Any]:
    """The types of the fields of a dataclass or named tuple; empty for anything else."""
    return get_type_hints(kind) if is_dataclass(kind) or hasattr(kind, "_fields") else {}


def _encoded(value: Any, path: str, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.ndarray):
        arrays[path] = value
        return path
    if names := _fields(value.__class__):
        return {name: _encoded(getattr(value, name), f"{path}.{name}", arrays) for name in names}
    if isinstance(value, list):
        return [_encoded(item, f"{path}.{index}", arrays) for index, item in enumerate(value)]
    return value


def _decoded(kind: Any, value: Any, arrays: dict[str, np.ndarray]) -> Any:
    if get_origin(kind) in (Union, UnionType):
        return None if value is None else _decoded(get_args(kind)[0], value, arrays)
    if kind is np.ndarray:
        return arrays[value]
    if (container := get_origin(kind)) in (list, tuple):
        return container(_decoded(get_args(kind)[0], item, arrays) for item in value)
    if kinds := _fields(kind):
        return kind(**{name: _decoded(own, value[name], arrays) for name, own in kinds.items() if name in value})
    return value


def write_state(path: Path, state: State, job: Job | None = None) -> None:
    arrays: dict[str, Any] = {}
    header = {"format": FORMAT_VERSION, "state": _encoded(state, "state", arrays), "job": _encoded(job, "job", arrays)}
    with atomic(path) as partial, partial.open("wb") as file:
        np.savez_compressed(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


def read_state(path: Path) -> Saved:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays["header"].tobytes())
        if header["format"] == 1:
            return Saved(from_format_1(header, arrays), None)
        if header["format"] <= FORMAT_VERSION:
            return _decoded(Saved, {"job": None} | header, arrays)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path} is damaged, or is not a saved monitor.") from None
    raise InputError(f"{path} has format {header['format']}, from a later hcwatch. Upgrade to read it.")
