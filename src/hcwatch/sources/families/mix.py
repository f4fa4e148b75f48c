"""A family or a mix at one number of streams: where its parts lie, and which streams share a null law."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hcwatch.sources.families.base import Family
from hcwatch.sources.families.custom import UsersFamily
from hcwatch.sources.families.registry import FAMILIES
from hcwatch.sources.families.spec import FamilySpec, PartSpec, values_by_stream

_NARROW = 0.03  # no group is made narrower than this, in the logarithm of its parameters


class MixPart(NamedTuple):
    spec: PartSpec
    streams: slice
    family: Family | UsersFamily


class StreamGroup(NamedTuple):
    """Streams of one part whose parameters are close, in the order of those."""

    part: PartSpec
    streams: np.ndarray
    ends: Family | None  # of a built-in family, the first and the last of them, or one if all have one law


def built_in_family(part: PartSpec, n_streams: int) -> Family:
    return FAMILIES[part.name](n_streams, **{key: values_by_stream(own, n_streams) for key, own in part.parameters})


@lru_cache(maxsize=8)
def _kept_family(part: PartSpec, n_streams: int) -> Family:
    """So that all who use it share its tables."""
    return built_in_family(part, n_streams)


def parts_of(spec: FamilySpec, n_streams: int) -> list[MixPart]:
    """Those that have a stream."""
    parts, first = [], 0
    for part, size in zip(spec.parts, spec.sizes(n_streams), strict=True):
        if size:
            family = UsersFamily(size, part.user.file, dict(part.parameters)) if part.user else _kept_family(part, size)
            parts.append(MixPart(part, slice(first, first + size), family))
        first += size
    return parts


def positions(family: Family) -> np.ndarray:
    """Of each stream along the parameters' range: the sum of their logarithms' distances from the least stream's."""
    logs = [np.log(own / (1 - own) if family.support[1] == 1 else own) for own in family.values.values()]
    least = np.argmin(family.mean) if np.ptp(family.mean) else 0
    return sum((np.abs(own - own[least if len(own) > 1 else 0]) for own in logs), np.zeros(family.n_streams))


def _grouped(family: Family, most: int) -> list[np.ndarray]:
    """Each value of the parameters has its own group, if there are few. Otherwise their range is cut evenly."""
    along = positions(family)
    order = np.argsort(along, kind="stable")
    along = along[order]
    if np.count_nonzero(np.diff(along)) >= most:
        count = min(math.ceil(along[-1] / _NARROW), most)
        along = np.minimum(along / along[-1] * count, count - 1).astype(int)
    return np.split(order, np.flatnonzero(np.diff(along)) + 1)


@lru_cache(maxsize=8)
def groups_of(spec: FamilySpec, n_streams: int, most: int) -> list[StreamGroup]:
    """At most so many for each part. The streams of a user's family are pooled, and its code is not run."""
    groups, first = [], 0
    for part, size in zip(spec.parts, spec.sizes(n_streams), strict=True):
        family = None if part.user or not size else _kept_family(part, size)
        members = [np.arange(size)] if family is None or family.has_one_law else _grouped(family, most)
        groups += [StreamGroup(part, first + own, family and _ends(family, own)) for own in members if size]
        first += size
    return groups


def _ends(family: Family, streams: np.ndarray) -> Family:
    ends = family.of_streams(streams[[0, -1]])
    are_alike = family.has_one_law or all(own[0] == own[-1] for own in ends.values.values())
    return ends.of_streams(slice(1)) if are_alike else ends
