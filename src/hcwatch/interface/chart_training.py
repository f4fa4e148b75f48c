"""A chart's first rows, and the filter that they train."""

import numpy as np

from hcwatch.chain.filters.base import FilterSpec
from hcwatch.chain.filters.registry import build_filter
from hcwatch.chain.filters.transforms.scaling import is_constant
from hcwatch.errors import listed
from hcwatch.notices import warn
from hcwatch.sources.block import rows_for


class ChartTraining:
    """The filter takes every row once, and goes on across alarms, at which the rest of the chain begins afresh."""

    def __init__(self, spec: FilterSpec | None, n_streams: int, n_training: int, keeps_rows: bool) -> None:
        self._filter = build_filter(spec, n_streams) if spec else None
        self._n_streams, self._n_training, self._keeps_rows = n_streams, n_training, keeps_rows
        self.reset()

    def reset(self) -> None:
        self.filtered: np.ndarray | None = None  # all the training rows, if a procedure learns from them
        self._rows, self._n_missing = [np.empty((0, self._n_streams))], self._n_training

    def _train(self) -> None:
        rows, self._rows = np.concatenate(self._rows), []
        if self._filter is None:
            self.filtered = rows
            return
        if self._keeps_rows and len(rows):
            self.filtered = self._filter.train_and_filter(rows)[:, : self._n_streams]
        else:
            self._filter.train(rows)
        if self._filter.ignores_constant_streams and (constant := np.flatnonzero(is_constant(rows)).tolist()):
            warn(
                f"These columns are constant in the training rows, so they have no scale and are not watched: "
                f"{listed(constant)}. The filters ranks and learnt watch such streams."
            )

    def rows_to_watch(self, rows: np.ndarray) -> np.ndarray:
        """Those after the training rows, filtered."""
        training, rows = rows[: self._n_missing], rows[self._n_missing :]
        self._n_missing -= len(training)
        if self._rows and (self._filter or self._keeps_rows):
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
