"""The fingerprints that each piece gave at its revision, kept in recorded.json, and how the code compares with them."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from hcwatch.bare_code import bare_code
from hcwatch.errors import InputError
from hcwatch.files import (
    PACKAGE,
    cache_folder,
    digest,
    read_text_if_any,
    source_files,
    source_hash,
    write_text,
)
from hcwatch.study.revisions.pieces import declared_revisions

RECORD = Path(__file__).with_name("recorded.json")
# All code that can move a stored number or a fingerprint. A test holds it to what jobs and fingerprints import.
SIMULATING_CODE = (
    "state.py",
    "reading",
    "kernels",
    "sources",
    "chain",
    "simulation",
    "monitor",
    "study/items.py",
    "study/jobs",
    "study/store",
    "study/revisions",
)
# Room for the rounding of float32 sums on another processor, relative to a number or, if that is larger, to 1.
TOLERANCE = 1e-5


def _cached(name: str) -> Path:
    return cache_folder() / "revisions" / source_hash(*SIMULATING_CODE) / f"{name}.json"


def _read_cached(name: str) -> object:
    try:
        return json.loads(read_text_if_any(_cached(name)))
    except json.JSONDecodeError:
        return None


def _keep_cached(name: str, value: object) -> None:
    try:
        write_text(_cached(name), json.dumps(value))
    except OSError:
        return  # it is computed again next time


@cache
def code_digest() -> str:
    """A hash of the simulating code without its comments, docstrings and layout."""
    known = _read_cached("code")
    if isinstance(known, str):
        return known
    paths = source_files(*SIMULATING_CODE)
    computed = digest([(path.relative_to(PACKAGE).as_posix(), bare_code(path.read_bytes())) for path in paths])
    _keep_cached("code", computed)
    return computed


def current_fingerprint(piece: str) -> list[float]:
    """What the piece computes now. The first time takes seconds, since it compiles the piece's kernels."""
    known = _read_cached(piece)
    if isinstance(known, list):
        return known
    from hcwatch.study.revisions.fingerprints import fingerprint  # imports SciPy and every kernel

    computed = fingerprint(piece)
    _keep_cached(piece, computed)
    return computed


class Entry(NamedTuple):
    revision: int
    fingerprint: list[float]

    def agrees_with(self, other: list[float]) -> bool:
        return len(other) == len(self.fingerprint) and np.allclose(other, self.fingerprint, TOLERANCE, TOLERANCE)


@dataclass(frozen=True)
class Fingerprints:
    code: str  # the `code_digest` of the code that gave these entries
    entries: dict[str, Entry]

    @classmethod
    def read(cls) -> Self:
        fields = json.loads(RECORD.read_text(encoding="utf-8"))
        entries = {piece: Entry(**entry) for piece, entry in fields["pieces"].items()}
        return cls(fields["code"], entries)

    def write(self) -> None:
        """With a line for each piece, so that a diff shows which ones moved."""
        lines = [f"{json.dumps(piece)}: {json.dumps(entry._asdict())}" for piece, entry in self.entries.items()]
        pieces = ",\n".join(lines)
        write_text(RECORD, f'{{"code": "{self.code}", "pieces": {{\n{pieces}\n}}}}\n')

    def vouches_for(self, piece: str, revision: int) -> bool:
        """Whether the piece computes now what is recorded for this revision."""
        entry = self.entries.get(piece)
        return entry is not None and entry.revision == revision and entry.agrees_with(current_fingerprint(piece))


class Revisions(NamedTuple):
    labels: dict[str, str]  # of the pieces whose revision is not 1
    unrecorded: list[str]  # the pieces whose numbers differ from the record


def revisions_in_force(pieces: Collection[str]) -> Revisions:
    """The declared revisions, checked against the record if the simulating code was edited since it was made.

    A piece whose numbers moved is labelled with a hash of them, so nothing stale is reused even before it is revised.
    """
    record, declared = Fingerprints.read(), declared_revisions()
    labels, unrecorded = {}, []
    for piece in sorted(pieces):
        if record.code != code_digest() and not record.vouches_for(piece, declared[piece]):
            labels[piece] = f"{declared[piece]}+{digest(current_fingerprint(piece))}"
            unrecorded.append(piece)
        elif declared[piece] != 1:
            labels[piece] = str(declared[piece])
    return Revisions(labels, unrecorded)


def updated_record() -> Fingerprints:
    """The record for today's code. It is refused if a piece's numbers moved and its revision did not rise."""
    record, entries, moved = Fingerprints.read(), {}, []
    for piece, revision in declared_revisions().items():
        earlier = record.entries.get(piece)
        if earlier is None or revision > earlier.revision:
            entries[piece] = Entry(revision, current_fingerprint(piece))
        elif record.vouches_for(piece, revision):
            entries[piece] = earlier
        else:
            moved.append(f"{piece} (above {earlier.revision})")
    if moved:
        raise InputError(f"numbers moved. Undo that, or raise the revision of: {', '.join(moved)}.")
    return Fingerprints(code_digest(), entries)
