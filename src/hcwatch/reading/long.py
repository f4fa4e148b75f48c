"""A long table, with a line for each time and stream, turned into rows by streams."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from hcwatch.errors import InputError
from hcwatch.reading.batches import Batch
from hcwatch.reading.slots import Slots

MAX_LONG_CELLS = 10**8
_CELLS_A_BATCH = 2**20


class Entries(NamedTuple):
    """One for each line."""

    lines: np.ndarray
    stamps: np.ndarray  # of objects
    moments: np.ndarray
    streams: np.ndarray  # indices into the names met so far
    values: np.ndarray

    @classmethod
    def joined(cls, parts: Iterable["Entries"]) -> Self:
        return cls(*(np.concatenate(each) for each in zip(*parts, strict=True)))

    def only(self, kept: Any) -> "Entries":
        return Entries(*(each[kept] for each in self))

    def in_slots(self, slots: Slots) -> "Entries":
        _, firsts, which = np.unique(self.moments, return_index=True, return_inverse=True)
        stamps, moments = slots.restamp(self.stamps[firsts])
        return self._replace(stamps=np.fromiter(stamps, object, len(stamps))[which], moments=moments[which])


def require_few_cells(n_times: int, n_streams: int) -> None:
    if n_times * n_streams > MAX_LONG_CELLS:
        raise InputError(f"{n_times:,} times by {n_streams:,} streams is past the limit of {MAX_LONG_CELLS:,} cells.")


def pivoted(
    entries: Entries, column_of: np.ndarray, keeps_last: bool, on_duplicate: Callable[[int, Any, int, int], None]
) -> Iterator[Batch]:
    """A row for each time, in order. A stream whose column is -1 is left out.

    Of two values for one cell the first is kept, or the last. `on_duplicate` hears their column, time and lines.
    """
    width = int(column_of.max(initial=0)) + 1
    moments, firsts, rows = np.unique(entries.moments, return_index=True, return_inverse=True)
    require_few_cells(len(moments), width)
    stamps, first_lines, kept = entries.stamps[firsts], entries.lines[firsts], column_of[entries.streams] >= 0
    entries = entries.only(kept)
    places = rows[kept] * width + column_of[entries.streams]
    order = np.lexsort((-entries.lines if keeps_last else entries.lines, np.isnan(entries.values), places))
    entries, places = entries.only(order), places[order]
    is_repeat = np.diff(places, prepend=-1) == 0
    for k in np.flatnonzero(is_repeat).tolist():
        on_duplicate(int(places[k] % width), entries.stamps[k], *sorted(entries.lines[k - 1 : k + 1].tolist()))
    entries, places = entries.only(~is_repeat), places[~is_repeat]
    for start in range(0, len(moments), size := max(_CELLS_A_BATCH // width, 1)):
        end = min(start + size, len(moments))
        values, part = (
            np.full((end - start, width), np.nan),
            slice(*np.searchsorted(places, [start * width, end * width])),
        )
        lines = np.repeat(first_lines[start:end, np.newaxis], width, axis=1)
        cells = places[part] - start * width
        values.flat[cells], lines.flat[cells] = entries.values[part], entries.lines[part]
        yield Batch(stamps[start:end].tolist(), values, moments[start:end], lines)
