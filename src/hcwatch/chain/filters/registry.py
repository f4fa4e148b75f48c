"""Every filter by name."""

from hcwatch.chain.filters.base import Filter, FilterSpec
from hcwatch.chain.filters.custom import CustomFilter
from hcwatch.chain.filters.learnt import LearntFilter
from hcwatch.chain.filters.ranks import Ranks
from hcwatch.chain.filters.self_starting import SelfStarting
from hcwatch.chain.filters.standardise import Standardise

NO_FILTER, CUSTOM_FILTER = "none", "custom"
BUILT_IN_FILTERS: dict[str, type[Filter]] = {
    "standardise": Standardise,
    "self_starting": SelfStarting,
    "ranks": Ranks,
    "learnt": LearntFilter,
}
FILTERS = BUILT_IN_FILTERS | {CUSTOM_FILTER: CustomFilter}


def build_filter(spec: FilterSpec, n_streams: int) -> Filter:
    """It has yet to be trained."""
    built = FILTERS[spec.name](n_streams, **dict(spec.parameters))
    built.is_for_a_fall = spec.is_for_a_fall
    return built
