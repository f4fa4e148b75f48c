"""The instructions for one job. The planner writes them, the job reads them, and its result keeps them."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

from hcwatch.errors import InputError
from hcwatch.files import source_hash
from hcwatch.study.items import Item, as_json, item_from_json
from hcwatch.study.jobs.behaviour import CodeBehaviour
from hcwatch.study.revisions.record import SIMULATING_CODE, code_digest
from hcwatch.study.store.footers import Part, Usage
from hcwatch.study.store.layout import Sources, sources_from_json


class Code(NamedTuple):
    """The code that a job was planned for."""

    revisions: dict[str, str]  # of the pieces whose revision is not 1
    # Either hash of hcwatch will do: that of its bytes is quick to compute, and the other outlasts an edited comment.
    own: list[str]
    users: list[CodeBehaviour]

    @classmethod
    def now(cls, revisions: dict[str, str], users: list[CodeBehaviour]) -> Self:
        return cls(revisions, [source_hash(*SIMULATING_CODE), code_digest()], users)

    @classmethod
    def from_json(cls, fields: Any) -> Self:
        return cls(fields["revisions"], fields["own"], [CodeBehaviour.from_json(each) for each in fields["users"]])

    def require_unchanged(self) -> None:
        """Otherwise one code's numbers would be stored under another's keys."""
        if source_hash(*SIMULATING_CODE) not in self.own and code_digest() not in self.own:
            raise InputError("hcwatch's code changed after this run was planned. Run again.")
        for behaviour in self.users:
            behaviour.require_unchanged("after the run was planned", "Run again.")


@dataclass(frozen=True)
class JobSpec:
    rule: str
    parts: tuple[Part, ...]
    items: dict[str, Item]  # by key
    sources: Sources  # of the items that it reads
    estimate: Usage
    code: Code

    def as_json(self) -> dict[str, Any]:
        return {
            "rule": self.rule,
            "parts": [part._asdict() | {"item": as_json(self.items[part.key])} for part in self.parts],
            "sources": self.sources,
            "seconds": self.estimate.seconds,
            "megabytes": self.estimate.megabytes,
            "code": self.code._asdict(),
        }

    @classmethod
    def read(cls, path: Path) -> Self:
        fields = json.loads(path.read_text(encoding="utf-8"))
        return cls(
            rule=fields["rule"],
            parts=tuple(Part.from_json(part) for part in fields["parts"]),
            items={part["key"]: item_from_json(part["item"]) for part in fields["parts"]},
            sources=sources_from_json(fields["sources"]),
            estimate=Usage(fields["seconds"], fields["megabytes"]),
            code=Code.from_json(fields["code"]),
        )
