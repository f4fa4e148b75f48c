"""Rows from Python, gathered into slots and held back as those of a file are."""

import copy
import math
import warnings
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np

from hcwatch.errors import InputError
from hcwatch.monitor.rows.timeline import stamp_in
from hcwatch.reading.batches import Batch, joined
from hcwatch.reading.clock import position
from hcwatch.reading.lengths import Length
from hcwatch.reading.queue import Backlog, RowQueue, Rules
from hcwatch.reading.skips import Skips
from hcwatch.reading.slots import Slots, slots_of_rows
from hcwatch.reading.zones import RepeatedHour


def slots_in(matrix: np.ndarray, times: list[Any], every: Length | None) -> Slots | None:
    stamps: list[Any] = [*map(stamp_in, times if every or np.isnan(matrix[:2]).any() else [None])]
    if None not in stamps and stamps:
        return slots_of_rows(stamps, matrix, every)
    if every and every.length:
        raise InputError("every needs a time stamp for each row; pass them as times.")
    return None


@dataclass
class Gathering:
    slots: Slots | None
    wait: Length
    zone: str | None
    given_until: float = -math.inf
    n_unstamped: int = 0
    backlog: Backlog = field(default_factory=Backlog)
    repeated_hour: RepeatedHour = field(default_factory=RepeatedHour)

    def _batch_of(self, matrix: np.ndarray, times: list[Any], repeated_hour: RepeatedHour) -> Batch:
        stamps: list[Any] = [*map(stamp_in, times)]
        if None in stamps:
            if self.slots or self.wait.in_seconds or (math.isfinite(self.given_until) and not self.n_unstamped):
                raise InputError("every and wait need a time stamp for each row; pass them as times.")
            stamps = list(range(self.n_unstamped, self.n_unstamped + len(times)))
        moments = np.array([*map(position, stamps)], float)
        repeated_hour.unfold(stamps, moments, lambda row: "", self.zone)
        if self.slots:
            stamps, moments = self.slots.restamp(stamps)
        return Batch(stamps, matrix, moments, np.arange(1, len(times) + 1)[:, np.newaxis])

    def ready(
        self,
        matrix: np.ndarray,
        times: list[Any],
        names: list[str],
        gone: list[str],
        strict: bool,
        is_last: bool = False,
    ) -> tuple[np.ndarray, list[Any]]:
        """The rows that can be watched now, and their times. If these are refused, nothing changes."""
        skips, repeated_hour = Skips([], strict), copy.deepcopy(self.repeated_hour)
        rules = Rules(self.wait, is_long=False, has_slots=self.slots is not None, doubts_jumps=True, is_prompt=False)
        queue = RowQueue(names, rules, skips, self.backlog, self.given_until, gone)
        queue.only_new_rows_follow()
        batch = self._batch_of(matrix, times, repeated_hour)
        parts = [batch.part(0, 0), queue.take(batch), queue.finish() if is_last else queue.pause()]
        skips.stop_if_due()
        for note in skips.notes:
            warnings.warn(note, stacklevel=4)
        ready = joined([part for part in parts if part is not None])
        self.backlog, self.repeated_hour = queue.backlog(), repeated_hour
        self.given_until = float(ready.moments.max(initial=self.given_until))
        if None in map(stamp_in, times[:1]) or self.n_unstamped:
            self.n_unstamped += len(times)
            return ready.values, [None] * len(ready.times)
        return ready.values, [each.isoformat() if isinstance(each, datetime) else each for each in ready.times]
