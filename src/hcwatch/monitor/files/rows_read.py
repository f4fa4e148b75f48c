"""Digests of the rows that were read, by which a later file's old rows are told from its new ones and checked."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hcwatch.errors import InputError
from hcwatch.reading.batches import Batch
from hcwatch.reading.names import positions
from hcwatch.reading.queue import late_mark
from hcwatch.reading.sheets import Sheet

_RECENT_ROWS = 1000
_MOST_ROWS_SENT_AGAIN = 10
_MULTIPLIER = 0x9E3779B97F4A7C15


def _digests(batch: Batch) -> list[int]:
    values = np.where(np.isnan(batch.values), np.nan, batch.values + 0.0)  # one NaN, and one zero
    moments = (b"" if math.isnan(moment) else moment.hex().encode() for moment in batch.moments.tolist())
    hashes = (
        hashlib.blake2b(row.tobytes() + moment, digest_size=8) for row, moment in zip(values, moments, strict=True)
    )
    return [int.from_bytes(each.digest()) for each in hashes]


def rewritten(reason: str) -> InputError:
    return InputError(
        f"it was rewritten since the last run: {reason}. Restore it, or remove the state to train and watch anew."
    )


@dataclass
class RowDigests:
    """Of consecutive rows."""

    count: int = 0
    digest: int = 0  # of all of them, in their order
    first_moment: Any = None
    first_row: int = 0  # its digest
    n_values: int | None = 0  # None in a state of format 5 or earlier

    def add(self, batch: Batch, digests: list[int], n_values: int) -> None:
        if not self.count and digests:
            self.first_moment = None if batch.times[0] is None else float(batch.moments[0])
            self.first_row = digests[0]
        self.count += len(digests)
        self.n_values = None if self.n_values is None else self.n_values + n_values
        for each in digests:
            self.digest = (self.digest * _MULTIPLIER + each) % 2**64


@dataclass
class RowsRead:
    """Rows may gain values that arrive late. Other changes to them are refused."""

    streams: list[str] = field(default_factory=list)  # those that the digests cover
    whole: RowDigests = field(default_factory=RowDigests)
    latest_file: RowDigests = field(default_factory=RowDigests)
    recent: list[int] = field(default_factory=list)  # the digests of the last rows
    recent_moments: list[float] = field(default_factory=list)
    recent_counts: list[int] = field(default_factory=list)  # of their values
    last_moment: Any = None
    last_time: str = ""

    @property
    def old_until(self) -> float:
        return -math.inf if self.last_moment is None else float(self.last_moment)

    def _covered(self, batch: Batch, names: list[str]) -> Batch:
        return batch.columns(positions(self.streams, names, "it"))

    def add(self, batch: Batch, names: list[str]) -> None:
        batch = self._covered(batch, names)
        digests, counts = _digests(batch), np.count_nonzero(~np.isnan(batch.values), axis=1)
        self.whole.add(batch, digests, int(counts.sum()))
        self.latest_file.add(batch, digests, int(counts.sum()))
        self.recent = (self.recent + digests)[-_RECENT_ROWS:]
        if digests and batch.times[-1] is not None:
            self.last_moment, self.last_time = float(batch.moments[-1]), str(batch.times[-1])
            self.recent_moments = (self.recent_moments + batch.moments[-_RECENT_ROWS:].tolist())[-_RECENT_ROWS:]
            self.recent_counts = (self.recent_counts + counts[-_RECENT_ROWS:].tolist())[-_RECENT_ROWS:]

    def new_rows(self, sheet: Sheet) -> Iterator[Batch]:
        """For rows that may begin with old ones. Those are checked before any new one is given."""
        old, places, are_all_new = RowsRead(self.streams), list[tuple[int, Any]](), False
        for batch in sheet.batches:
            are_all_new |= not old.whole.count and self._begins_anew(batch, sheet)
            count = 0 if are_all_new else self._n_old(batch, old.whole.count)
            old.add(batch.part(0, count), sheet.names)
            places = [*places, *zip(batch.lines[:count].max(axis=1).tolist(), batch.times, strict=False)][
                -_RECENT_ROWS:
            ]
            if count < len(batch.times):
                self._check(old, places, sheet)
                yield batch.part(count)
                yield from sheet.batches
                return
        if old.whole.count or (sheet.is_file and self.last_moment is None and self.whole.count):
            self._check(old, places, sheet, may_be_empty=False)

    def _begins_anew(self, batch: Batch, sheet: Sheet) -> bool:
        """Without time stamps, only the first row can tell."""
        if self.last_moment is not None or not self.whole.count or set(sheet.absent) & set(self.streams):
            return False
        if _digests(self._covered(batch.part(0, 1), sheet.names))[0] == self.whole.first_row:
            return False
        if sheet.is_file:
            raise rewritten("its first row differs, and it has no time stamps to show that its rows are new")
        sheet.notes.append("The rows have no time stamps and do not begin as the first run's did, so all count as new.")
        return True

    def _n_old(self, batch: Batch, n_before: int) -> int:
        if self.last_moment is not None:
            return int(np.searchsorted(batch.moments, self.old_until, "right"))
        return min(self.whole.count - n_before, len(batch.times))

    def _check(self, old: "RowsRead", places: list[tuple[int, Any]], sheet: Sheet, may_be_empty: bool = True) -> None:
        """`places` has the line and the time of the last old rows."""
        found = old.whole
        if found.count or not may_be_empty:
            starts = (each for each in (self.whole, self.latest_file) if each.count)
            known = next(
                (each for each in starts if found.first_moment == (each.first_moment and float(each.first_moment))),
                None,
            )
            may_lack = sheet.layout.is_long or bool(set(sheet.absent) & set(self.streams))
            if old.old_until != self.old_until and (found.count > _MOST_ROWS_SENT_AGAIN or known is self.whole):
                raise rewritten(f"it has rows up to {old.last_time}, but not the last one read, at {self.last_time}")
            if known and old.old_until == self.old_until:
                _require_no_loss(known, found, may_lack)
            for k in self._late_among(old, may_lack):
                line, time = places[k]
                fault = f"line {line}: the time {time} came late, after its row was watched"
                sheet.skips.add(
                    line, fault, "For lines that arrive late, pass --wait.", late_mark(old.recent_moments[k])
                )
            sheet.skips.stop_if_due()
        self.latest_file = found if old.old_until == self.old_until else RowDigests()

    def _late_among(self, old: "RowsRead", may_lack: bool) -> Iterator[int]:
        """Of the last old rows, those that have something new. If none is as it was read, they came by themselves."""
        digests, counts = set(self.recent), dict(zip(self.recent_moments, self.recent_counts, strict=True))
        first_same = next((k for k, digest in enumerate(old.recent) if digest in digests), None)
        are_alone = first_same is None and len(old.recent) <= _MOST_ROWS_SENT_AGAIN
        for k, (moment, count) in enumerate(zip(old.recent_moments, old.recent_counts, strict=True)):
            if old.recent[k] in digests or (may_lack and not count):
                continue
            is_cut = may_lack and count < counts.get(moment, 0)
            if are_alone:
                if not (is_cut and old.old_until == self.old_until):
                    yield k
            elif moment < min(self.recent_moments[:1], default=math.inf) or is_cut:
                continue
            elif count > counts.get(moment, -1):
                yield k
            elif not (may_lack and k < (first_same or 0)):
                raise rewritten("rows that were read before have other values now")


def _require_no_loss(known: RowDigests, found: RowDigests, may_lack: bool) -> None:
    if found.count < known.count and not (may_lack and found.first_moment is not None):
        raise rewritten(f"it has {found.count:,} rows where it had {known.count:,}")
    if found.count == known.count and found.digest != known.digest:
        gain = None if known.n_values is None else (found.n_values or 0) - known.n_values
        if gain == 0 or (not may_lack and (gain or 0) <= 0):
            raise rewritten("rows that were read before have other values now")
