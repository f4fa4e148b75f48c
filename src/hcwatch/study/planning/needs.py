"""All the items that an experiment needs, and the limits on their size."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

from hcwatch.errors import InputError
from hcwatch.study.items import Item, Need, Run, Survivors, inputs_of, item_and_count
from hcwatch.study.planning.costs import cost_of

MAX_TRIAL_HOURS = 24
MAX_JOB_MEGABYTES = 64_000
MAX_ROWS = 10**8
Counts = dict[Item, int]  # how many trials of each item
Counted = TypeVar("Counted")


def with_inputs(needs: Iterable[Need]) -> Counts:
    """The needs, and all that they rest on."""
    counts: Counts = {}
    stack = list(needs)
    while stack:
        item, count = item_and_count(stack.pop())
        if count > counts.get(item, 0):
            counts[item] = count
            stack += inputs_of(item)
    return counts


def merged(all_counts: Iterable[Mapping[Counted, int]]) -> dict[Counted, int]:
    """The most trials that any of them needs of each item, or of each name of runs."""
    most: dict[Counted, int] = {}
    for counts in all_counts:
        for item, count in counts.items():
            most[item] = max(count, most.get(item, 0))
    return most


def checked_rows(experiment: str, counts: Counts) -> float:
    """About how many rows the experiment stores. It is refused if it passes a limit."""
    rows = 0.0
    for item, count in counts.items():
        cost = cost_of([item])
        rows += cost.rows * count
        trial_seconds = 0 if isinstance(item, Survivors) else cost.seconds  # their own runs answer for that
        for amount, limit, what in [
            (trial_seconds / 3600, MAX_TRIAL_HOURS, "hours for one trial"),
            (cost.job_megabytes, MAX_JOB_MEGABYTES, "MB for one job"),
            (rows, MAX_ROWS, "stored rows"),
        ]:
            if amount > limit:
                work = f" ({item.procedure.name}, {item.last_time:,} steps)" if isinstance(item, Run) else ""
                raise InputError(
                    f"experiments.{experiment} needs about {amount:,.0f} {what}{work}; the limit is {limit:,}. "
                    "Lower n_streams, the trials or the horizons."
                )
    return rows
