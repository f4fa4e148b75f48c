"""All that aggregation needs to know of a plan, so that it never reads the config or a user's procedure again."""

import json
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from hcwatch.files import digest, source_hash
from hcwatch.study.planning.planner import Plan
from hcwatch.study.store.layout import Sources, sources_from_json

_SUMMARISING_CODE = ("sources", "chain", "simulation", "study", "experiments")


@dataclass(frozen=True)
class Manifest:
    seed: int | tuple[int, ...]
    experiments: dict[str, Any]  # the keys that the config gives for each
    plugins: dict[str, Any]
    revisions: dict[str, str]
    sources: Sources
    version: str
    code: str
    more_runs: dict[str, dict[str, int]]  # by experiment
    figures: dict[str, Any]  # the config's own key

    @classmethod
    def of(cls, plan: Plan) -> Self:
        return cls(
            seed=plan.config.seed,
            experiments={name: each.model_dump(exclude_unset=True) for name, each in plan.config.experiments.items()},
            plugins=plan.plugins.as_json(),
            revisions=plan.keys.revisions,
            sources=plan.sources,
            version=version("hcwatch"),
            code=source_hash(*_SUMMARISING_CODE),
            more_runs=plan.more_runs,
            figures=plan.config.figures.model_dump(exclude_unset=True),
        )

    @classmethod
    def read(cls, path: Path) -> Self:
        fields = json.loads(path.read_text(encoding="utf-8"))
        return cls(**fields | {"sources": sources_from_json(fields["sources"])})

    def as_json(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def id(self) -> str:
        """The aggregated files carry it, and are made again when it differs. The order of experiments counts."""
        return digest([list(self.experiments), self.as_json()])
