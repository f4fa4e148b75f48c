"""Rows on their way to being watched: put in time order, merged, and held while they may still change.

Each decision rests on the rows before it alone, so it is the same wherever one reading of a growing table ends.
"""

import bisect
import math
import time
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from hcwatch.reading.batches import Batch, joined
from hcwatch.reading.clock import position, ticks_a_second, unspelt
from hcwatch.reading.lengths import DAY, Length
from hcwatch.reading.skips import Skips
from hcwatch.reading.slots import ticks_in

_FAR = 10  # usual steps
_ROWS_TO_BELIEVE = 3  # after so long a jump
_GAPS_KEPT = 19


@dataclass(frozen=True)
class HeldRow:
    time: Any  # in ISO form, or a number
    streams: list[str]
    values: list[float]
    fold: int = 0


@dataclass
class Backlog:
    """What a queue leaves for the next run."""

    rows: list[HeldRow] = field(default_factory=list)
    n_doubted: int = 0  # of the last rows
    first_gaps: list[float] = field(default_factory=list)  # between rows; their median is the usual step


class Rules(NamedTuple):
    wait: Length
    is_long: bool
    has_slots: bool
    doubts_jumps: bool
    is_prompt: bool  # whether a row is given as soon as it is whole, since no more may come for a while


def _moment(row: Batch) -> float:
    return float(row.moments[0])


class RowQueue:
    """`names` grows as streams appear. Rows up to the moment `old_until` were given by an earlier run.

    A row of a long table or of slots is held until each stream has a value or a later row begins. A row far after
    the last is doubted until _ROWS_TO_BELIEVE follow on, and skipped if the earlier times resume.
    """

    def __init__(
        self, names: list[str], rules: Rules, skips: Skips, backlog: Backlog, old_until: float, gone: list[str]
    ) -> None:
        self._names, self._rules, self._skips, self._old_until = names, rules, skips, old_until
        self._gaps, self._merges = list(backlog.first_gaps), rules.is_long or rules.has_slots
        self._latest = self._given_until = -math.inf
        self._held: list[Batch] = []  # these lists have one row to a batch, in time order
        self._doubted: list[Batch] = []
        self._left = [self._restored(row) for row in backlog.rows]  # by the last run, until their time is reached
        self._left_doubted = {_moment(row) for row in self._left[len(self._left) - backlog.n_doubted :]}
        self._left = [row for row in self._left if _moment(row) > old_until]
        self._expected = ~np.isin(names, gone) & math.isfinite(old_until)
        self._ready: list[Batch] = []
        self._has_extra_readings, self._may_reread = False, True

    def only_new_rows_follow(self) -> None:
        """An earlier row is then late, and no repetition of an old one."""
        self._latest = self._given_until = self._old_until
        self._may_reread = False

    def _restored(self, row: HeldRow) -> Batch:
        stamp, given = unspelt(row.time), dict(zip(row.streams, row.values, strict=True))
        stamp = stamp.replace(fold=row.fold) if isinstance(stamp, datetime) else stamp
        values = np.array([[given.get(name, math.nan) for name in self._names]])
        return Batch([stamp], values, np.array([position(stamp)], float), np.zeros((1, 1), int))

    def _stored(self, row: Batch) -> HeldRow:
        stamp, present = row.times[0], np.flatnonzero(~np.isnan(row.values[0]))
        names, values = [self._names[k] for k in present], row.values[0, present].tolist()
        return (
            HeldRow(stamp.isoformat(), names, values, stamp.fold)
            if isinstance(stamp, datetime)
            else HeldRow(stamp, names, values)
        )

    def backlog(self) -> Backlog:
        doubted = self._doubted + [row for row in self._left if _moment(row) in self._left_doubted]
        sound = self._held + [row for row in self._left if _moment(row) not in self._left_doubted]
        rows = [row for row in [*sound, *sorted(doubted, key=_moment)] if row.times[0] is not None]
        return Backlog([*map(self._stored, rows)], len(doubted), self._gaps)

    @property
    def n_held(self) -> int:
        return len(self._held)

    def take(self, batch: Batch) -> Batch | None:
        """The rows that are ready now."""
        if batch.times and batch.times[0] is None:
            self._accept_all(batch)
            return self._release(False)
        if len(self._gaps) < _GAPS_KEPT:
            earlier = [self._latest] * math.isfinite(self._latest)
            self._gaps += np.diff(np.unique([*earlier, *batch.moments[: _GAPS_KEPT + 1]])).tolist()
        self._typical = float(np.median(batch.moments)) if batch.times else math.nan
        steps = np.diff(batch.moments)
        breaks, done = [*np.flatnonzero(~((steps > 0) & (steps <= self._far))) + 1, len(batch.times)], 0
        while done < len(batch.times) and batch.lines[done].max() < self._skips.stop_line:
            self._place(batch.part(done, done + 1))
            done += 1
            stop = breaks[bisect.bisect_left(breaks, done)]
            is_calm = not (self._left or self._doubted) and self._latest == batch.moments[done - 1]
            if is_calm and stop > done and batch.lines[done:stop].max() < self._skips.stop_line:
                self._accept_all(batch.part(done, stop))
                done = stop
        return self._release(self._rules.is_prompt)

    def pause(self) -> Batch | None:
        """No more rows will come in this reading."""
        self._pass_on(sum(_moment(row) <= self._old_until for row in self._held))
        return self._release(True)

    def finish(self) -> Batch | None:
        """No more rows will come. Those that `wait` holds stay."""
        while self._doubted:
            self._accept(self._doubted.pop(0))
        self._pass_on(len(self._held) * (not self._rules.wait.length))
        return self._release(False)

    @property
    def _far(self) -> float:
        knows_the_step = self._rules.doubts_jumps and len(self._gaps) >= 4
        return _FAR * sorted(self._gaps)[len(self._gaps) // 2] if knows_the_step else math.inf

    def _place(self, row: Batch) -> None:
        moment = _moment(row)
        if self._is_in_the_future(row):
            self._skip_as_ahead(row)
            return
        if moment > max(self._latest, self._old_until) and moment not in self._left_doubted:
            self._refute([each for each in self._left if _moment(each) in self._left_doubted], moment, self._left)
        while self._left and _moment(self._left[0]) <= moment:
            self._judge(self._left.pop(0))
        self._judge(row)

    def _is_in_the_future(self, row: Batch) -> bool:
        """By the computer's clock, unless the other rows are too."""
        others = self._latest if math.isfinite(self._latest) else self._typical
        if _moment(row) - others <= self._far:
            return False
        like = row.times[0] if isinstance(row.times[0], datetime) else others
        return others < (time.time() + DAY) * ticks_a_second(like) < _moment(row)

    def _refute(self, rows: list[Batch], moment: float, home: list[Batch]) -> None:
        """Those of the doubted rows that are after this moment leave their `home`."""
        refuted = [row for row in rows if _moment(row) > moment]
        home[:] = [row for row in home if not any(row is each for each in refuted)]
        for row in refuted:
            self._skip_as_ahead(row)

    def _judge(self, row: Batch) -> None:
        moment = _moment(row)
        for rows in (self._held, self._doubted):
            place = bisect.bisect_left(rows, moment, key=_moment)
            if place < len(rows) and _moment(rows[place]) == moment:
                rows[place] = self._merged(rows[place], row)
                return
        if moment <= self._latest:
            if moment > self._given_until and (self._merges or self._rules.wait.length):
                bisect.insort(self._held, row, key=_moment)
            else:
                self._skip_as_late(row)
            return
        self._refute(self._doubted, moment, self._doubted)
        last = self._latest if math.isfinite(self._latest) else self._old_until
        if math.isinf(last) or moment - last <= self._far or 0 <= moment - self._old_until <= self._far:
            self._believe(len(self._doubted))
            self._accept(row)
            return
        self._doubted.append(row)
        if len(self._doubted) >= _ROWS_TO_BELIEVE:
            self._believe(1)

    def _believe(self, count: int) -> None:
        """So many of the doubted rows, and those that follow them closely."""
        while self._doubted and (count > 0 or _moment(self._doubted[0]) - self._latest <= self._far):
            self._accept(self._doubted.pop(0))
            count -= 1

    def _accept(self, row: Batch) -> None:
        self._held.append(row)
        self._latest = _moment(row)
        self._pass_on(len(self._held) - self._n_to_hold(self._held[-1].times[0], np.array([*map(_moment, self._held)])))

    def _accept_all(self, batch: Batch) -> None:
        moments = np.concatenate([[*map(_moment, self._held)], batch.moments])
        count = len(moments) - self._n_to_hold(batch.times[-1], moments)
        of_the_batch = max(count - len(self._held), 0)
        self._pass_on(count)
        if of_the_batch:
            self._ready.append(batch.part(0, of_the_batch))
            self._given_until = float(batch.moments[of_the_batch - 1])
        self._held += [batch.part(k, k + 1) for k in range(of_the_batch, len(batch.times))]
        self._latest = float(batch.moments[-1])

    def _n_to_hold(self, newest: Any, moments: np.ndarray) -> int:
        wait, n_new = self._rules.wait, np.count_nonzero(~(moments <= self._old_until))
        count = int(wait.length)
        if wait.in_seconds:
            count = int(np.count_nonzero(moments > moments[-1] - ticks_in(wait, newest, "wait")))
        return max(min(count, int(n_new)), self._merges)

    def _pass_on(self, count: int) -> None:
        if passed := self._held[: max(count, 0)]:
            self._ready += passed
            self._given_until, self._held = _moment(passed[-1]), self._held[len(passed) :]

    def _release(self, with_a_whole_last_row: bool) -> Batch | None:
        self._expected = np.pad(self._expected, (0, len(self._names) - len(self._expected)))
        for batch in [*self._ready, *self._held] if self._merges else []:
            self._expected[: batch.values.shape[1]] |= ~np.isnan(batch.values).all(axis=0)
        has_begun = math.isfinite(max(self._given_until, self._old_until))
        if with_a_whole_last_row and self._held and has_begun and not self._rules.wait.length:
            self._pass_on(not np.isnan(self._held[0].widened(len(self._names)).values[0, self._expected]).any())
        ready, self._ready = self._ready, []
        return joined(ready).widened(len(self._names)) if ready else None

    def _merged(self, earlier: Batch, row: Batch) -> Batch:
        """A stream's first value stays, unless it was read by the last run or the row is being waited for."""
        both = joined([earlier, row])
        (old, new), (old_lines, new_lines) = both.values, np.broadcast_to(both.lines, both.values.shape)
        is_open = ((old_lines == 0) & self._may_reread) | bool(self._rules.wait.length)
        if len(twice := np.flatnonzero(~np.isnan(old) & ~np.isnan(new) & ~is_open)):
            self.skip_duplicate(self._names[twice[0]], row.times[0], int(old_lines[twice[0]]), int(new_lines[twice[0]]))
        taken = ~np.isnan(new) & (np.isnan(old) | is_open)
        lines = np.atleast_2d(np.where(taken, new_lines, old_lines)) if self._merges else row.lines[:1]
        return Batch(earlier.times, np.atleast_2d(np.where(taken, new, old)), earlier.moments, lines)

    def skip_duplicate(self, stream: str, stamp: Any, first_line: int, line: int) -> None:
        if self._rules.has_slots:
            self._note_extra_readings()
        elif not self._rules.wait.length:
            lines = f"lines {first_line} and {line}" if first_line else f"line {line} and one of the last run"
            fault = f"{lines} are duplicates: both give {stream!r} at {stamp}"
            advice = "Keep one, or name all the columns that tell streams apart in --stream-column A,B."
            self._skips.add(line, fault, advice, late_mark(position(stamp)))

    def _note_extra_readings(self) -> None:
        if not self._has_extra_readings:
            self._skips.notes.append("Some streams have several readings for one row, and only one of them counts.")
        self._has_extra_readings = True

    def _skip_as_late(self, row: Batch) -> None:
        line, stamp, is_last = int(row.lines.max()), row.times[0], _moment(row) == self._latest
        if self._merges and np.isnan(row.values[0, np.flatnonzero(self._expected[: row.values.shape[1]])]).all():
            return  # of streams that are not watched, or that appear just after their first row was given
        if is_last and self._rules.has_slots:
            self._note_extra_readings()
            return
        if is_last:
            fault = f"line {line}: the time {stamp} is a duplicate"
            advice = "Keep one row for each time, or for a long file pass --stream-column and --value-column."
        else:
            fault = f"line {line}: the time {stamp} is out of order"
            advice = "Sort the rows by time. For lines that arrive late, pass --wait."
        self._skips.add(line, fault, "Keep one." if is_last and self._merges else advice, late_mark(_moment(row)))

    def _skip_as_ahead(self, row: Batch) -> None:
        line = int(row.lines.max())
        fault = f"{f'line {line}' if line else 'in the last run'}: the time {row.times[0]} is far ahead of the rest"
        self._skips.add(line, fault, "Correct it, or remove it.", (_moment(row), float(np.nansum(row.values))))


def late_mark(moment: float) -> tuple[str, float]:
    return "late", float(moment)
