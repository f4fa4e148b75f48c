"""A procedure from a user's own Python file."""

import inspect
import math
from typing import Any

import numpy as np

from hcwatch.chain.procedures.base import Procedure, Setting
from hcwatch.errors import InputError
from hcwatch.reading.instances import Plugin
from hcwatch.reading.signatures import may_read_argument
from hcwatch.reading.user_code import UserCode
from hcwatch.sources.block import Block, StepCost
from hcwatch.state import Arrays

RESERVED_PARAMETERS = {"file", "digest", "name", "stream", "setting"}
_CONTRACT = "a function statistic(pvalues), or a class Detector(n_streams) with a method update(observations, pvalues)"


def reads_pvalues(code: UserCode) -> bool:
    """False only for a Detector whose `update` never looks at them."""
    update = inspect.getattr_static(getattr(code.module, "Detector", None), "update", None)
    return may_read_argument(update, position=2)


def learns(code: UserCode) -> bool:
    """Whether it has a Detector that takes the training rows."""
    return callable(getattr(getattr(code.module, "Detector", None), "train", None))


class Custom(Procedure):
    """Calls the user's code at every step. `digest` stands for that code in the keys of stored results."""

    title = "custom"
    revision = 1
    shared_pass = None

    def __init__(self, setting: Setting, file: str, digest: str, **parameters: Any) -> None:
        super().__init__(setting)
        self._plugin, self._parameters = Plugin(file, "Detector"), parameters
        code, user_class = self._plugin.code, self._plugin.user_class
        self._function, self._wants_pvalues = getattr(code.module, "statistic", None), reads_pvalues(code)
        self.learns, self._training = learns(code), np.empty((0, self.n_streams))
        if (self._function is None) == (user_class is None):
            raise InputError(f"{code.name} must define exactly one of: {_CONTRACT}.")
        if self._function is not None:
            code.check_call(self._function, "statistic", ["pvalues"], parameters)
        elif inspect.isclass(user_class) and not hasattr(user_class, "class_type"):
            code.check_call(user_class, "Detector", ["n_streams"], parameters)
            code.check_call(getattr(user_class, "update", None), "update", ["self", "observations", "pvalues"])

    def train(self, rows: np.ndarray) -> None:
        """Each new Detector gets them, as a chart makes one after every alarm."""
        self._training = rows[:, : self.n_streams].astype(float)

    def _results(self, block: Block) -> list[Any]:
        plugin, pvalues = self._plugin, list[Any]([None]) * block.steps
        if self._wants_pvalues:  # never exactly 0, so that a plain log(p) is safe
            pvalues = list(np.exp(-np.minimum(block.neglogp[:, : self.n_streams], 700), dtype=np.float64))
        if self._function is not None:
            return [self._function(row, **self._parameters) for row in pvalues]
        if block.start == 0:
            plugin.instance = plugin.user_class(self.n_streams, **self._parameters)
            if len(self._training):
                plugin.instance.train(self._training.copy())
        rows = zip(block.precise_rows.astype(np.float64), pvalues, strict=True)
        return [plugin.instance.update(*row) for row in rows]

    def update(self, block: Block, floor: np.ndarray | None) -> np.ndarray:
        code = self._plugin.code
        with code.blamed():
            results = self._results(block)
        for step, result in enumerate(results, start=block.start + 1):
            if not isinstance(result, int | float | np.integer | np.floating) or math.isnan(result):
                shown = "NaN" if isinstance(result, float | np.floating) else f"a {type(result).__name__}"
                raise InputError(f"{code.name} returned {shown} at step {step}; it must return one number.")
        return np.array(results, dtype=float)[:, np.newaxis]

    def state(self) -> Arrays:
        return self._plugin.state() if self._function is None else {}

    def restore(self, arrays: Arrays) -> None:
        self._plugin.restore(arrays)

    @classmethod
    def cost(cls, n_streams: int, steps: float, **parameters: Any) -> StepCost:
        """A guess: a few NumPy calls a step."""
        return StepCost(nanoseconds=15 + 8000 / n_streams, bytes=400)
