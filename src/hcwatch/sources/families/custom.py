"""A family from a user's own Python file."""

import inspect
import pickle
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hcwatch.errors import InputError
from hcwatch.reading.instances import Plugin
from hcwatch.reading.signatures import keywords_of
from hcwatch.sources.block import Block
from hcwatch.sources.change import ChangeSize, TrueChange
from hcwatch.sources.draws import seeded_rng
from hcwatch.state import Arrays, Stateful

REVISION = 1  # raise it when a user's rows or scores come out differently; they are then simulated again
RESERVED_PARAMETERS = {"file", "digest", "n_streams"}
LARGEST = 1e9
_NO_CHANGE = {"shift": 0.0, "ratio": 1.0}
_FIRST_CHUNK, _VALUES_IN_A_CHUNK = 16, 2**15
_SAMPLED_VALUES, _FEWEST_SAMPLED_STEPS, _MOST_SAMPLED_STEPS = 2_000_000, 8, 20_000
_CONTRACT = "a class Family(n_streams) with a method draw(rng, since), which returns rows"


class FamilyTraits(NamedTuple):
    """Those of `shift` and `ratio` that each method names, and whether it needs them."""

    has_state: bool
    draw_takes: dict[str, bool]
    likelihood_takes: dict[str, bool] | None  # None without a log_likelihood_ratio


def _sizes_named(method: Any) -> dict[str, bool]:
    return {key: is_needed for key, is_needed in keywords_of(method).items() if key in _NO_CHANGE}


def _told(takes: dict[str, bool], size: ChangeSize | None) -> dict[str, float]:
    needed = {key: _NO_CHANGE[key] for key, is_needed in takes.items() if is_needed}
    return needed | {key: value for key in takes if (value := getattr(size, key, None))}


class UsersFamily:
    """Calls the user's code, and checks what it returns."""

    def __init__(self, n_streams: int, file: str, parameters: dict[str, Any]) -> None:
        self.n_streams, self.file, self._parameters = n_streams, file, parameters
        plugin = Plugin(file, "Family")
        self._code, self._class = plugin.code, plugin.user_class
        if not inspect.isclass(self._class) or not callable(getattr(self._class, "draw", None)):
            raise InputError(f"{self._code.name} must define {_CONTRACT}.")
        self._code.check_call(self._class, "Family", ["n_streams"], parameters)
        self._instance, self._takes = self.new_instance(), {}
        for name, arguments in {
            "draw": ["rng", "since"],
            "log_likelihood_ratio": ["rows"],
            "normal_scores": ["rows"],
        }.items():
            if method := getattr(self._instance, name, None):
                self._takes[name] = _sizes_named(method)
                self._code.check_call(method, name, arguments, _told(self._takes[name], None))

    @property
    def has_likelihood_ratio(self) -> bool:
        return "log_likelihood_ratio" in self._takes

    def new_instance(self) -> Any:
        with self._code.blamed():
            return self._class(self.n_streams, **self._parameters)

    def _call(self, instance: Any, name: str, *arguments: Any, size: ChangeSize | None = None) -> np.ndarray:
        """Each method returns a number for each of its last argument's."""
        with self._code.blamed():
            returned = np.asarray(getattr(instance, name)(*arguments, **_told(self._takes[name], size)))
        problem, shape = f"{self._code.name}: {name} returns", arguments[-1].shape
        if returned.dtype.kind not in "fiub":
            raise InputError(f"{problem} {returned.tolist()!r:.40}, which is not real numbers.")
        if returned.shape != shape:
            raise InputError(f"{problem} the shape {returned.shape}; it must be {shape}, which is steps by streams.")
        if np.isnan(returned).any() or (name == "draw" and np.isinf(returned).any()):
            raise InputError(f"{problem} NaN or an infinite value.")
        return np.clip(returned.astype(float), -LARGEST, LARGEST)

    def draw(self, instance: Any, rng: np.random.Generator, since: np.ndarray, size: ChangeSize | None) -> np.ndarray:
        return self._call(instance, "draw", rng, since, size=size)

    def log_likelihood_ratios(self, rows: np.ndarray, size: ChangeSize) -> np.ndarray:
        return self._call(self._instance, "log_likelihood_ratio", rows.astype(float), size=size)

    def _sample(self, seed: int, instance: Any = None, steps: int | None = None) -> np.ndarray:
        """Rows without a change."""
        steps = steps or min(max(_SAMPLED_VALUES // self.n_streams, _FEWEST_SAMPLED_STEPS), _MOST_SAMPLED_STEPS)
        since = np.zeros((steps, self.n_streams), np.int64)
        return self.draw(instance or self.new_instance(), np.random.default_rng(seed), since, None)

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Each stream's mean and deviation in two samples. Differences between the streams are shrunk by the share of
        them that both samples show, so like streams get one value."""
        by_sample = [(rows.mean(axis=0), rows.var(axis=0)) for rows in map(self._sample, (1, 2))]
        shrunk = []
        for one, other in zip(*by_sample, strict=True):
            mean = (one + other) / 2
            noise, spread = np.mean((one - other) ** 2) / 4, mean.var()
            shrunk.append(mean + (mean.mean() - mean) * (min(noise / spread, 1) if spread else 1))
        return shrunk[0], np.sqrt(np.where(shrunk[1] > 0, shrunk[1], 1))

    def standardised(self, rows: np.ndarray) -> np.ndarray:
        return (rows - self._moments[0]) / self._moments[1]

    def normal_scores(self, rows: np.ndarray) -> np.ndarray:
        if "normal_scores" in self._takes:
            return self._call(self._instance, "normal_scores", rows.astype(float))
        return self.standardised(rows)

    def typical_shift(self, size: ChangeSize) -> float:
        """The median of sqrt(-2 E log likelihood ratio) without a change, which for normal streams is the shift."""
        drifts = np.maximum(self.log_likelihood_ratios(self._sample(1), size), -100).mean(axis=0)
        if np.median(drifts) >= 0:
            raise InputError(
                f"{self._code.name}: log_likelihood_ratio has the mean {np.median(drifts):.2g} without a change, and "
                "must be below 0 there. It is the log of the density after the change over that before."
            )
        return float(f"{np.sqrt(-2 * np.median(drifts)):.2g}")

    def traits(self) -> FamilyTraits:
        """It is refused unless its draws depend on the generator that it is given, and on nothing else."""
        instance, steps = self.new_instance(), max(_VALUES_IN_A_CHUNK // self.n_streams, 2)
        before, first = _pickled(instance), self._sample(1, instance, steps)
        if not np.array_equal(first, self._sample(1, steps=steps)):
            raise InputError(f"{self._code.name}: draw gives other values for the same seed. Draw only from its rng.")
        if np.array_equal(first, self._sample(2, steps=steps)) and np.ptp(first, axis=0).any():
            raise InputError(f"{self._code.name}: draw gives the same values in every trial. Draw from its rng.")
        self.draw(instance, np.random.default_rng(1), np.repeat([[1], [2]], self.n_streams, axis=1), None)
        has_state = before is None or before != _pickled(instance)
        if "normal_scores" in self._takes:
            self.normal_scores(first)
        return FamilyTraits(has_state, self._takes["draw"], self._takes.get("log_likelihood_ratio"))


def _pickled(instance: Any) -> bytes | None:
    try:
        return pickle.dumps(vars(instance))
    except Exception:  # whatever it holds, it is then taken to have a state
        return None


class UsersRows(Stateful):
    """One trial's rows. They are drawn ahead in chunks of fixed lengths, so they do not depend on a block's length.

    A run that is copied draws none ahead, since its copies must go on with new ones. Nor do training rows.
    """

    def __init__(self, family: UsersFamily, has_state: bool, is_copied: bool, n_training: int) -> None:
        self._family, self._has_state, self._is_copied, self._n_training = family, has_state, is_copied, n_training
        self._plugin = Plugin(family.file, "Family")

    def begin(self, label: str) -> None:
        self._rng = seeded_rng(label)

    def draw_from(self, rng: np.random.Generator) -> None:
        self._rng = rng

    def _next_rows(self, start: int, steps: int, change: TrueChange | None) -> np.ndarray:
        n_streams = self._family.n_streams
        if not self._is_copied and start >= self._n_training:
            steps = min(max(start - self._n_training, _FIRST_CHUNK), max(_VALUES_IN_A_CHUNK // n_streams, 1))
        since = np.zeros((steps, n_streams), np.int64)
        if change:
            rows = change.rows_reached(start, steps)
            since[rows, change.streams] = change.own_steps(start, rows)
        return self._family.draw(self._plugin.instance, self._rng, since, change.size if change else None)

    def draw(self, block: Block, change: TrueChange | None) -> None:
        if block.start == 0:
            self._plugin.instance, self._waiting = self._family.new_instance(), np.empty((0, block.n_streams))
        done = 0
        while done < block.steps:
            if not len(self._waiting):
                self._waiting = self._next_rows(block.start + done, block.steps - done, change)
            rows, self._waiting = self._waiting[: block.steps - done], self._waiting[block.steps - done :]
            block.observations[done : done + len(rows), : block.n_streams] = rows
            done += len(rows)

    def state(self) -> Arrays:
        return self._plugin.state() if self._has_state else {}

    def restore(self, arrays: Arrays) -> None:
        if self._has_state:
            self._plugin.restore(arrays)
