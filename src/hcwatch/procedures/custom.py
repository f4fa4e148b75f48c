"""A procedure from a user's own Python file."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hcwatch.errors import InputError
from hcwatch.procedures.base import Detector, Setting
from hcwatch.reading.user_code import check_signature, failure_in, load_user_code
from hcwatch.streams.base import StepCost
from hcwatch.streams.block import Block

_CONTRACT = "a function statistic(pvalues), or a class Detector(n_streams) with a method update(observations, pvalues)"


class Custom(Detector):
    """Calls the user's code at every step. `digest` stands for that code in the keys of stored results."""

    title = "custom"
    revision = 1
    family = "custom"

    def __init__(self, setting: Setting, file: str, digest: str, **parameters: Any) -> None:
        super().__init__(setting)
        self._path, self._parameters = file, parameters
        module = load_user_code(file).module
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
            raise failure_in(self._path, error) from None
        for step, result in enumerate(results, start=block.start + 1):
            if not isinstance(result, int | float | np.integer | np.floating) or math.isnan(result):
                shown = "NaN" if isinstance(result, float | np.floating) else f"a {type(result).__name__}"
                raise InputError(f"{self._path} returned {shown} at step {step}; it must return one number.")
        return np.array(results, dtype=float)[:, np.newaxis]

    @classmethod
    def cost(cls, n_streams: int, steps: float, **parameters: Any) -> StepCost:
        """A guess: a few NumPy calls a step."""
        return StepCost(nanoseconds=15 + 8000 / n_streams, bytes=400)
