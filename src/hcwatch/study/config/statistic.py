"""The entries of `statistic`: a built-in's name, or a file of the user's own."""

from typing import Annotated, Any

from pydantic import AfterValidator, PlainValidator

from hcwatch.chain.statistics.custom import RESERVED_PARAMETERS
from hcwatch.chain.statistics.registry import BUILT_IN_STATISTICS, CUSTOM_STATISTIC
from hcwatch.study.config.entries import StageFile, names_then_files
from hcwatch.study.config.values import LIST


class StatisticFile(StageFile):
    built_in = tuple(BUILT_IN_STATISTICS)
    reserved = RESERVED_PARAMETERS


StatisticEntry = str | StatisticFile


def name_of_statistic(entry: StatisticEntry) -> str:
    """In the registry."""
    return entry if isinstance(entry, str) else CUSTOM_STATISTIC


def _as_a_grid(entries: tuple[StatisticEntry, ...]) -> tuple[StatisticEntry, ...]:
    """Names are sorted. Files have one key, and so keep their order."""
    return names_then_files(tuple(sorted(entries, key=name_of_statistic)))


Statistics = Annotated[
    tuple[Annotated[Any, PlainValidator(StatisticFile.or_a_name)], ...], LIST, AfterValidator(_as_a_grid)
]
