"""Where things lie in a results folder."""

import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from hcwatch.files import digest

# A job reads only what earlier rules made, or, if it follows survivors, the runs of its own rule.
RULES = (
    *("pvalue_table", "simulate_null", "calibrate", "validate"),
    *("simulate_alternative", "evaluate_baselines", "watch_recording"),
)
REPORT = "report.html"


class Segment(NamedTuple):
    """The trials from `first` up to, but without, `last`, in the job at `path` under the results folder."""

    path: str
    first: int
    last: int


Sources = dict[str, list[Segment]]  # by an item's key, in the order of trials


def sources_from_json(given: dict[str, list[list]]) -> Sources:
    return {key: [Segment(*segment) for segment in segments] for key, segments in given.items()}


def paths_in(sources: Sources) -> list[str]:
    return sorted({segment.path for segments in sources.values() for segment in segments})


def job_path(rule: str, job: str) -> str:
    return f"store/{rule}/{job}.parquet"


def spec_path(results: Path, name: str) -> Path:
    """Instructions for a job. Every run writes those that it needs."""
    return results / "store" / "specs" / f"{name}.json"


def slug(name: str) -> str:
    """A file name's stem. A name that has to be altered gets a hash, so that no two collide on any file system."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    safe = re.sub(r"[^a-z0-9_]+", "-", plain).strip("-")[:60]
    if safe == name:
        return name
    return f"{safe}-{digest(name)[:6]}".lstrip("-")


def artifact_name(experiment: str, name: str) -> str:
    """Of a figure or a table, and the stem of its files."""
    return f"{slug(experiment)}-{name}"


def figure_path(experiment: str, name: str, suffix: str) -> str:
    return f"figures/{artifact_name(experiment, name)}.{suffix}"


def table_path(experiment: str, name: str, suffix: str) -> str:
    return f"tables/{artifact_name(experiment, name)}.{suffix}"
