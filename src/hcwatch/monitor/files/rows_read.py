"""Digests of the rows that were read, by which a later file's old rows are told from its new ones and checked."""

import bisect
import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hcwatch.errors import InputError
from hcwatch.reading.batches import Batch
from hcwatch.reading.clock import position

_RECENT_ROWS = 1000
_MULTIPLIER = 0x9E3779B97F4A7C15


def _digests(batch: Batch) -> list[int]:
    values = np.where(np.isnan(batch.values), np.nan, batch.values + 0.0)  # one NaN, and one zero
    moments = (b"" if time is None else float(position(time)).hex().encode() for time in batch.times)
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

    def add(self, batch: Batch, digests: list[int]) -> None:
        if not self.count and digests:
            self.first_moment = None if batch.times[0] is None else position(batch.times[0])
            self.first_row = digests[0]
        self.count += len(digests)
        for each in digests:
            self.digest = (self.digest * _MULTIPLIER + each) % 2**64


@dataclass
class RowsRead:
    whole: RowDigests = field(default_factory=RowDigests)
    latest_file: RowDigests = field(default_factory=RowDigests)
    recent: list[int] = field(default_factory=list)  # the digests of the last rows
    last_moment: Any = None
    last_time: str = ""

    def add(self, batch: Batch) -> None:
        digests = _digests(batch)
        self.whole.add(batch, digests)
        self.latest_file.add(batch, digests)
        self.recent = (self.recent + digests)[-_RECENT_ROWS:]
        if digests and batch.times[-1] is not None:
            self.last_moment, self.last_time = position(batch.times[-1]), str(batch.times[-1])

    def appended(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        """For rows that follow the bytes that were read before."""
        for batch in self._without_a_blank_repeat(batches):
            if self.last_moment is not None and position(batch.times[0]) <= self.last_moment:
                raise InputError(
                    f"a new row has the time {batch.times[0]}, but the rows up to {self.last_time} are watched "
                    "already. Remove it, or remove the state to train and watch anew."
                )
            yield batch

    def new_rows(self, batches: Iterator[Batch], is_file: bool, notes: list[str]) -> Iterator[Batch]:
        """For rows that may begin with old ones. Those are checked before any new one is given."""
        old, batches = RowsRead(), self._without_a_blank_repeat(batches)
        for batch in batches:
            count = self._n_old(batch, old.whole.count, is_file, notes)
            old.add(batch.part(0, count))
            if count < len(batch.times):
                self._check(old)
                yield batch.part(count)
                yield from batches
                return
        if old.whole.count or (is_file and self.last_moment is None):
            self._check(old, may_be_empty=False)

    def _without_a_blank_repeat(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        """A long file may go on with lines of the last time, for streams that are not watched."""
        for batch in batches:
            is_repeat = self.last_moment is not None and position(batch.times[0]) == self.last_moment
            if is_repeat and np.isnan(batch.values[0]).all():
                batch = batch.part(1)
            if batch.times:
                yield batch
            break
        yield from batches

    def _n_old(self, batch: Batch, n_before: int, is_file: bool, notes: list[str]) -> int:
        if self.last_moment is not None:
            return bisect.bisect_right(batch.times, self.last_moment, key=position)
        if not n_before and self.whole.count and _digests(batch.part(0, 1))[0] != self.whole.first_row:
            if is_file:
                raise rewritten("its first row differs, and it has no time stamps to show that its rows are new")
            notes.append("The rows have no time stamps and do not begin as the first run's did, so all count as new.")
            return 0
        return min(self.whole.count - n_before, len(batch.times))

    def _check(self, old: "RowsRead", may_be_empty: bool = True) -> None:
        found = old.whole
        if found.count or not may_be_empty:
            if old.last_moment != self.last_moment:
                raise rewritten(f"it has rows up to {old.last_time}, but not the last one read, at {self.last_time}")
            known = next(
                (each for each in (self.whole, self.latest_file) if each.first_moment == found.first_moment), None
            )
            if found.count > self.whole.count or (known and known.count != found.count):
                raise rewritten(f"it has {found.count:,} rows where it had {(known or self.whole).count:,}")
            if (known and known.digest != found.digest) or old.recent != self.recent[
                len(self.recent) - len(old.recent) :
            ]:
                raise rewritten("rows that were read before have other values now")
        self.latest_file = found
