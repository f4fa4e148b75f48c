"""Which trials of an item the store has."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from hcwatch.study.store.footers import StoredJob
from hcwatch.study.store.layout import Segment


class Cover(NamedTuple):
    segments: list[Segment]  # to read
    gaps: list[range]


class Stock:
    def __init__(self, jobs: Mapping[str, StoredJob]) -> None:
        self._by_key: dict[str, list[Segment]] = defaultdict(list)
        for path, job in jobs.items():
            for part in job.parts:
                self._by_key[part.key].append(Segment(path, part.first, part.last))

    def cover(self, key: str, count: int) -> Cover:
        """Of the first `count` trials."""
        chosen, gaps, reached = [], [], 0
        for segment in sorted(self._by_key.get(key, ()), key=lambda each: (each.first, -each.last, each.path)):
            first, last = max(segment.first, reached), min(segment.last, count)
            if first < last:
                if first > reached:
                    gaps.append(range(reached, first))
                chosen.append(Segment(segment.path, first, last))
                reached = last
        if reached < count:
            gaps.append(range(reached, count))
        return Cover(chosen, gaps)
