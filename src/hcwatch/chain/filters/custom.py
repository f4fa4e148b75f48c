"""A filter from a user's own Python file."""

import inspect
from typing import Any

import numpy as np

from hcwatch.chain.filters.base import Filter
from hcwatch.errors import InputError
from hcwatch.kernels.whitening import LIMIT
from hcwatch.reading.instances import Plugin
from hcwatch.sources.block import StepCost
from hcwatch.state import Arrays

RESERVED_PARAMETERS = {"file", "digest", "n_streams"}
_CONTRACT = "a class Filter(n_streams) with a method update(observations), which returns a value for each stream"


class CustomFilter(Filter):
    """Calls the user's code at every step. `digest` stands for that code in the keys of stored results.

    Without a method `train`, the training rows go through `update`.
    """

    least_training = 0
    ignores_constant_streams = False
    cost = training_cost = StepCost(nanoseconds=60, bytes=400)  # a guess: a few NumPy calls for a hundred streams

    def __init__(self, n_streams: int, file: str, digest: str, **parameters: Any) -> None:
        super().__init__(n_streams)
        self._arguments = {"file": file, "digest": digest, **parameters}
        self._parameters, self._plugin, self._n_rows = parameters, Plugin(file, "Filter"), 0
        self._plugin.require_a_class_that_updates(_CONTRACT, parameters)
        if inspect.isfunction(train := getattr(self._plugin.user_class, "train", None)):
            self._plugin.code.check_call(train, "train", ["self", "rows"])

    def train(self, rows: np.ndarray) -> None:
        plugin, self._n_rows = self._plugin, 0
        rows = rows[:, : self.n_streams].astype(float)
        with plugin.code.blamed():
            plugin.instance = plugin.user_class(self.n_streams, **self._parameters)
            if not hasattr(plugin.instance, "train"):
                for row in rows:
                    plugin.instance.update(row)
            else:
                plugin.instance.train(rows)

    @property
    def name(self) -> str:
        """What messages call it."""
        return self._plugin.code.name

    @property
    def needs_training(self) -> bool:
        return hasattr(self._plugin.user_class, "train")

    def write(self, rows: np.ndarray, out: np.ndarray) -> None:
        values = self._plugin.updated(rows[:, : self.n_streams], self._n_rows)
        if not np.isfinite(values).all():
            step = self._n_rows + 1 + int(np.isfinite(values).all(axis=1).argmin())
            raise InputError(f"{self.name} returned an infinite value at step {step:,}.")
        out[:, : self.n_streams] = np.clip(values, -LIMIT, LIMIT)
        self._n_rows += len(rows)

    @classmethod
    def has_lasting_errors(cls, on_normal_streams: bool) -> bool:
        return True

    def state(self) -> Arrays:
        return self._plugin.state()

    def restore(self, arrays: Arrays) -> None:
        self._plugin.restore(arrays)

    def __getstate__(self) -> dict[str, Any]:
        """A user's module cannot be pickled, so it is loaded again."""
        own = {name: vars(self)[name] for name in ("_n_rows", "is_for_a_fall")}
        return {"n_streams": self.n_streams, "arguments": self._arguments, "own": own, "instance": self.state()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        CustomFilter.__init__(self, state["n_streams"], **state["arguments"])
        vars(self).update(state["own"])
        self.restore(state["instance"])
