"""Noise from a user's own Python file."""

import inspect
from typing import Any

import numpy as np

from hcwatch.errors import InputError
from hcwatch.reading.user_code import load_user_code
from hcwatch.sources.block import Block, StepCost
from hcwatch.sources.draws import seeded_rng
from hcwatch.sources.noise.base import Noise

LARGEST = 1e6  # beside larger values, a float32 sum loses the others
_CONTRACT = "a generator noise(rng, n_streams), which yields rows without end"
_END = object()


class CustomNoise(Noise):
    """A new generator for each trial. `digest` stands for the user's code in the keys of stored results."""

    revision = 1
    is_exchangeable = False
    has_unknown_memory = may_repeat_values = True
    why_not_copied = "it is a Python generator, whose state cannot be copied"

    def __init__(self, n_streams: int, file: str, digest: str, **parameters: Any) -> None:
        super().__init__(n_streams)
        self._code, self._parameters = load_user_code(file), parameters
        self._path = self._code.name
        self._function: Any = getattr(self._code.module, "noise", None)
        if not callable(self._function):
            raise InputError(f"{self._path} must define {_CONTRACT}.")
        self._code.check_call(self._function, "noise", ["rng", "n_streams"], parameters)

    def begin(self, label: str) -> None:
        rng = seeded_rng(label)
        with self._code.blamed():
            self._generator = self._function(rng, self.n_streams, **self._parameters)
        if not inspect.isgenerator(self._generator):
            raise InputError(f"{self._path}: noise returns instead of yielding; it must be {_CONTRACT}.")
        self._waiting = np.empty((0, self.n_streams))

    def reseed(self, label: str) -> None:
        """A generator may have drawn ahead, so it goes on with its own."""

    def _next_rows(self, step: int) -> np.ndarray:
        with self._code.blamed():
            given: Any = next(self._generator, _END)
        if given is _END:
            raise InputError(f"{self._path}: noise ends after {step - 1:,} steps; it must yield rows without end.")
        problem = f"{self._path}: at step {step:,}, noise yields"
        try:
            rows = np.atleast_2d(given)
        except ValueError:
            raise InputError(f"{problem} rows of unequal length.") from None
        if rows.dtype.kind not in "fiub":
            raise InputError(f"{problem} {given!r:.40}, which is not real numbers.")
        if rows.shape[1:] != (self.n_streams,) or not len(rows):
            shapes = f"({self.n_streams},) or (steps, {self.n_streams})"
            raise InputError(f"{problem} the shape {np.shape(given)}; it must be {shapes}.")
        return rows

    def fill(self, block: Block) -> None:
        observations, done = block.observations[:, : self.n_streams], 0
        with np.errstate(over="ignore"):
            while done < block.steps:
                if not len(self._waiting):
                    self._waiting = self._next_rows(block.start + done + 1)
                rows, self._waiting = self._waiting[: block.steps - done], self._waiting[block.steps - done :]
                observations[done : done + len(rows)] = rows
                done += len(rows)
        if not np.isfinite(observations).all():
            step = block.start + 1 + int(np.isfinite(observations).all(axis=1).argmin())
            raise InputError(f"{self._path}: at step {step:,}, noise yields NaN or an infinite value.")
        np.clip(observations, -LARGEST, LARGEST, out=observations)

    @classmethod
    def cost(cls, n_streams: int, **parameters: Any) -> StepCost:
        """A guess: a few NumPy calls a step, and a hundred rows at a time."""
        return StepCost(nanoseconds=20 + 3000 / n_streams, bytes=2500)
