"""The entries of `filter`: a built-in's name, or a file of the user's own."""

from typing import Annotated, Any

from pydantic import AfterValidator, PlainValidator

from hcwatch.chain.filters.custom import RESERVED_PARAMETERS
from hcwatch.chain.filters.registry import BUILT_IN_FILTERS, NO_FILTER
from hcwatch.study.config.entries import StageFile, one_for_each_value
from hcwatch.study.config.values import LIST


class FilterFile(StageFile):
    built_in = (NO_FILTER, *BUILT_IN_FILTERS)
    reserved = RESERVED_PARAMETERS


FilterEntry = str | FilterFile


def _as_a_sweep(entries: tuple[FilterEntry, ...]) -> tuple[FilterEntry, ...]:
    """Built-ins keep the config's order, and files follow."""
    names = dict.fromkeys(entry for entry in entries if isinstance(entry, str))
    return *names, *one_for_each_value(tuple(entry for entry in entries if not isinstance(entry, str)))


Filters = Annotated[tuple[Annotated[Any, PlainValidator(FilterFile.or_a_name)], ...], LIST, AfterValidator(_as_a_sweep)]
