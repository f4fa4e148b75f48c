"""A wide table, with a column for each stream."""

import math
from collections.abc import Iterator

from hcwatch.errors import InputError, listed
from hcwatch.reading.batches import Batch
from hcwatch.reading.cells import is_number
from hcwatch.reading.clock import position
from hcwatch.reading.delimited import TextLine
from hcwatch.reading.grid import Grid
from hcwatch.reading.layout import Layout, Place, plain_name
from hcwatch.reading.names import positions, require_distinct
from hcwatch.reading.numbers import Numbers
from hcwatch.reading.times import Times


def columns_as_before(grid: Grid, earlier: Place) -> list[int]:
    wanted = set(earlier.streams)
    if absent := wanted - set(grid.columns):
        raise InputError(f"it lacks the columns {listed(sorted(absent))}, which it had before.")
    known = wanted | {*map(plain_name, earlier.header or [])}
    if grid.header and (new := [name for name in map(plain_name, grid.header) if name and name not in known]):
        grid.notes.append(f"Not watched (first seen after training): {listed(new)}.")
    kept = [k for k, name in enumerate(grid.columns) if name in wanted]
    return [kept[k] for k in positions(earlier.streams, [grid.columns[k] for k in kept], "the file")]


def columns_of_numbers(grid: Grid, layout: Layout, times: Times | None) -> list[int]:
    chosen = [k for k in layout.chosen(grid.columns) if not (times and k in times.columns)]
    chosen = [k for k in chosen if not grid.is_margin(k)]
    empty = {k for k in chosen if next(grid.present(k), None) is None}
    texts = {k for k in chosen if not (layout.columns or k in empty or any(map(is_number, grid.present(k))))}
    if texts:
        examples = [grid.columns[k] for k in sorted(texts)]
        example = next(grid.present(min(texts)))
        grid.notes.append(f"Left out, as they hold text such as {example!r:.40}: {listed(examples)}.")
    if not (kept := [k for k in chosen if k not in texts]):
        raise InputError("found no columns of numbers.")
    require_distinct([grid.columns[k] for k in kept], "the file")
    return kept


def wide_batches(
    chunks: Iterator[list[TextLine]], times: Times | None, numbers: Numbers, columns: list[int]
) -> Iterator[Batch]:
    latest = -math.inf
    for rows in chunks:
        if times is None:
            yield Batch([None] * len(rows), numbers.in_rows(rows, columns))
            continue
        stamps = [times.stamp(row) for row in rows]
        for row, stamp in zip(rows, stamps, strict=True):
            previous, latest = latest, position(stamp)
            if latest == previous:
                raise InputError(
                    f"line {row.number}: the time {stamp} is a duplicate. Keep one row for each time, or for a "
                    "long file pass --stream-column and --value-column."
                )
            if latest < previous:
                raise InputError(f"line {row.number}: the time {stamp} is out of order. Sort the rows by time.")
        yield Batch(stamps, numbers.in_rows(rows, columns))
