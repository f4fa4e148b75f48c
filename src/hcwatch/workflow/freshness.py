"""Whether the aggregated files and the report are those of today's config and code. None of it needs .snakemake/."""

from collections.abc import Iterable
from pathlib import Path

from hcwatch.files import read_text_if_any, source_hash, write_text
from hcwatch.study.store.parquet import read_metadata

_DRAWING_CODE = ("render", "experiments", "workflow/rendering.py")


def is_aggregated(results: Path, frames: Iterable[str], manifest_id: str) -> bool:
    """A damaged file, or one of a later format, is refused here."""
    made_from = [
        read_metadata(results / path).get("manifest") if (results / path).exists() else None for path in frames
    ]
    return set(made_from) == {manifest_id}


def aggregated_warnings(results: Path, manifest_id: str) -> list[str]:
    """What the experiments had to say of their rows; nothing if those are another config's."""
    if not is_aggregated(results, ["experiments.parquet"], manifest_id):
        return []
    return read_metadata(results / "experiments.parquet")["warnings"]


def _mark(results: Path) -> Path:
    return results / "store" / "rendered_from.txt"


def rendered_files(results: Path) -> list[str]:
    """The figures and tables that the last rendering wrote."""
    return read_text_if_any(_mark(results).with_name("rendered.txt")).splitlines()


def mark_rendered(results: Path, files: Iterable[str]) -> None:
    write_text(_mark(results).with_name("rendered.txt"), "\n".join(files))
    manifest_id = read_metadata(results / "experiments.parquet").get("manifest")
    write_text(_mark(results), f"{manifest_id} {source_hash(*_DRAWING_CODE)}")


def is_rendered(results: Path, manifest_id: str) -> bool:
    """Snakemake does not know the tables that only some results have, so it would not miss one."""
    is_current = read_text_if_any(_mark(results)) == f"{manifest_id} {source_hash(*_DRAWING_CODE)}"
    return is_current and all((results / path).exists() for path in rendered_files(results))
