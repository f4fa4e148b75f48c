"""What a stored job says about itself."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

from hcwatch.study.store.layout import RULES, paths_in, sources_from_json
from hcwatch.study.store.parquet import read_metadata


class Part(NamedTuple):
    """The trials of one item from `first` up to, but without, `last`. Parts of one batch share a pass."""

    key: str
    first: int
    last: int
    batch: int

    @classmethod
    def from_json(cls, fields: Any) -> Self:
        return cls(fields["key"], fields["first"], fields["last"], fields["batch"])


class Usage(NamedTuple):
    """Core-seconds and peak memory."""

    seconds: float
    megabytes: float


@dataclass(frozen=True)
class StoredJob:
    rule: str
    parts: tuple[Part, ...]
    estimate: Usage
    used: Usage
    notes: dict[str, str]  # by an item's key
    content: str | None  # a hash of its numbers; a file may lack it
    inputs: dict[str, str | None]  # the `content` that each job had when this one read it, by path

    @classmethod
    def at(cls, path: Path) -> Self:
        footer = read_metadata(path)
        spec = footer["spec"]
        return cls(
            rule=spec["rule"],
            parts=tuple(map(Part.from_json, spec["parts"])),
            estimate=Usage(spec["seconds"], spec["megabytes"]),
            used=Usage(**footer["used"]),
            notes=footer["notes"],
            content=footer.get("content"),
            inputs=footer.get("inputs") or dict.fromkeys(paths_in(sources_from_json(spec["sources"]))),
        )


def stored_jobs(results: Path) -> dict[str, StoredJob]:
    """Every finished job, by its path under the results folder."""
    paths = (path for rule in RULES for path in sorted((results / "store" / rule).glob("[0-9a-f]*.parquet")))
    return {path.relative_to(results).as_posix(): StoredJob.at(path) for path in paths}
