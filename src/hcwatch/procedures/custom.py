"""A procedure from a user's own Python file."""

import inspect
import io
import math
import pickle
from typing import Any

import numpy as np

from hcwatch.errors import InputError
from hcwatch.procedures.base import Detector, Setting
from hcwatch.reading.user_code import MODULE_PREFIX, check_signature, failure_in, load_user_code
from hcwatch.streams.base import StepCost
from hcwatch.streams.block import Block

RESERVED_PARAMETERS = {"file", "digest", "name", "stream", "setting"}
_CONTRACT = "a function statistic(pvalues), or a class Detector(n_streams) with a method update(observations, pvalues)"


class Custom(Detector):
    """Calls the user's code at every step. `digest` stands for that code in the keys of stored results."""

    title = "custom"
    revision = 1
    family = "custom"

    def __init__(self, setting: Setting, file: str, digest: str, **parameters: Any) -> None:
        super().__init__(setting)
        self._path, self._parameters = file, parameters
        self._module = module = load_user_code(file).module
        self._instance: Any = None
        self._function, self._class = getattr(module, "statistic", None), getattr(module, "Detector", None)
        extra = "".join(f", {name}=..." for name in parameters)
        if (self._function is None) == (self._class is None):
            raise InputError(f"{file} must define exactly one of: {_CONTRACT}.")
        if self._function is not None:
            check_signature(file, self._function, f"statistic(pvalues{extra})", None, **parameters)
        elif inspect.isclass(self._class) and not hasattr(self._class, "class_type"):
            check_signature(file, self._class, f"Detector(n_streams{extra})", None, **parameters)
            update = getattr(self._class, "update", None)
            check_signature(file, update, "update(self, observations, pvalues)", None, None, None)

    def _step(self, observations: np.ndarray, pvalues: np.ndarray) -> Any:
        if self._function is not None:
            return self._function(pvalues, **self._parameters)
        return self._instance.update(observations, pvalues)

    def update(self, block: Block, floor: np.ndarray | None) -> np.ndarray:
        observations = block.observations[:, : self.n_streams].astype(np.float64)
        # Never exactly 0, so that a plain log(p) is safe.
        pvalues = np.exp(-np.minimum(block.neglogp[:, : self.n_streams], 700), dtype=np.float64)
        try:
            if block.start == 0 and self._class is not None:
                self._instance = self._class(self.n_streams, **self._parameters)
            results = [self._step(*row) for row in zip(observations, pvalues, strict=True)]
        except (Exception, SystemExit) as error:
            raise failure_in(self._path, error) from None
        for step, result in enumerate(results, start=block.start + 1):
            if not isinstance(result, int | float | np.integer | np.floating) or math.isnan(result):
                shown = "NaN" if isinstance(result, float | np.floating) else f"a {type(result).__name__}"
                raise InputError(f"{self._path} returned {shown} at step {step}; it must return one number.")
        return np.array(results, dtype=float)[:, np.newaxis]

    def state(self) -> list[np.ndarray]:
        """Only a pickle can hold whatever the user's class keeps."""
        if self._instance is None:
            return []
        try:
            return [np.frombuffer(pickle.dumps(self._instance), np.uint8)]
        except Exception as error:
            raise InputError(f"{self._path}: its Detector cannot be saved, as pickle refuses it: {error}") from None

    def restore(self, arrays: list[np.ndarray]) -> None:
        module = self._module

        class Unpickler(pickle.Unpickler):
            def find_class(self, home: str, name: str) -> Any:
                # The name of a user's module changes with its comments.
                return super().find_class(module.__name__ if home.startswith(MODULE_PREFIX) else home, name)

        try:
            self._instance = Unpickler(io.BytesIO(arrays[0].tobytes())).load()
        except Exception as error:
            raise failure_in(self._path, error) from None

    @classmethod
    def cost(cls, n_streams: int, steps: float, **parameters: Any) -> StepCost:
        """A guess: a few NumPy calls a step."""
        return StepCost(nanoseconds=15 + 8000 / n_streams, bytes=400)
