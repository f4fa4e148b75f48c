"""A monitor's saved state: a NumPy .npz archive of arrays and one JSON header, with nothing pickled."""

import json
import zipfile
import zlib
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np

from hcwatch.errors import InputError
from hcwatch.files import atomic

FORMAT_VERSION = 1


def plain_scalar(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def plain_time(time: Any) -> Any:
    """A time stamp as JSON can hold it."""
    if isinstance(time, np.datetime64):
        return str(time)
    if isinstance(time, datetime | date):
        return time.isoformat()
    time = plain_scalar(time)
    return time if time is None or isinstance(time, int | float | str) else str(time)


def write_state(path: Path, header: dict[str, Any], groups: dict[str, list[np.ndarray]]) -> None:
    header = header | {"format": FORMAT_VERSION, "groups": {name: len(arrays) for name, arrays in groups.items()}}
    members: dict[str, Any] = {
        f"{name}.{k}": array for name, arrays in groups.items() for k, array in enumerate(arrays)
    }
    with atomic(path) as partial, partial.open("wb") as file:
        np.savez_compressed(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **members)


def read_state(path: Path) -> tuple[dict[str, Any], dict[str, list[np.ndarray]]]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            if header["format"] <= FORMAT_VERSION:
                return header, {
                    name: [archive[f"{name}.{k}"] for k in range(n)] for name, n in header["groups"].items()
                }
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path} is damaged, or is not a saved monitor.") from None
    raise InputError(f"{path} has format {header['format']}, from a later hcwatch. Upgrade to read it.")
