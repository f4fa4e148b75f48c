"""The weighted records of a repeat."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np


class WeightedRecords(NamedTuple):
    """For each step at which a path set a record. That is the first alarm at thresholds from `before` up to `after`."""

    time: np.ndarray
    weight: np.ndarray
    is_original: np.ndarray  # the run itself, and no copy
    before: np.ndarray  # records by components
    after: np.ndarray

    @classmethod
    def of(cls, records: np.ndarray, n_components: int = 1) -> Self:
        """From the kernels' RECORDs."""
        before, after = (records[name][:, :n_components] for name in ("before", "after"))
        return cls(records["time"], records["weight"], records["is_original"] > 0, before, after)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def at(self, rows: np.ndarray) -> Self:
        return type(self)(*(column[rows] for column in self))
