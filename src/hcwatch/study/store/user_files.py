"""The digests under which a store keeps users' code, so that an edited comment finds the same results."""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from hcwatch.files import read_text_if_any, update_text
from hcwatch.reading.user_code import load_user_code
from hcwatch.study.store.parquet import FORMAT_VERSION, require_known_format


def _record(results: Path) -> Path:
    return results / "store" / "procedures.json"


def _known(results: Path) -> dict[str, str]:
    """By the digest of the bare code."""
    with suppress(json.JSONDecodeError, KeyError, TypeError):
        record = json.loads(read_text_if_any(_record(results)))
        require_known_format(_record(results), record["hcwatch_format"])
        return record["digests"]
    return {}


def digests_in_store(results: Path, files: Iterable[str]) -> dict[str, str]:
    """For each file, the digest that its code had when the store first met it."""
    known, digests = _known(results), {}
    for file in files:
        code = load_user_code(file)
        digests[file] = known.setdefault(code.bare_digest, known.get(code.unparsed_digest, code.full_digest))
    return digests


def remember_digests(results: Path, digests: dict[str, str]) -> None:
    """Record what `digests_in_store` gave."""
    if digests:
        known = _known(results) | {load_user_code(file).bare_digest: digest for file, digest in digests.items()}
        update_text(_record(results), json.dumps({"hcwatch_format": FORMAT_VERSION, "digests": known}))
