"""The entries of `filter`: a built-in's name, or a file of the user's own."""

from typing import Annotated, Any

from pydantic import AfterValidator, PlainValidator

from hcwatch.chain.filters.custom import RESERVED_PARAMETERS
from hcwatch.chain.filters.registry import BUILT_IN_FILTERS, NO_FILTER
from hcwatch.study.config.entries import StageFile, names_then_files
from hcwatch.study.config.values import LIST


class FilterFile(StageFile):
    built_in = (NO_FILTER, *BUILT_IN_FILTERS)
    reserved = RESERVED_PARAMETERS


FilterEntry = str | FilterFile
Filters = Annotated[
    tuple[Annotated[Any, PlainValidator(FilterFile.or_a_name)], ...], LIST, AfterValidator(names_then_files)
]
