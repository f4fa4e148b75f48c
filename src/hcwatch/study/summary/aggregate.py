"""Gather a study's stored jobs into its Parquet files."""

import json
import platform
from collections import defaultdict
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from hcwatch.study.config.plugins import Plugins
from hcwatch.study.config.study import Config, Kinds
from hcwatch.study.config.values import values_of
from hcwatch.study.planning.expansion import arms_of, with_more_runs
from hcwatch.study.revisions.keys import Keys
from hcwatch.study.store.layout import paths_in, slug
from hcwatch.study.store.parquet import write_parquet
from hcwatch.study.store.reader import Reader
from hcwatch.study.summary.frames import frame_of
from hcwatch.study.summary.manifest import Manifest
from hcwatch.study.summary.rows import ExperimentRow, JobRow, Row

if TYPE_CHECKING:
    import polars as pl

_LIBRARIES = ("snakemake", "numpy", "scipy", "numba", "polars", "pyarrow", "seaborn")


def _job_row(results: Path, path: str, reader: Reader) -> JobRow:
    job = reader.footer(path)
    return JobRow(
        job=path,
        rule=job.rule,
        seconds=job.used.seconds,
        estimated_seconds=job.estimate.seconds,
        megabytes=job.used.megabytes,
        estimated_megabytes=job.estimate.megabytes,
        finished=(results / path).stat().st_mtime,
    )


class Aggregated(NamedTuple):
    frames: dict[str, "pl.DataFrame"]  # by the name of their file
    warnings: list[str]

    def write(self, results: Path, **footer: Any) -> None:
        for name, frame in self.frames.items():
            write_parquet(results / f"{name}.parquet", frame.to_arrow(), warnings=self.warnings, **footer)


def aggregate(results: Path, manifest: Manifest, kinds: Kinds, files: Iterable[type[Row]]) -> Aggregated:
    """A frame for each class of rows, empty if no experiment has any."""
    config = Config.model_validate({"seed": manifest.seed, "experiments": manifest.experiments}, context=kinds)
    reader = Reader(results, manifest.sources, Keys(manifest.revisions))
    versions = {"python": platform.python_version(), "hcwatch": manifest.version}
    versions |= {name: version(name) for name in _LIBRARIES}
    rows: dict[type[Row], list[Row]] = {row_class: [] for row_class in files}
    warned: dict[str, list[str]] = defaultdict(list)  # the experiments that give each warning
    for name, arms in arms_of(config, Plugins.from_json(manifest.plugins)).items():
        experiment = config.experiments[name]
        rows[ExperimentRow].append(
            ExperimentRow(
                experiment=name,
                kind=experiment.kind,
                slug=slug(name),
                config=json.dumps(manifest.experiments[name]),
                settings=json.dumps(experiment.model_dump()),
                versions=json.dumps(versions),
                seed=values_of(config.seed)[0],
                seeds=json.dumps(values_of(config.seed)),
                plugins=json.dumps(manifest.plugins),
                figures=json.dumps(manifest.figures),
            )
        )
        own = list(experiment.summarise(name, with_more_runs(arms, manifest.more_runs.get(name, {})), reader))
        for row in own:
            rows[type(row)].append(row)
        for warning in experiment.warnings(own):
            warned[warning].append(name)
    warnings = [f"in {', '.join(names)}, {warning}" for warning, names in warned.items()]
    rows[JobRow] = [_job_row(results, path, reader) for path in paths_in(manifest.sources)]
    return Aggregated({row_class.file: frame_of(row_class, own) for row_class, own in rows.items()}, warnings)
