"""How large a change is in each stream of a family, and whether it is possible there."""

import math
from functools import lru_cache

import numpy as np

from hcwatch.sources.change import ChangeSize
from hcwatch.sources.families.base import LARGEST_LOG_RATIO, LARGEST_MEAN, Family
from hcwatch.sources.families.mix import built_in_family, positions
from hcwatch.sources.families.spec import FamilySpec, PartSpec

_SAMPLED_STREAMS = 65


@lru_cache(maxsize=64)
def sampled_streams(part: PartSpec, n_streams: int) -> Family:
    """Evenly in the order of their parameters, with the first and the last."""
    family = built_in_family(part, n_streams)
    ranks = np.linspace(0, n_streams - 1, _SAMPLED_STREAMS).round().astype(int)
    return family.of_streams(np.argsort(positions(family), kind="stable")[ranks])


@lru_cache(maxsize=1024)
def equivalent_shifts(part: PartSpec, n_streams: int, size: ChangeSize) -> np.ndarray:
    """For the sampled streams of a built-in part: the shift of a normal mean that has the same divergence."""
    family = sampled_streams(part, n_streams)
    shifts = abs(size.shift) if size.shift is not None else np.sqrt(2 * family.divergence(family.log_ratios(size)))
    return np.broadcast_to(shifts, _SAMPLED_STREAMS)


def guessed_shift(spec: FamilySpec, n_streams: int, size: ChangeSize) -> float:
    """In a typical stream, for estimating costs."""
    parts = zip(spec.parts, spec.sizes(n_streams), strict=True)
    return float(np.median([1.0 if part.user else np.median(equivalent_shifts(part, n, size)) for part, n in parts]))


@lru_cache(maxsize=1024)
def why_impossible(part: PartSpec, n_streams: int, size: ChangeSize, largest_multiple: float = 1.0) -> str | None:
    """For a built-in part, whose streams get up to that multiple of the log ratio."""
    family = sampled_streams(part, n_streams)
    if not family.takes_a_ratio:
        return f"{part.name} streams have no ratio, and take a shift" if size.ratio else None
    log_ratios = family.log_ratios(size)
    is_past = np.abs(log_ratios) > LARGEST_LOG_RATIO / 2
    with np.errstate(over="ignore"):
        grown = family.mean_after(largest_multiple * log_ratios) / (1 if family.is_discrete else family.mean)
    if not (is_past := is_past | (grown > LARGEST_MEAN)).any():
        return None
    stream = family.of_streams(np.flatnonzero(is_past)[:1])
    where = "".join(f", {key} = {values[0]:.4g}" for key, values in stream.values.items())
    reason = f"in {part.name}{where}, that would {family.past_the_bottom if size.is_a_fall else family.past_the_top}"
    largest = math.sqrt(2 * stream.divergence(math.copysign(LARGEST_LOG_RATIO / 2, -1 if size.is_a_fall else 1))[0])
    return (
        f"{reason}: no shift there is larger than {largest:.3g}" if size.shift and largest < abs(size.shift) else reason
    )
