"""An instance of a user's class, as a stage holds it."""

import copy
import inspect
import io
import pickle
from types import ModuleType
from typing import Any

import numpy as np

from hcwatch.errors import InputError
from hcwatch.reading.user_code import MODULE_PREFIX, load_user_code
from hcwatch.state import Arrays, Stateful


class _Unpickler(pickle.Unpickler):
    def __init__(self, pickled: bytes, module: ModuleType) -> None:
        super().__init__(io.BytesIO(pickled))
        self._module = module

    def find_class(self, home: str, name: str) -> Any:
        """The name of a user's module changes with its comments."""
        return super().find_class(self._module.__name__ if home.startswith(MODULE_PREFIX) else home, name)


class Plugin(Stateful):
    """Only a pickle can hold whatever the instance keeps. That of a notebook's class, which pickle cannot name, is
    copied as an object."""

    def __init__(self, file: str, class_name: str) -> None:
        self._class_name, self.code = class_name, load_user_code(file)
        self.user_class: Any = getattr(self.code.module, class_name, None)
        self.instance: Any = None

    def require_a_class_that_updates(self, contract: str, parameters: dict[str, Any]) -> None:
        """One that is built with the number of streams and these parameters, and takes a row at a time."""
        if not inspect.isclass(self.user_class):
            raise InputError(f"{self.code.name} must define {contract}.")
        if not hasattr(self.user_class, "class_type"):  # numba's classes hide their signatures
            self.code.check_call(self.user_class, self._class_name, ["n_streams"], parameters)
            self.code.check_call(getattr(self.user_class, "update", None), "update", ["self", "observations"])

    def updated(self, rows: np.ndarray, start: int) -> np.ndarray:
        """What the instance's `update` returns for each of the steps after `start`: a number for each stream."""

        def refusal(step: int, returned: str) -> InputError:
            wanted = f"it must return a number for each of the {rows.shape[1]:,} streams"
            return InputError(f"{self.code.name} returned {returned} at step {start + step + 1:,}; {wanted}.")

        values, blamed = np.empty(rows.shape), self.code.blamed()
        for step, row in enumerate(rows.astype(float)):
            with blamed:
                returned = np.asarray(self.instance.update(row))
            if returned.dtype.kind not in "fiub":
                raise refusal(step, f"{returned.tolist()!r:.40}")
            if returned.shape != row.shape:
                raise refusal(step, f"the shape {returned.shape}")
            values[step] = returned
        if np.isnan(values).any():
            raise refusal(int(np.isnan(values).any(axis=1).argmax()), "NaN")
        return values

    def state(self) -> Arrays:
        try:
            if self.code.is_from_memory:
                return {"object": np.fromiter([copy.deepcopy(self.instance)], object)}
            return {"pickle": np.frombuffer(pickle.dumps(self.instance), np.uint8)}
        except Exception as error:
            message = f"its {self._class_name} cannot be saved, as pickle refuses it: {error}"
            raise InputError(f"{self.code.name}: {message}") from None

    def restore(self, arrays: Arrays) -> None:
        with self.code.blamed():
            if "object" in arrays:
                self.instance = copy.deepcopy(arrays["object"][0])
            else:
                self.instance = _Unpickler(arrays["pickle"].tobytes(), self.code.module).load()
