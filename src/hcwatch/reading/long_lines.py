"""The lines of a long table as entries in time order."""

import itertools
import time
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from hcwatch.errors import InputError
from hcwatch.reading.batches import Lead
from hcwatch.reading.clock import position
from hcwatch.reading.delimited import TextLine
from hcwatch.reading.grid import Grid
from hcwatch.reading.layout import plain_name
from hcwatch.reading.long import Entries, Order, require_few_cells
from hcwatch.reading.numbers import Numbers
from hcwatch.reading.times import Times

# A long table is trusted to be in time order once so many of its lines are, or a pipe has kept us waiting so long.
_LINES_AHEAD, _SECONDS_AHEAD = 200_000, 1.0


class LongLines:
    """`stream` and `value` are columns. `met` numbers the streams' names as they are met."""

    def __init__(self, grid: Grid, times: Times, numbers: Numbers, stream: int, value: int) -> None:
        self._grid, self._times, self._numbers, self._stream, self._value = grid, times, numbers, stream, value
        self.met: dict[str, int] = {}

    def in_time_order(
        self, rows: Iterator[list[TextLine]], lead: Lead | None, reopen: Callable[[], Grid]
    ) -> Iterable[Entries]:
        """Looks far enough ahead to know the streams and whether the lines need sorting, which holds them all."""
        chunks = map(self._entries, rows)
        ahead, order, n_lines, patience = [], Order(), 0, _SECONDS_AHEAD
        for entries in chunks:
            ahead.append(entries)
            order.add(entries)
            n_lines += len(entries.lines)
            if not order.holds:
                break
            if self._grid.source.is_file:
                if n_lines > _LINES_AHEAD:
                    order = self._order_of(reopen())
                    break
            elif lead and lead.ends_before(order.n_times, order.latest, self._times.clock):
                began = time.monotonic()
                has_more = self._grid.source.has_more_within(patience)
                patience -= time.monotonic() - began
                # Lines sorted by stream are in time order until the second stream begins.
                if not has_more or patience <= 0 or (n_lines > _LINES_AHEAD and len(self.met) > 1):
                    break
        if order.holds:
            return itertools.chain(ahead, chunks)
        entries = Entries.joined([*ahead, *chunks]).by_time()
        require_few_cells(len(np.unique(entries.moments)), len(self.met))
        return [entries]

    def _order_of(self, whole_file: Grid) -> Order:
        """A first pass, which also meets every name."""
        order = Order()
        for rows in whole_file.chunks:
            order.add(self._entries(rows, with_values=False))
            if not order.holds:
                break
        return order

    def _entries(self, rows: list[TextLine], with_values: bool = True) -> Entries:
        keys, cells = [*map(self._times.key, rows)], [row.cells[self._stream] for row in rows]
        stamps = {key: self._times.stamp(row) for key, row in dict(zip(keys, rows, strict=True)).items()}
        moments, ids = {key: position(stamp) for key, stamp in stamps.items()}, {}
        for cell in dict.fromkeys(cells):
            if cell is None or not (name := plain_name(cell)):
                raise InputError(
                    f"line {rows[cells.index(cell)].number} names no stream in {self._grid.columns[self._stream]!r}."
                )
            ids[cell] = self.met.setdefault(name, len(self.met))
        return Entries(
            lines=np.array([row.number for row in rows]),
            stamps=np.fromiter(map(stamps.get, keys), object, len(rows)),
            moments=np.array([moments[key] for key in keys]),
            streams=np.array([ids[cell] for cell in cells]),
            values=self._numbers.in_rows(rows, [self._value])[:, 0] if with_values else np.zeros(0),
        )
