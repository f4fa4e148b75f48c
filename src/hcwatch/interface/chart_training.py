"""A chart's first rows, and the filter that they train."""

import numpy as np

from hcwatch.chain.filters.base import Filter, FilterSpec
from hcwatch.chain.filters.registry import build_filter
from hcwatch.chain.filters.transforms.scaling import is_constant
from hcwatch.errors import listed
from hcwatch.notices import warn
from hcwatch.sources.block import rows_for


class ChartTraining:
    """The filter takes every row once, and goes on across alarms, at which the rest of the chain begins afresh."""

    def __init__(self, spec: FilterSpec | None, n_streams: int, n_training: int, keeps_rows: bool) -> None:
        self._keeps_rows = keeps_rows
        self.filtered: np.ndarray | None = (
            None  # the training rows, once all are there, if a procedure learns from them
        )
        self._spec, self._n_streams, self._n_missing = spec, n_streams, n_training
        self._rows = [np.empty((0, n_streams))]
        self._filter: Filter | None = None

    def _train(self) -> None:
        rows, self._rows = np.concatenate(self._rows), []
        if self._spec is None:
            self.filtered = rows
            return
        self._filter = built = build_filter(self._spec, self._n_streams)
        if self._keeps_rows and len(rows):
            self.filtered = built.train_and_filter(rows)[:, : self._n_streams]
        else:
            built.train(rows)
        if built.ignores_constant_streams and (constant := np.flatnonzero(is_constant(rows)).tolist()):
            warn(
                f"These columns are constant in the training rows, so they have no scale and are not watched: "
                f"{listed(constant)}. The filter ranks watches such streams."
            )

    def rows_to_watch(self, rows: np.ndarray) -> np.ndarray:
        """Those after the training rows, filtered."""
        training, rows = rows[: self._n_missing], rows[self._n_missing :]
        self._n_missing -= len(training)
        if self._rows and (self._spec or self._keeps_rows):
            self._rows.append(training.copy())
            if not self._n_missing:
                self._train()
        if not self._filter:
            return rows
        filtered, together = np.empty(rows.shape, np.float32), rows_for(self._n_streams)
        for first in range(0, len(rows), together):
            part = slice(first, first + together)
            filtered[part] = self._filter.of_rows(np.ascontiguousarray(rows[part]))[:, : self._n_streams]
        return filtered
