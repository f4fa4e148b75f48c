"""The entries of `statistic`: a built-in's name, or a file of the user's own."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, PlainValidator, model_validator

from hcwatch.chain.statistics.custom import RESERVED_PARAMETERS
from hcwatch.chain.statistics.registry import BUILT_IN_STATISTICS, CUSTOM_STATISTIC
from hcwatch.study.config.entries import FileEntry, one_for_each_value
from hcwatch.study.config.values import LIST, KeyProblem, one_of


class StatisticFile(FileEntry):
    @property
    def title(self) -> str:
        """Never a built-in's name."""
        title = super().title
        return f"{title}.py" if title in BUILT_IN_STATISTICS else title

    @model_validator(mode="after")
    def _no_reserved_names(self) -> Self:
        self.refuse_parameters(RESERVED_PARAMETERS)
        if self.label in BUILT_IN_STATISTICS:
            raise KeyProblem("label", f"is {self.label}, which is a built-in statistic; choose another.")
        return self


StatisticEntry = str | StatisticFile


def title_of_statistic(entry: StatisticEntry) -> str:
    """What results call it."""
    return entry if isinstance(entry, str) else entry.title


def name_of_statistic(entry: StatisticEntry) -> str:
    """In the registry."""
    return entry if isinstance(entry, str) else CUSTOM_STATISTIC


def _entry(given: Any) -> StatisticEntry:
    """A bare Python file is short for a mapping."""
    if isinstance(given, dict) or str(given).endswith(".py"):
        return StatisticFile.model_validate(given if isinstance(given, dict) else {"file": given})
    return one_of(given, list(BUILT_IN_STATISTICS))


def _as_a_grid(entries: tuple[StatisticEntry, ...]) -> tuple[StatisticEntry, ...]:
    names = sorted({entry for entry in entries if isinstance(entry, str)})
    return *names, *one_for_each_value(tuple(entry for entry in entries if not isinstance(entry, str)))


Statistics = Annotated[tuple[Annotated[Any, PlainValidator(_entry)], ...], LIST, AfterValidator(_as_a_grid)]
