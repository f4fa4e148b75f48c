"""A procedure from a user's own Python file."""

import hashlib
import importlib.util
import inspect
import math
import sys
import traceback
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from hcwatch.errors import InputError
from hcwatch.procedures.base import Detector, Setting
from hcwatch.streams.block import Block

_CONTRACT = "a function statistic(pvalues), or a class Detector(n_streams) with a method update(observations, pvalues)"


def file_hash(path: str) -> str:
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()[:16]
    except OSError as error:
        raise InputError(f"cannot read the procedure file {path}: {error.strerror}") from None


def _failure(path: str, error: BaseException) -> InputError:
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == path]
    place = f"{path}, line {frames[-1].lineno}" if frames else path
    return InputError(f"{place}: {type(error).__name__}: {error}")


@cache
def _load(path: str, digest: str) -> ModuleType:
    if file_hash(path) != digest:
        raise InputError(f"{path} changed after the run was planned. Run again.")
    spec = importlib.util.spec_from_loader(f"hcwatch_custom_{digest}", loader=None)
    assert spec is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    module.__file__ = path
    try:
        # Compiled from the bytes, since cached bytecode can miss a quick edit that keeps the file's size.
        exec(compile(Path(path).read_bytes(), path, "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        raise _failure(path, error) from None
    return module


def _check_signature(path: str, function: Any, shown: str, *arguments: object, **keywords: object) -> None:
    try:
        inspect.signature(getattr(function, "py_func", function)).bind(*arguments, **keywords)
    except TypeError as error:
        raise InputError(f"{path}: wrong signature, it is called as {shown}: {error}.") from None


class Custom(Detector):
    title = "custom"
    family = "custom"

    def __init__(self, setting: Setting, file: str, digest: str, **parameters: Any) -> None:
        super().__init__(setting)
        self._path, self._parameters = file, parameters
        module = _load(file, digest)
        self._function, self._class = getattr(module, "statistic", None), getattr(module, "Detector", None)
        extra = "".join(f", {name}=..." for name in parameters)
        if (self._function is None) == (self._class is None):
            raise InputError(f"{file} must define exactly one of: {_CONTRACT}.")
        if self._function is not None:
            _check_signature(file, self._function, f"statistic(pvalues{extra})", None, **parameters)
        elif inspect.isclass(self._class) and not hasattr(self._class, "class_type"):
            _check_signature(file, self._class, f"Detector(n_streams{extra})", None, **parameters)
            update = getattr(self._class, "update", None)
            _check_signature(file, update, "update(self, observations, pvalues)", None, None, None)

    def _begin(self) -> Callable[[np.ndarray, np.ndarray], Any]:
        function, parameters = self._function, self._parameters
        if function is not None:
            return lambda observations, pvalues: function(pvalues, **parameters)
        assert self._class is not None
        return self._class(self.n_streams, **parameters).update

    def update(self, block: Block, floor: np.ndarray | None) -> np.ndarray:
        observations = block.observations[:, : self.n_streams].astype(np.float64)
        # Never exactly 0, so that a plain log(p) is safe.
        pvalues = np.exp(-np.minimum(block.neglogp[:, : self.n_streams], 700), dtype=np.float64)
        try:
            if block.start == 0:
                self._step = self._begin()
            results = [self._step(*row) for row in zip(observations, pvalues, strict=True)]
        except (Exception, SystemExit) as error:
            raise _failure(self._path, error) from None
        for step, result in enumerate(results, start=block.start + 1):
            if not isinstance(result, int | float | np.integer | np.floating) or math.isnan(result):
                shown = "NaN" if isinstance(result, float | np.floating) else f"a {type(result).__name__}"
                raise InputError(f"{self._path} returned {shown} at step {step}; it must return one number.")
        return np.array(results, dtype=float)[:, np.newaxis]

    @classmethod
    def cost(cls, n_streams: int, steps: float, **parameters: Any) -> tuple[float, float]:
        """A guess: a few NumPy calls a step."""
        return 15 + 8000 / n_streams, 400
