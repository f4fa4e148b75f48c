"""Streams that are learnt together, from the same rows: those of training, or some that appeared later."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hcwatch.monitor.in_control.robust import filled, known, mean, quantile, root_mean_square
from hcwatch.monitor.options import MIN_TRAINING_ROWS
from hcwatch.monitor.rows.columns import Columns, moments_of, varying
from hcwatch.monitor.rows.kinds import Declared
from hcwatch.monitor.rows.timeline import Placed
from hcwatch.monitor.rows.totals import Totals, look_like_totals

_USUAL_TAIL = 0.025
_RARE_STRAYS = 0.05


class Rows(NamedTuple):
    """Of the watched streams."""

    raw: np.ndarray  # in their own units
    wholes: np.ndarray  # as `Columns.wholes_in` gives them
    positions: np.ndarray
    strays: np.ndarray
    times: list[Any]

    def part(self, start: int, stop: int | None = None) -> "Rows":
        return Rows(*(each[start:stop] for each in self))  # type: ignore[arg-type]

    def streams(self, kept: np.ndarray) -> "Rows":
        return self._replace(
            raw=self.raw[:, kept].copy(), wholes=self.wholes[:, kept] if self.wholes.size else self.wholes
        )


class Cohort(NamedTuple):
    columns: Columns
    totals: Totals  # as they stand after the rows
    rows: Rows
    sensed: np.ndarray  # all columns as the sensors' checks see them, without the rows of holidays
    constant: np.ndarray  # the columns that were so
    sparse: np.ndarray  # and those with too few values to learn
    recognised: np.ndarray  # as totals, without being declared


def _are_counts(increments: np.ndarray) -> np.ndarray:
    """Whether they are small, about whole, and no steadier than Poisson counts."""
    level = filled(mean(increments))
    are_whole = filled(mean(np.abs(increments - increments.round()))) < 0.1 * np.minimum(level, 1) + 1e-9
    return are_whole & (level < 20) & (root_mean_square(increments - level) ** 2 >= level / 2)


@np.errstate(all="ignore")
def cohort_of(matrix: np.ndarray, placed: Placed, names: list[str], named: bool, declared: Declared) -> Cohort:
    given = np.array([declared.kind_of(name) or "" for name in names])
    recognised = (given == "") & look_like_totals(matrix)
    is_total = recognised | (given == "counter")
    totals = Totals.starting(np.flatnonzero(is_total), matrix, placed.moments)
    matrix = totals.increments(matrix, placed.moments)
    if placed.on_holiday.any():
        matrix = np.where(placed.on_holiday[:, np.newaxis], np.nan, matrix)

    kinds = np.where((given == "") | is_total, "mean", given).astype("U8")
    kinds[totals.columns[_are_counts(matrix[:, totals.columns])]] = "poisson"
    kinds[np.isin(names, list(declared.shares))] = "share"
    everything = np.arange(len(names))
    columns = Columns(names, named, everything, kinds, moments_of(matrix[:0]), declared)
    wholes, sensed = columns.wholes_in(matrix), columns.without_the_unwatched(matrix)
    rows = Rows(columns.watched_in(sensed, wholes), wholes, placed.positions, placed.strays, [None] * len(matrix))

    has_enough = known(rows.raw) >= MIN_TRAINING_ROWS
    is_watched = has_enough & varying(rows.raw, kinds)
    usual = np.array([quantile(rows.raw, _USUAL_TAIL), quantile(rows.raw, 1 - _USUAL_TAIL)])
    rows = rows if is_watched.all() else rows.streams(is_watched)
    if 0 < np.mean(placed.strays != 0) < _RARE_STRAYS:  # they fit neither of the positions beside them
        rows = rows._replace(raw=np.where(placed.strays[:, np.newaxis] != 0, np.nan, rows.raw))
    return Cohort(
        columns=replace(
            columns, watched=everything[is_watched], kinds=kinds[is_watched], moments=moments_of(rows.raw), usual=usual
        ),
        totals=totals,
        rows=rows,
        sensed=sensed[~placed.on_holiday] if placed.on_holiday.any() else sensed,
        constant=everything[has_enough & ~is_watched],
        sparse=np.setdiff1d(everything[~has_enough], columns.unwatched),
        recognised=everything[recognised],
    )
