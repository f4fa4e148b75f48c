"""The user's columns: which are watched, as what kind, and how their rows are taken in."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hcwatch.errors import InputError
from hcwatch.monitor.in_control.robust import filled, known, mean, root_mean_square
from hcwatch.monitor.options import MIN_TRAINING_ROWS
from hcwatch.monitor.rows.kinds import TRANSFORMED_KINDS, Declared

_LARGEST = 1e150  # its square is finite


class Moments(NamedTuple):
    """Of each watched stream's training values, in its own units."""

    mean: np.ndarray
    deviation: np.ndarray
    memory: np.ndarray  # the lag-one autocorrelation, or 0 if that is negative
    rate: np.ndarray  # for counts; above 0 even if none was seen


@dataclass(frozen=True)
class Columns:
    all_names: list[str]
    named: bool  # whether labelled rows are matched by name
    watched: np.ndarray  # indices into `all_names`
    kinds: np.ndarray
    moments: Moments
    declared: Declared = field(default_factory=Declared)
    usual: np.ndarray = field(default_factory=lambda: np.zeros((2, 0)))  # the ends of each column's range in training

    @cached_property
    def names(self) -> list[str]:
        return [self.all_names[k] for k in self.watched]

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.all_names)}

    @cached_property
    def unwatched(self) -> list[int]:
        return [self.index[name] for name in self.declared.unwatched if name in self.index]

    @cached_property
    def _shares(self) -> tuple[np.ndarray, list[int]]:
        """The streams that are shares, and the columns of their wholes."""
        streams = np.flatnonzero(self.kinds == "share")
        return streams, [self.index[self.declared.shares[self.names[k]]] for k in streams]

    @cached_property
    def _watches_all(self) -> bool:
        return np.array_equal(self.watched, np.arange(len(self.all_names)))

    def wholes_in(self, matrix: np.ndarray) -> np.ndarray:
        """Rows by streams, with NaN for a stream that is no share. It has no columns if none is."""
        streams, columns = self._shares
        wholes = np.full((len(matrix), len(self.watched) * bool(columns)), np.nan)
        wholes[:, streams] = np.where(matrix[:, columns] > 0, matrix[:, columns], np.nan)
        return wholes

    def without_the_unwatched(self, matrix: np.ndarray) -> np.ndarray:
        if self.unwatched:
            matrix = matrix.copy()
            matrix[:, self.unwatched] = np.nan
        return matrix

    def watched_in(self, matrix: np.ndarray, wholes: np.ndarray) -> np.ndarray:
        """A part becomes its share."""
        own = matrix if self._watches_all else np.ascontiguousarray(matrix[:, self.watched])
        return np.where(self.kinds == "share", np.clip(own / wholes, 0, 1), own) if wholes.shape[1] else own

    def shown(self, matrix: np.ndarray, wholes: np.ndarray) -> np.ndarray:
        """All columns, as a picture has them."""
        if wholes.shape[1]:
            matrix = matrix.copy()
            matrix[:, self.watched] = self.watched_in(matrix, wholes)
        return matrix


def within_bounds(matrix: np.ndarray) -> np.ndarray:
    if matrix.size and max(np.fmax.reduce(matrix, None), -np.fmin.reduce(matrix, None)) > _LARGEST:
        if (infinite := np.isinf(matrix)).any():
            warnings.warn("Infinite values count as missing.", stacklevel=5)
        return np.where(infinite, np.nan, np.clip(matrix, -_LARGEST, _LARGEST))
    return matrix


def moments_of(training: np.ndarray) -> Moments:
    level, counts = mean(training), known(training)
    deviation, centred = root_mean_square(training - level), filled(training - level)
    memory = (centred[1:] * centred[:-1]).sum(axis=0) / np.maximum(counts * deviation**2, 1e-300)
    return Moments(level, deviation, np.clip(memory, 0, 0.999), rate=level + 0.5 / counts)


def varying(training: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Counts and P-values have a known scale, so they need not vary."""
    high, low = np.fmax.reduce(training), np.fmin.reduce(training)
    return (high - low > 1e-14 * abs(high)) | np.isin(kinds, TRANSFORMED_KINDS)


def finite_training(matrix: np.ndarray, names: list[str]) -> tuple[np.ndarray, list[str]]:
    """The rows, and warnings."""
    if len(matrix) < MIN_TRAINING_ROWS:
        raise InputError(f"there are {len(matrix)} training rows; at least {MIN_TRAINING_ROWS} are needed.")
    infinite = np.isinf(matrix)
    matrix = np.ascontiguousarray(np.where(infinite, np.nan, matrix))
    if len(huge := np.flatnonzero(np.fmax.reduce(np.abs(matrix)) > _LARGEST)):
        raise InputError(f"{names[huge[0]]!r} has a training value beyond 1e150; mark it as missing or rescale.")
    return matrix, [f"{infinite.sum()} infinite training values count as missing."] * bool(infinite.any())
