"""Gather a study's stored jobs into its Parquet files: python -m hcwatch.study.aggregate RESULTS STUDY."""

import json
import platform
import sys
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

from hcwatch.errors import plain_errors
from hcwatch.study import schema, summarise_curves, summarise_delays
from hcwatch.study.arms import Arm, arms_of
from hcwatch.study.frames import SCHEMAS, Row, frame_of
from hcwatch.study.outputs import slug
from hcwatch.study.store import Reader, read_metadata, spec_path, write_parquet

_PACKAGES = ("hcwatch", "snakemake", "numpy", "scipy", "numba", "polars", "pyarrow", "seaborn")
_CURVES = {
    "trajectory": summarise_curves.trajectory,
    "survival": summarise_curves.survival,
    "detection_probability": summarise_curves.detection,
    "tradeoff": summarise_curves.tradeoff,
    "pvalue_diagnostics": summarise_curves.pvalue_diagnostics,
}


def _rows(name: str, experiment: schema.Experiment, arms: list[Arm], reader: Reader) -> Iterator[tuple[str, Row]]:
    if isinstance(experiment, schema.Theory):
        yield from summarise_curves.theory(name, experiment)
    elif isinstance(experiment, schema.Delays):
        yield from summarise_delays.summarise(arms, reader)
    else:
        for arm in arms:
            yield from _CURVES[experiment.kind](arm, reader)


def _job(results: Path, path: str) -> Row:
    metadata = read_metadata(results / path)
    spec = metadata["spec"]
    estimates = {"estimated_seconds": spec["seconds"], "estimated_megabytes": spec["megabytes"]}
    return (
        {"job": path, "rule": spec["rule"], "finished": (results / path).stat().st_mtime} | estimates | metadata["used"]
    )


def aggregate(results: Path, manifest: dict[str, Any]) -> None:
    given = dict(manifest["experiments"])
    config = schema.Config.model_validate({"seed": manifest["seed"], "experiments": given})
    reader = Reader(results, manifest["sources"])
    versions = {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
    rows: dict[str, list[Row]] = {name: [] for name in SCHEMAS}
    for name, arms in arms_of(config).items():
        experiment = config.experiments[name]
        texts = {"config": given[name], "settings": experiment.model_dump(), "versions": versions}
        row = {"experiment": name, "kind": experiment.kind, "slug": slug(name), "seed": config.seed}
        rows["experiments"].append(row | {key: json.dumps(value) for key, value in texts.items()})
        for frame, row in _rows(name, experiment, arms, reader):
            rows[frame].append(row)
    paths = {path for segments in manifest["sources"].values() for path, _, _ in segments}
    rows["jobs"] = [_job(results, path) for path in sorted(paths)]
    for name, own in rows.items():
        write_parquet(results / f"{name}.parquet", frame_of(name, own).to_arrow())


if __name__ == "__main__":
    with plain_errors():
        folder = Path(sys.argv[1])
        aggregate(folder, json.loads(spec_path(folder, sys.argv[2]).read_text()))
