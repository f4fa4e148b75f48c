"""The files of a study, which is all that the rules need in order to be declared.

A cluster job parses the workflow again. It reads the outline that the main process left, and so neither plans nor
reads a config that may have been edited while it waited.
"""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple, Self

from hcwatch.study.store.footers import Usage


class Artifacts(NamedTuple):
    """Paths under the results folder."""

    figures: list[str]
    tables: list[str]


@dataclass(frozen=True)
class Outline:
    """The lists hold paths under the results folder."""

    results_dir: str
    stored: list[str]
    frames: list[str]
    artifacts: Artifacts
    manifest_id: str
    estimates: dict[str, Usage]  # of the rules aggregate and render
    has_rounds: bool  # whether a precision may ask for more jobs once these are done

    def as_text(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def read(cls, path: Path) -> Self:
        fields = json.loads(path.read_text(encoding="utf-8"))
        estimates = {rule: Usage(*usage) for rule, usage in fields["estimates"].items()}
        return cls(**fields | {"artifacts": Artifacts(*fields["artifacts"]), "estimates": estimates})
