"""What the command is asked to do, and what it keeps between its runs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hcwatch.monitor.files.rows_read import RowsRead
from hcwatch.monitor.reporting.trace import Trace
from hcwatch.monitor.rows.holidays import Holidays
from hcwatch.monitor.rows.kinds import Declared
from hcwatch.reading.batches import Lead
from hcwatch.reading.incidents import KnownIncidents
from hcwatch.reading.layout import Layout, Place, plain_name


def names_in(text: str) -> list[str]:
    return [plain_name(name) for name in text.split(",") if name.strip()]


@dataclass(frozen=True)
class Request:
    file: str
    layout: Layout
    lead: Lead | None  # the file's rows to train on
    baseline: str | None
    baseline_sheet: str | None
    options: dict[str, Any]  # those of Monitor's that were given
    kinds: list[str]  # each is [COLUMNS=]KIND
    state: Path | None
    wants_trace: bool
    shares: list[str]  # each is PART/WHOLE
    unwatched: list[str]  # wholes that are read only for their shares
    holidays: Holidays | None
    strict: bool
    incidents: KnownIncidents | None = None

    def declared(self, names: list[str]) -> Declared:
        """A kind for named columns overrides one for all, in whichever order they come."""
        kinds: dict[str, str] = {}
        for columns, _, kind in (each.rpartition("=") for each in self.kinds):
            kinds |= dict.fromkeys([columns] if columns in names else names_in(columns) or [""], kind.strip().lower())
        others = kinds.pop("", None)
        return Declared.of(names, kinds, [*map(plain_name, self.shares)], others, self.unwatched)


@dataclass
class Job:
    """The names of its fields, and of theirs, are part of the stored format."""

    layout: Layout
    lead: Lead | None
    baseline: str  # its digest; empty without one
    period: str | None
    arl_in_words: str
    doubts: list[str]  # the warnings of the run that trained
    rows_read: RowsRead
    place: Place | None
    trace: Trace | None
