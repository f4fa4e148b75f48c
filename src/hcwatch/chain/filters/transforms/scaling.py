"""Each stream's level and scale."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hcwatch.chain.filters.transforms.base import Transform
from hcwatch.kernels.lanes import aligned_zeros, lanes_of, padded
from hcwatch.kernels.whitening import rescale, standardise


def is_constant(rows: np.ndarray) -> np.ndarray:
    """For each column."""
    return (rows == rows[0]).all(axis=0)


@dataclass
class Scaling(Transform):
    """(x - centre) / scale, with an entry of each for each stream. An infinite scale makes a stream 0 throughout."""

    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def of_moments(cls, rows: np.ndarray) -> Self:
        """The mean and the standard deviation of rows that are not padded. A constant stream has no scale."""
        centre = rows.mean(axis=0, dtype=float)
        errors = rows - centre.astype(rows.dtype)
        scale = np.sqrt(np.einsum("ij,ij->j", errors, errors, dtype=float) / (len(rows) - 1))
        return cls(centre, np.where(is_constant(rows) | (scale == 0), np.inf, scale))

    @property
    def varies(self) -> np.ndarray:
        return np.isfinite(self.scale)

    def write(self, values: np.ndarray, out: np.ndarray) -> None:
        """From values of either precision, padded or not."""
        standardise(values, self.centre, self.scale, out)

    def of_rows(self, values: np.ndarray) -> np.ndarray:
        """As new padded rows."""
        out = aligned_zeros(len(values), padded(len(self.scale)))
        self.write(values, out)
        return out

    @cached_property
    def _in_lanes(self) -> tuple[np.ndarray, np.ndarray]:
        return lanes_of(self.centre), lanes_of(1 / self.scale)

    def advance(self, rows: np.ndarray) -> None:
        """In single precision, and without gaps."""
        rescale(rows, *self._in_lanes)
