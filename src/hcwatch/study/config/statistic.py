"""The entries of `statistic`: a built-in's name, or a file of the user's own."""

from typing import Annotated, Any

from pydantic import AfterValidator, PlainValidator

from hcwatch.chain.statistics.custom import RESERVED_PARAMETERS
from hcwatch.chain.statistics.registry import BUILT_IN_STATISTICS, CUSTOM_STATISTIC
from hcwatch.study.config.entries import StageFile, one_for_each_value
from hcwatch.study.config.values import LIST


class StatisticFile(StageFile):
    built_in = tuple(BUILT_IN_STATISTICS)
    reserved = RESERVED_PARAMETERS


StatisticEntry = str | StatisticFile


def name_of_statistic(entry: StatisticEntry) -> str:
    """In the registry."""
    return entry if isinstance(entry, str) else CUSTOM_STATISTIC


def _as_a_grid(entries: tuple[StatisticEntry, ...]) -> tuple[StatisticEntry, ...]:
    names = sorted({entry for entry in entries if isinstance(entry, str)})
    return *names, *one_for_each_value(tuple(entry for entry in entries if not isinstance(entry, str)))


Statistics = Annotated[
    tuple[Annotated[Any, PlainValidator(StatisticFile.or_a_name)], ...], LIST, AfterValidator(_as_a_grid)
]
