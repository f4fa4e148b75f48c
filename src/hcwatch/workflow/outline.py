"""The files of a study, which is all that the rules need in order to be declared.

A cluster job parses the workflow again. It reads the outline that the main process left, and so neither plans nor
reads a config that may have been edited while it waited.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

from hcwatch.study.store.footers import Usage
from hcwatch.study.store.layout import figure_path, table_path

if TYPE_CHECKING:
    from hcwatch.experiments.kind import Kind


class Artifacts(NamedTuple):
    """Paths under the results folder."""

    figures: list[str]
    tables: list[str]

    @classmethod
    def of(cls, kinds: Mapping[str, "Kind"]) -> Self:
        """`kinds` has the kind of each experiment."""
        artifacts = cls([], [])
        for name, kind in kinds.items():
            for figure in kind.figures:
                artifacts.figures.extend(figure_path(name, figure.name, suffix) for suffix in ("png", "pdf"))
            for table in kind.tables:
                artifacts.tables.extend(table_path(name, table.name, suffix) for suffix in ("tex", "md", "csv"))
        return artifacts


@dataclass(frozen=True)
class Outline:
    """The lists hold paths under the results folder."""

    results_dir: str
    stored: list[str]
    frames: list[str]
    artifacts: Artifacts
    manifest_id: str
    estimates: dict[str, Usage]  # of the rules aggregate and render

    def as_text(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def read(cls, path: Path) -> Self:
        fields = json.loads(path.read_text(encoding="utf-8"))
        estimates = {rule: Usage(*usage) for rule, usage in fields["estimates"].items()}
        return cls(**fields | {"artifacts": Artifacts(*fields["artifacts"]), "estimates": estimates})
