"""What planning finds out about users' files. It is stored, so that later steps need not run their code."""

from collections.abc import Collection
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from hcwatch.chain.statistics.custom import Probe, probe
from hcwatch.files import digest
from hcwatch.sources.change import ChangeSize
from hcwatch.sources.families.custom import FamilyTraits, UsersFamily
from hcwatch.sources.families.spec import FamilySpec
from hcwatch.study.items import as_json
from hcwatch.study.jobs.behaviour import CodeBehaviour, Use


@dataclass(frozen=True)
class FileTraits:
    """The defaults are what results take a file to be if they say nothing of it."""

    has_state: bool = False  # a Detector, which can remember anything
    reads_pvalues: bool = True
    # Whether its runs are keyed by P-values. Results of format 1 may have that of one that ignores them.
    is_keyed_by_pvalues: bool = True
    # For its procedure, statistic and noise: those of the config's keys that each names, and whether it needs them.
    asks_for: dict[str, dict[str, bool]] = field(default_factory=dict)
    learns: bool = False  # a Detector with `train`


@dataclass(frozen=True)
class Plugins:
    digests: dict[str, str] = field(default_factory=dict)  # of code, and of the data that is replayed
    files: dict[str, FileTraits] = field(default_factory=dict)
    probes: dict[str, Probe] = field(default_factory=dict)  # filled as they are asked for
    families: dict[str, Any] = field(default_factory=dict)  # likewise
    data: dict[str, Any] = field(default_factory=dict)  # what an experiment has read in its own files; likewise
    behaviours: dict[str, CodeBehaviour] = field(default_factory=dict)  # likewise

    @classmethod
    def from_json(cls, fields: Any) -> Self:
        files = {file: FileTraits(**traits) for file, traits in fields["files"].items()}
        probes = {key: Probe(*found) for key, found in fields["probes"].items()}
        behaviours = {key: CodeBehaviour.from_json(own) for key, own in fields.get("behaviours", {}).items()}
        return cls(fields["digests"], files, probes, fields.get("families", {}), fields.get("data", {}), behaviours)

    def as_json(self) -> dict[str, Any]:
        return asdict(self)

    def traits(self, file: str | None) -> FileTraits:
        return self.files.get(file or "", FileTraits())

    def asked_for(self, file: str | None, role: str) -> dict[str, bool]:
        return self.traits(file).asks_for.get(role, {})

    def digest_of(self, use: Use) -> str:
        """It stands for that use of a user's file in the keys of stored results."""
        key = digest(use._replace(parameters=dict(sorted(use.parameters.items()))))
        if key not in self.behaviours:
            self.behaviours[key] = CodeBehaviour.of(use)
        return self.behaviours[key].digest

    def behaviours_of(self, code: Collection[tuple[str, str]]) -> list[CodeBehaviour]:
        """One for each pair of a file and a digest."""
        by_pair = {(each.use.file, each.digest): each for each in self.behaviours.values()} if code else {}
        return [by_pair[pair] for pair in sorted(code)]

    def probe(self, file: str, parameters: dict[str, Any], n_streams: int, family: FamilySpec | None = None) -> Probe:
        key = digest(
            [self.digests[file], parameters, n_streams, *([as_json(family, with_paths=False)] if family else [])]
        )
        if key not in self.probes:
            self.probes[key] = probe(file, parameters, n_streams, family)
        return self.probes[key]

    def family_traits(self, file: str, parameters: dict[str, Any], n_streams: int) -> FamilyTraits:
        key = digest([self.digests[file], parameters, n_streams])
        if key not in self.families:
            self.families[key] = UsersFamily(n_streams, file, parameters).traits()
        return FamilyTraits(*self.families[key])

    def family_shift(self, file: str, parameters: dict[str, Any], n_streams: int, change: ChangeSize) -> float:
        key = digest([self.digests[file], parameters, n_streams, change.shift, change.ratio])
        if key not in self.families:
            self.families[key] = UsersFamily(n_streams, file, parameters).typical_shift(change)
        return self.families[key]
