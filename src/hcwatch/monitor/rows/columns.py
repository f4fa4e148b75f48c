"""The user's columns: which are watched, as what kind, and how their rows are taken in."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hcwatch.errors import InputError, listed
from hcwatch.monitor.in_control.robust import filled, known, mean, root_mean_square
from hcwatch.monitor.options import MIN_TRAINING_ROWS
from hcwatch.monitor.rows.kinds import TRANSFORMED_KINDS, KindTransform, check_values, kind_of_each
from hcwatch.monitor.rows.matrices import as_matrix, names_in
from hcwatch.reading.names import require_distinct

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

    @cached_property
    def names(self) -> list[str]:
        return [self.all_names[k] for k in self.watched]

    @cached_property
    def transform(self) -> KindTransform:
        return KindTransform(self.kinds, self.moments.rate)

    @cached_property
    def _have_rules(self) -> bool:
        return bool(np.isin(self.kinds, TRANSFORMED_KINDS).any())

    def watched_in(self, matrix: np.ndarray) -> np.ndarray:
        return matrix if len(self.watched) == len(self.all_names) else np.ascontiguousarray(matrix[:, self.watched])

    def matrix_of(self, rows: Any, first_row: int) -> np.ndarray:
        """With all the columns."""
        width = len(self.all_names)
        matrix = as_matrix(rows, self.all_names if self.named else None, "the data")
        if matrix.ndim < 2:
            matrix = matrix.reshape(-1, width) if width == 1 or not matrix.size else matrix.reshape(1, -1)
        if matrix.shape[1] != width:
            raise InputError(f"a row has {matrix.shape[1]} values, and the training data had {width}.")
        matrix = np.require(matrix, None, ["C", "W"])
        if self._have_rules:
            check_values(self.watched_in(matrix), self.kinds, self.names, first_row)
        if matrix.size and max(np.fmax.reduce(matrix, None), -np.fmin.reduce(matrix, None)) > _LARGEST:
            if (infinite := np.isinf(matrix)).any():
                warnings.warn("Infinite values count as missing.", stacklevel=5)
            return np.where(infinite, np.nan, np.clip(matrix, -_LARGEST, _LARGEST))
        return matrix


def _moments(training: np.ndarray) -> Moments:
    level, counts = mean(training), known(training)
    deviation, centred = root_mean_square(training - level), filled(training - level)
    memory = (centred[1:] * centred[:-1]).sum(axis=0) / np.maximum(counts * deviation**2, 1e-300)
    return Moments(level, deviation, np.clip(memory, 0, 0.999), rate=level + 0.5 / counts)


def varying(training: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Counts and P-values have a known scale, so they need not vary."""
    high, low = np.fmax.reduce(training), np.fmin.reduce(training)
    return (high - low > 1e-14 * abs(high)) | np.isin(kinds, TRANSFORMED_KINDS)


def _watchable(training: np.ndarray, kinds: np.ndarray, names: list[str]) -> tuple[np.ndarray, list[str]]:
    """The indices of the streams that can be learnt, and why the others cannot."""
    if len(training) < MIN_TRAINING_ROWS:
        raise InputError(f"there are {len(training)} training rows; at least {MIN_TRAINING_ROWS} are needed.")
    if len(huge := np.flatnonzero(np.fmax.reduce(np.abs(training)) > _LARGEST)):
        raise InputError(f"{names[huge[0]]!r} has a training value beyond 1e150; mark it as missing or rescale.")
    sparse = known(training) < MIN_TRAINING_ROWS
    constant = ~sparse & ~varying(training, kinds)
    reasons = {f"fewer than {MIN_TRAINING_ROWS} training values": sparse, "constant in training": constant}
    found = [f"({reason}): {listed(np.array(names)[which])}." for reason, which in reasons.items() if which.any()]
    if (sparse | constant).all():
        raise InputError(f"no stream can be watched. Not learnt {' Not learnt '.join(found)}")
    notes = []
    if sparse.any():
        notes.append(f"Not watched {found[0]}")
    if constant.any():
        notes.append(f"Watched only for a lasting move or a silence {found[-1]}")
    return np.flatnonzero(~(sparse | constant)), notes


def read_training(training: Any, names: Sequence[str] | None, kinds: Any) -> tuple[Columns, np.ndarray, list[str]]:
    """The columns, the training rows of all of them, and warnings."""
    given = names_in(training) if names is None else [str(name) for name in names]
    matrix = as_matrix(training, given, "the training data")
    matrix = matrix.reshape(-1, 1) if matrix.ndim < 2 else matrix
    all_names = given or [str(k) for k in range(matrix.shape[1])]
    if len(all_names) != matrix.shape[1] or not all_names:
        raise InputError(f"the training data has {matrix.shape[1]} streams, and there are {len(all_names)} names.")
    require_distinct(all_names, "the training data")
    all_kinds = kind_of_each(kinds, all_names)
    check_values(matrix, all_kinds, all_names, 0)
    infinite = np.isinf(matrix)
    matrix = np.where(infinite, np.nan, matrix)
    watched, notes = _watchable(matrix, all_kinds, all_names)
    if infinite.any():
        notes.append(f"{infinite.sum()} infinite training values count as missing.")
    moments = _moments(np.ascontiguousarray(matrix[:, watched]))
    return (
        Columns(all_names, given is not None, watched, all_kinds[watched], moments),
        np.ascontiguousarray(matrix),
        notes,
    )
